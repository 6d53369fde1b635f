"""Reads electrode impedance from the tone that a Cyton drives through each pin in lead-off mode."""

import math

import numpy as np

from velle_device.sources.cyton_wire import LEAD_OFF_HZ, LEAD_OFF_UA, SERIES_OHM
from velle_device.sources.settings import DEFAULT_GAIN
from velle_shared.quality.watch import RAIL_UV
from velle_shared.stage import Array

_MOST_LOST = 0.5


def impedances_ohm(samples_uv: Array, rate_hz: float, gain: int = DEFAULT_GAIN) -> list[float] | None:
    """`sqrt(2) * std / 6 nA - 2200`, where `std` is that of the tone alone, so that EEG and hum don't count.

    The samples are scaled as if the `gain` were the default, so the rail is always the same.
    A pin at its rail has no contact, which is infinite. None where too many samples were lost.
    """
    kept = np.flatnonzero(np.isfinite(samples_uv).all(axis=0))
    if len(kept) < (1 - _MOST_LOST) * samples_uv.shape[1]:
        return None
    phase = 2 * np.pi * LEAD_OFF_HZ * kept / rate_hz
    # The taper keeps strong hum from leaking into the fit.
    taper = np.sqrt(np.hanning(samples_uv.shape[1]))[kept, None]
    terms = np.column_stack([np.sin(phase), np.cos(phase), np.ones(len(kept)), kept / len(kept)])
    fitted = np.linalg.lstsq(terms * taper, samples_uv[:, kept].T * taper, rcond=None)[0]
    ohms = np.maximum(np.hypot(fitted[0], fitted[1]) * DEFAULT_GAIN / gain / LEAD_OFF_UA - SERIES_OHM, 0)
    return np.where(np.median(abs(samples_uv[:, kept]), axis=1) >= RAIL_UV, math.inf, ohms).tolist()
