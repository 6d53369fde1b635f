"""Settles the sampling rate of a table or a stream."""

import logging

import numpy as np

from velle_device.edf.reader import RATES_HZ
from velle_host.readers.clock import Clock
from velle_shared.errors import VelleError
from velle_shared.stage import Array

log = logging.getLogger(__name__)

_COMMON_HZ = (
    100,
    125,
    128,
    160,
    200,
    220,
    250,
    256,
    300,
    500,
    512,
    600,
    1000,
    1024,
    1200,
    1600,
    2000,
    2048,
    4000,
    4096,
)
_MAINS_HZ = (50, 60)
_SEGMENT = 512
# Noise, averaged over two segments or more, seldom reaches this many times its neighbourhood. Hum gives 20 or more.
_LEAST_HUM = 5


def choose_rate(
    stated_hz: float | None, given_hz: float | None, clock: Clock | None, samples: Array, name: str
) -> float:
    """The file's own rate unless its times belie it, else the user's, else what the times give."""
    if stated_hz and RATES_HZ[0] <= stated_hz <= RATES_HZ[1]:
        if clock is None or 0.85 < clock.rate_hz / stated_hz < 1.15 or len(clock.times_s) < 5 * stated_hz:
            return stated_hz
        if not given_hz:
            log.warning(
                "%s states %g Hz, but has %.0f samples in a second by its times. Give --rate if it is wrong.",
                *(name, stated_hz, clock.rate_hz),
            )
        return given_hz or stated_hz
    if given_hz:
        if clock and clock.exact and abs(clock.rate_hz / given_hz - 1) > 0.01:
            log.warning(
                "The times in %s give %.4g Hz. It is read at the --rate of %g Hz.", name, clock.rate_hz, given_hz
            )
        return given_hz
    if clock is None:
        raise VelleError(f"{name} states no sampling rate, and has no times that give it. Give it with --rate HZ.")
    rate_hz = _rate_from_clock(clock, samples)
    if rate_hz is None:
        raise VelleError(
            f"{name} states no sampling rate, and its times are uneven: about {clock.rate_hz:.0f} samples a second. "
            "Give the board's rate with --rate HZ."
        )
    if abs(clock.rate_hz / rate_hz - 1) > 0.01:
        log.warning(
            "By its mains hum, %s is at %g Hz, though its times give %.0f samples a second. Give --rate if it is not.",
            *(name, rate_hz, clock.rate_hz),
        )
    return rate_hz


def _rate_from_clock(clock: Clock, samples: Array) -> float | None:
    """None where the times leave it in doubt."""
    if clock.exact:
        whole_hz = round(clock.rate_hz)
        is_whole = abs(clock.rate_hz / whole_hz - 1) < 1e-4 + 0.35 / len(clock.times_s)
        return float(whole_hz) if is_whole else round(clock.rate_hz, 3)
    # A logger that drops samples counts too few in a second. One real 250 Hz file has 231.
    possible_hz = [rate_hz for rate_hz in _COMMON_HZ if 0.97 < rate_hz / clock.rate_hz < 1.15]
    close_hz = (rate_hz for rate_hz in possible_hz if abs(clock.rate_hz / rate_hz - 1) < 0.01)
    rate_hz = _rate_from_hum(samples, possible_hz) or next(close_hz, None)
    return rate_hz and float(rate_hz)


def _rate_from_hum(samples: Array, possible_hz: list[int]) -> int | None:
    """The one rate that puts a clear spectral line at 50 or 60 Hz."""
    n_segments = min((samples.shape[1] - 1) // _SEGMENT, 64)
    if n_segments < 2:
        return None
    segments = np.nan_to_num(np.diff(samples[:, : n_segments * _SEGMENT + 1])).reshape(-1, _SEGMENT)
    power = np.mean(np.abs(np.fft.fft(segments * np.hanning(_SEGMENT))) ** 2, axis=0)
    found = set()
    for rate_hz in possible_hz:
        for mains_hz in _MAINS_HZ:
            line = round(mains_hz / rate_hz * _SEGMENT)
            around = power[max(line - 20, 0) : line + 21]
            if power[line] == around.max() and power[line] > _LEAST_HUM * np.median(around):
                found.add(rate_hz)
    return found.pop() if len(found) == 1 else None
