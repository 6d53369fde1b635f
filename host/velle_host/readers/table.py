"""Makes a recording of a text file's or a stream's rows: settles their rate, their unit and their places in time."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from velle_device.sources.channels import UNIT_UV, guess_unit, unit_correction
from velle_device.sources.edf.reader import RATES_HZ
from velle_host.readers.clock import LEAST_HZ, Clock, Times, is_unix_time, make_clock
from velle_host.readers.hints import Hints, check_samples
from velle_host.readers.timeline import Skips, Timeline, find_skips, make_timeline
from velle_host.recordings.recording import Recording
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array
from velle_shared.quality.watch import RAIL_UV

log = logging.getLogger(__name__)

_COMMON_HZ: tuple[int, ...] = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600)
_COMMON_HZ += (1000, 1024, 1200, 1600, 2000, 2048, 4000, 4096)
_MAINS_HZ = (50, 60)
_SEGMENT = 512
# Noise, averaged over two segments or more, seldom reaches this many times its neighbourhood. Hum gives 20 or more.
_LEAST_HUM = 5
# No amplifier's offset, in microvolts, is beyond a Cyton's rails by this much.
_MOST_OFFSET_UV = 200_000
# An offset this large is neither volts nor millivolts.
_LEAST_MICROVOLTS = 1000


@dataclass(frozen=True, eq=False)
class Table:
    """Samples as a file holds them, with whatever it says of their rate, unit and time."""

    samples: Array
    """`(channels, rows)`"""
    channels: tuple[str, ...]
    units: Sequence[str | None]
    stated_hz: float | None = None
    usual_hz: Sequence[float] = ()
    """The rates that the board can have, the usual one first."""
    counter: Array | None = None
    times: Sequence[Times] = ()
    joins: Sequence[int] = ()
    room: Array | None = None
    """A wider array that `samples` is the beginning of."""
    rail_uv: float = RAIL_UV
    left_out: tuple[tuple[str, str], ...] = ()


def make_recording(table: Table, name: str, hints: Hints) -> tuple[Recording, Timeline]:
    """The recording has no events yet. The timeline is for placing them."""
    samples, skips = table.samples, _find_skips(table, hints)
    clocks = filter(None, (make_clock(times, skips.places) for times in table.times))
    clock = max(clocks, key=lambda clock: (clock.rate_hz >= LEAST_HZ, clock.exact), default=None)
    rate_hz = _choose_rate(table, clock, name, hints)
    to_microvolts(samples, rate_hz, table.units, name, hints)
    timeline = make_timeline(skips, rate_hz, clock, table.joins)
    check_samples(len(samples), samples.shape[1] + timeline.n_filled, name)
    recording = Recording(
        name,
        timeline.spread(samples, table.room),
        rate_hz,
        table.channels,
        breaks_s=timeline.joins_s,
        started=clock.started if clock else None,
        n_filled=timeline.n_filled,
        rail_uv=table.rail_uv,
        left_out=table.left_out,
    )
    return recording, timeline


def _find_skips(table: Table, hints: Hints) -> Skips:
    """A counter that skips very often is believed unless the times show that nothing is missing."""
    none = Skips.none(table.samples.shape[1])
    is_dated = any(len(times.ticks) and is_unix_time(times.ticks[len(times.ticks) // 2]) for times in table.times)
    skips = none if table.counter is None else find_skips(table.counter, is_dated)
    for clock in filter(None, (make_clock(times, none.places) for times in table.times if skips.are_doubtful)):
        rows_hz = len(clock.times_s) / np.ptp(clock.times_s)
        if rows_hz > 0.9 * (table.stated_hz or hints.rate_hz or (clock.rate_hz if clock.exact else math.inf)):
            return none
    return skips


def _choose_rate(table: Table, clock: Clock | None, name: str, hints: Hints) -> float:
    """The file's own rate unless its times belie it, else the user's, else the board's, else what the times give."""
    stated_hz, given_hz = table.stated_hz, hints.rate_hz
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
    if board_hz := _board_rate(table.usual_hz, clock):
        hints.guess(f"{board_hz:g} Hz, a usual rate of its board", "Give --rate")
        return float(board_hz)
    rate_hz = _measure_rate(clock, table.samples, name)
    hints.guess(f"{rate_hz:g} Hz, by its times", "Give --rate")
    return rate_hz


def _measure_rate(clock: Clock | None, samples: Array, name: str) -> float:
    if clock is None:
        raise VelleError(f"{name} states no sampling rate, and has no times that give it. Give it with --rate HZ.")
    if clock.rate_hz < LEAST_HZ:
        raise VelleError(
            f"By its times, {name} has a rate of {clock.rate_hz:.3g} Hz, which is too low for EEG. Record every "
            "sample, and not one now and then. If the times are wrong, give the true rate with --rate HZ."
        )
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


def _board_rate(usual_hz: Sequence[float], clock: Clock | None) -> float | None:
    """None where the times are far from all of them. It is then another board, and they must speak for themselves."""
    if not usual_hz or clock is None or (len(clock.times_s) <= usual_hz[0] and np.ptp(clock.times_s) < 2):
        return next(iter(usual_hz), None)
    rate_hz = min(usual_hz, key=lambda rate_hz: abs(math.log(rate_hz / clock.rate_hz)))
    return rate_hz if (0.98 if clock.exact else 0.7) < clock.rate_hz / rate_hz < 1.05 else None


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


def to_microvolts(samples: Array, rate_hz: float, stated: Sequence[str | None], name: str, hints: Hints) -> None:
    """Scales `(channels, samples)` in place: by each channel's `stated` unit, else the user's, else by size."""
    unstated, given = [unit is None for unit in stated], hints.unit
    if any(unstated) and not given:
        given = _guess_unit(samples if all(unstated) else samples[unstated], rate_hz, name)
        hints.guess(f"The numbers are in {given}, by their size", "Give --unit")
    scales_uv = np.array([[UNIT_UV[unit or given or "uV"]] for unit in stated])
    if np.any(scales_uv != 1):
        samples *= scales_uv
    if not any(unstated) and (factor := unit_correction(samples, rate_hz, name)) != 1:
        samples *= factor


def _guess_unit(samples: Array, rate_hz: float, name: str) -> str:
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
