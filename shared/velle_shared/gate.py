"""The gate: turns a model's running output into single, deliberate commands."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.stage import Array


class GateSettings(Struct, frozen=True):
    thresholds: tuple[float, ...]
    """The evidence that each command needs. The model's output after the last command's is rest."""
    smoothing: Annotated[float, Meta(gt=0, le=1)] = 0.25
    """The weight of the newest step in the evidence."""
    release: Annotated[float, Meta(gt=0, le=1)] = 0.7
    """The gate re-arms when all evidence is under this share of its threshold."""


class Gate:
    """Gathers evidence over several steps, fires once, and re-arms only after rest."""

    def __init__(self, settings: GateSettings) -> None:
        self._settings = settings
        self.thresholds = np.array(settings.thresholds)
        self.evidence: Array = np.zeros(len(self.thresholds))
        self.holding = False

    def process(self, probabilities: Array) -> int | None:
        """The index of the command that fires on this step, if any."""
        self.evidence = self.evidence + self._settings.smoothing * (probabilities[: len(self.evidence)] - self.evidence)
        share = self.evidence / self.thresholds
        best = int(share.argmax())
        if self.holding:
            self.holding = bool(share[best] >= self._settings.release)
        elif share[best] >= 1:
            self.holding = True
            return best
        return None

    def shut(self) -> None:
        """Stands in for `process` on a step that can't be trusted: the evidence so far is dropped."""
        self.evidence = np.zeros(len(self.thresholds))
