"""Bridges short gaps, such as lost radio packets, with the likeliest samples given those around them.

A straight line through mains hum leaves a click, which a switch takes for muscle. So the signal is modelled as a
Gaussian process of EEG, noise and hum, and a gap is filled with its conditional mean (kriging). Nothing is fitted,
and no estimate is made from another, so errors can't build up however many packets are lost.
"""

from functools import lru_cache

import numpy as np

from velle_shared.core.stage import Array, Mask
from velle_shared.quality.hum import MAINS_HZ

LONGEST_GAP_S = 0.1
# The work grows as the cube of the rate, and faster amplifiers have a cable.
_MOST_RATE_HZ = 2048
# Of the last half second. A bridge carries no power of its own, so with more the rhythms would seem to weaken.
_MOST_LOST_SHARE = 0.25
# The model's parts, each as a size in microvolts and the seconds for which it holds.
_EEG = (20.0, 0.1)
_BLINKS = (100.0, 0.1)
_HUM = (500.0, 1.0)
_HARMONICS = (20.0, 1.0)
_NOISE_UV = 3.0
_OFFSET_UV = 1000.0


def longest_gap(rate_hz: float) -> int:
    """The most samples in a row that are bridged."""
    return int(LONGEST_GAP_S * rate_hz + 1e-6) if rate_hz <= _MOST_RATE_HZ else 0


def bridge_gaps(window_uv: Array, stale: Mask, n_new: int, rate_hz: float) -> Array:
    """The last `n_new` samples of a window, with each channel's gaps filled unless it has lost too much.

    `stale` marks earlier samples that say nothing of the new ones, such as those of a railed electrode.
    """
    new_uv, lost = window_uv[:, -n_new:].copy(), ~np.isfinite(window_uv)
    unknown = lost | stale
    alike: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(lost[:, -n_new:].any(axis=1)).tolist():
        alike.setdefault(lost[row].tobytes() + stale[row].tobytes(), []).append(row)
    for rows in alike.values():
        if _can_bridge(lost[rows[0]], n_new, rate_hz):
            new_uv[rows] = _conditional_mean(window_uv[rows], unknown[rows[0]], rate_hz)[:, -n_new:]
    return new_uv


def _can_bridge(lost: Mask, n_new: int, rate_hz: float) -> bool:
    most = longest_gap(rate_hz)
    too_long = b"\1" * (most + 1)
    return bool(lost.sum() <= _MOST_LOST_SHARE * len(lost)) and too_long not in lost[-n_new - most :].tobytes()


def _conditional_mean(window_uv: Array, unknown: Mask, rate_hz: float) -> Array:
    """With the precision matrix P, the unknown samples u follow from the known k as -inv(P_uu) P_uk x_k."""
    level_uv = window_uv[:, [unknown.argmin()]]
    known_uv = np.where(unknown, 0.0, window_uv - level_uv)
    precision = _precision(rate_hz, len(unknown))[unknown]
    window_uv[:, unknown] = level_uv - np.linalg.solve(precision[:, unknown], precision @ known_uv.T).T
    return window_uv


@lru_cache(maxsize=8)
def _precision(rate_hz: float, n_samples: int) -> Array:
    def smooth(size_uv: float, holds_s: float) -> Array:
        return size_uv**2 * np.exp(-0.5 * (lag_s / holds_s) ** 2)

    lags = np.arange(n_samples)
    lag_s = lags / rate_hz
    covariance = _EEG[0] ** 2 * np.exp(-lag_s / _EEG[1]) + smooth(*_BLINKS) + _NOISE_UV**2 * (lags == 0) + _OFFSET_UV**2
    for mains_hz in MAINS_HZ:
        for harmonic, part in enumerate((_HUM, _HARMONICS, _HARMONICS), 1):
            covariance += smooth(*part) * np.cos(2 * np.pi * harmonic * mains_hz * lag_s)
    return np.linalg.inv(covariance[abs(lags[:, None] - lags)])
