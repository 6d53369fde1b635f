"""Settles the unit of a table's or a stream's numbers."""

import logging
from collections.abc import Sequence

import numpy as np

from velle_shared.errors import VelleError
from velle_shared.reading.units import UNIT_UV, guess_unit, unit_correction
from velle_shared.stage import Array

log = logging.getLogger(__name__)

# No amplifier's offset, in microvolts, is beyond a Cyton's rails by this much.
_MOST_OFFSET_UV = 200_000
# An offset this large is neither volts nor millivolts.
_LEAST_MICROVOLTS = 1000


def to_microvolts(samples: Array, rate_hz: float, stated: Sequence[str | None], given: str | None, name: str) -> None:
    """Scales `(channels, samples)` in place: by each channel's `stated` unit, else the `given` one, else by size."""
    unstated = [unit is None for unit in stated]
    if any(unstated) and not given:
        given = _guess(samples if all(unstated) else samples[unstated], rate_hz, name)
    scales_uv = np.array([[UNIT_UV[unit or given or "uV"]] for unit in stated])
    if np.any(scales_uv != 1):
        samples *= scales_uv
    if not any(unstated) and (factor := unit_correction(samples, rate_hz, name)) != 1:
        samples *= factor


def _guess(samples: Array, rate_hz: float, name: str) -> str:
    some = samples[:, :: max(samples.shape[1] // 1000, 1)]
    some = np.abs(some[np.isfinite(some) & (some != 0)])
    if not some.size:
        return "uV"
    if np.median(some) > _MOST_OFFSET_UV and np.all(some == some.round()):
        raise VelleError(
            f"{name} states no unit, and whole numbers near {np.median(some):.0f} look like an amplifier's counts. "
            "Give --unit counts for a Cyton's, or another --unit."
        )
    unit = "uV" if np.median(some) > _LEAST_MICROVOLTS else guess_unit(samples, rate_hz)
    if unit == "mV":
        raise VelleError(
            f"{name} states no unit, and numbers near {np.median(some):.2g} could be in more than one. "
            "Give --unit mV, V or uV."
        )
    if unit == "V":
        log.info("%s states no unit. By their size, its numbers are volts. Give --unit if they are not.", name)
    return unit
