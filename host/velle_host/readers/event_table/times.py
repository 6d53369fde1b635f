"""Turns a table's times into seconds from a recording's first sample, whatever their unit and their clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from velle_host.readers.clock import is_unix_time
from velle_host.readers.hints import Hints
from velle_host.readers.text.cells import to_number
from velle_host.recordings.recording import Recording
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

UNIT = re.compile(r" (in )?(s|secs?|seconds|ms|msec|milliseconds|samples)$")
LENGTHS = ("duration", "length", "dur")

_HOUR_S, _DAY_S = 3600, 86400
# No recording lasts three years, so a larger time counts from 1970.
_LEAST_DATE_S = 1e8
# With fewer of its events than this in the recording, a table of dates may be in another time zone.
_LEAST_INSIDE = 0.8


@dataclass(frozen=True, eq=False)
class Column:
    """A column of times, as numbers. Dates and times of day are seconds."""

    name: str
    values: Array
    is_clock: bool = False
    """Whether it is spelled with colons, so that its unit is known."""

    @property
    def known(self) -> Array:
        return self.values[np.isfinite(self.values)]


def parse_column(name: str, cells: Sequence[tuple[int, str]], decimal: str, path: Path) -> Column:
    """Each cell comes with the number of its line."""
    values = []
    for number, cell in cells:
        try:
            values.append(_number(cell, decimal))
        except ValueError as error:
            raise VelleError(f"Line {number} of {path} has {error} for a time. Give seconds, as in 12.5.") from error
    return Column(name, np.array(values), any(":" in cell for _, cell in cells))


def place(
    onset: Column, other: Column | None, recording: Recording, path: Path, hints: Hints
) -> tuple[list[float], list[float]]:
    """The onsets and the durations in seconds. `other` holds durations or ends."""
    per_s = _stated_per_s(onset, recording) or _bare_per_s(onset, recording, path, hints)
    onsets_s = onset.values / per_s
    if other is None:
        durations_s: Array = np.zeros(len(onsets_s))
    elif other.name.startswith(LENGTHS):
        in_samples = per_s == recording.rate_hz and _are_samples(other, onset, recording.rate_hz)
        durations_s = other.values / (_stated_per_s(other, recording) or (per_s if in_samples else 1))
    else:
        durations_s = other.values / (_stated_per_s(other, recording) or per_s) - onsets_s
    onsets_s = onsets_s - _origin_s(onsets_s, onset.is_clock, recording, path, hints)
    return onsets_s.tolist(), np.where((durations_s > 0) & np.isfinite(durations_s), durations_s, 0.0).tolist()


def _number(cell: str, decimal: str) -> float:
    if re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:", cell):
        # MNE writes dates, which count from 1970 where the recording has none.
        return _unix_s(datetime.fromisoformat(cell))
    if re.fullmatch(r"(\d{1,2}:){1,2}\d\d([.,]\d+)?", cell):
        return sum(float(part) * 60**place for place, part in enumerate(cell.replace(",", ".").split(":")[::-1]))
    return to_number(cell, decimal)


def _stated_per_s(column: Column, recording: Recording) -> float | None:
    """How many of its units make a second, where its name or its spelling says."""
    usual = float(np.median(column.known)) if column.known.size else 0.0
    if column.is_clock:
        return 1
    if column.name.endswith(("sample", "samples")) or column.name in ("position", "pos"):
        return recording.rate_hz
    if is_unix_time(usual):
        return next(scale for scale in (1, 1e3, 1e6, 1e9) if usual / scale < 4e9)
    if column.name.endswith((" ms", " msec", " milliseconds")):
        return 1e3
    return 1 if UNIT.search(column.name) else None


def _bare_per_s(onset: Column, recording: Recording, path: Path, hints: Hints) -> float:
    """A latency is samples in EEGLAB. But it is seconds where samples would put every event in the first moment."""
    if onset.name != "latency":
        return 1
    fits = onset.known.size and np.median(onset.known) < recording.duration_s
    if fits and (np.any(onset.known % 1) or len(np.unique(onset.known)) > 1):
        hints.guess(f"The latencies in {path.name} are seconds, by their size", "Name the column latency_samples")
        return 1
    return recording.rate_hz


def _are_samples(length: Column, onset: Column, rate_hz: float) -> bool:
    """Beside onsets in samples, SigViewer and EEGLAB give durations in samples too, and people give seconds."""
    lasting = length.known[length.known > 0]
    if onset.name in ("position", "pos") or not lasting.size:
        return True
    return bool(np.median(lasting) >= rate_hz / 2 or (onset.name == "latency" and np.median(lasting) == 1))


def _origin_s(times_s: Array, is_clock: bool, recording: Recording, path: Path, hints: Hints) -> float:
    """The time of the first sample on the table's clock. An EDF's start is local time, and names no zone."""
    known_s = times_s[np.isfinite(times_s)]

    def share_inside(origin_s: float) -> float:
        return float(np.mean((known_s >= origin_s) & (known_s < origin_s + recording.duration_s)))

    if recording.started is None or not known_s.size:
        return 0.0
    start_s = _unix_s(recording.started)
    if np.median(known_s) < _LEAST_DATE_S:
        if not is_clock or share_inside(0) >= 0.5:
            return 0.0
        start_s %= _DAY_S
    if share_inside(start_s) >= _LEAST_INSIDE:
        return start_s
    # Zones lie whole quarters of an hour apart, and most of them whole hours.
    shares = {hours: share_inside(start_s + hours * _HOUR_S) for hours in np.arange(-24, 24.25, 0.25).tolist()}
    least = max(*shares.values(), _LEAST_INSIDE) if shares[0] >= 0.5 else max(*shares.values(), 0.5)
    fitting = [hours for hours, share in shares.items() if share >= least and (is_clock or abs(hours) <= 14)]
    fitting = [hours for hours in fitting if hours % 1 == 0] or fitting
    if not fitting or 0 in fitting:
        return start_s
    if len(fitting) > 1:
        raise VelleError(
            f"{path} and {recording.name} are in different time zones, and more than one fits. "
            "Give seconds from the first sample."
        )
    hints.guess(
        f"The times in {path.name} are {fitting[0]:+g} h from the recording's, as in another time zone",
        "Give seconds from the first sample",
    )
    return start_s + fitting[0] * _HOUR_S


def _unix_s(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
