"""The device's Python API, for a program that brings its own samples."""

import numpy as np
from numpy.typing import ArrayLike

from velle_device.model import open_pipeline, run_self_test
from velle_shared.bundle import Bundle
from velle_shared.errors import VelleError
from velle_shared.pipeline import Command


class Controller:
    """Turns a stream of samples at `rate_hz` into commands, exactly as `velle-device run` does."""

    def __init__(self, bundle: Bundle, rate_hz: float) -> None:
        run_self_test(bundle, "The bundle")
        self._electrodes = bundle.electrodes
        self._pipeline = open_pipeline(bundle, rate_hz)

    def push(self, samples_uv: ArrayLike) -> list[Command]:
        """Takes `(electrodes, samples)` in the order of `Bundle.electrodes`, with NaN for a lost sample."""
        block = np.asarray(samples_uv, dtype=float)
        if block.ndim != 2 or len(block) != len(self._electrodes):
            raise VelleError(
                f"The samples have shape {block.shape}. Give one row for each of {', '.join(self._electrodes)}."
            )
        return [step.command for step in self._pipeline.push(block) if step.command]
