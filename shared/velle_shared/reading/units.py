"""Turns a file's numbers into microvolts, by its unit or else by their size."""

import logging
import re

import numpy as np

from velle_shared.stage import Array

log = logging.getLogger(__name__)

UNIT_UV = {"uV": 1.0, "mV": 1e3, "V": 1e6, "nV": 1e-3, "counts": 4.5e6 / (2**23 - 1) / 24}
"""Microvolts in each unit. A count is a Cyton's, at its default gain."""
JUDGED_S = 30
"""How much signal it takes to judge its size."""
# A micro sign arrives as one or two odd characters from any code page but the one it was written in.
_SPELLINGS = {"uV": r"(u|micro|mc|\?|[^ -~]{1,2}) ?", "mV": "m(illi)? ?", "nV": "n(ano)? ?", "V": ""}
# Within a second, signals from the scalp swing by some microvolts, up to some thousands with mains hum.
_LEAST_SWING_UV = 2.0
_MOST_SWING_UV = 8000.0
# No amplifier's input spans a volt, and its own noise spans far more than this.
_IMPOSSIBLE_UV = (0.005, 1e6)


def parse_unit(text: str) -> str | None:
    """The key in `UNIT_UV` for any spelling of a voltage."""
    spelled = text.strip(" \0[]()").lower()
    return next((unit for unit, prefix in _SPELLINGS.items() if re.fullmatch(f"{prefix}v(olts?)?", spelled)), None)


def guess_unit(samples: Array, rate_hz: float) -> str:
    """The unit in which these `(channels, samples)` have the size of EEG."""
    swing = _swing(samples, rate_hz)
    if swing == 0 or swing >= _LEAST_SWING_UV:
        return "uV"
    return "V" if swing * UNIT_UV["V"] < _MOST_SWING_UV else "mV"


def unit_correction(samples_uv: Array, rate_hz: float, name: str) -> float:
    """1, or the factor that mends microvolts saved as volts, or the reverse, as scripts often leave them."""
    swing_uv = _swing(samples_uv, rate_hz)
    if swing_uv == 0 or _IMPOSSIBLE_UV[0] < swing_uv < _IMPOSSIBLE_UV[1]:
        return 1.0
    factor = 1e6 if swing_uv < 1 else 1e-6
    log.warning("By its stated unit, %s swings by %.2g uV, as no EEG does. It is scaled by %g.", name, swing_uv, factor)
    return factor


def _swing(samples: Array, rate_hz: float) -> float:
    """The usual peak-to-peak size of a second of a live channel, or 0 where none is live."""
    size = max(min(round(rate_hz), samples.shape[1]), 1)
    n_seconds = samples.shape[1] // size
    starts = range(0, n_seconds * size, size * max(n_seconds // JUDGED_S, 1))
    seconds = [samples[:, start : start + size] for start in starts]
    with np.errstate(all="ignore"):
        # These two pass over lost samples, of which a poor link leaves some in every second.
        swings = np.array([np.fmax.reduce(second, axis=1) - np.fmin.reduce(second, axis=1) for second in seconds])
    live = swings[np.isfinite(swings) & (swings > 0)]
    return float(np.median(live)) if live.size else 0.0
