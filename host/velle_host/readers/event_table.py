"""A separate table of events: onset, duration and label."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from velle_host.readers.clock import is_unix_time
from velle_host.readers.events import annotate
from velle_host.readers.text.cells import (
    COMMENT,
    DELIMITERS,
    choose_decimal,
    choose_delimiter,
    is_cut_short,
    label_text,
    split,
    to_number,
    unfold,
)
from velle_host.recordings.recording import Event, Recording
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text

log = logging.getLogger(__name__)

MOST_BYTES = 20_000_000
# Each in order of choice.
_ONSETS = ("onset", "start", "start time", "begin", "time", "timestamp", "sample", "latency")
_DURATIONS = ("duration", "length", "end", "end time", "stop", "offset")
_LABELS = ("trial type", "label", "description", "event", "event type", "class", "condition", "type", "value", "marker")
_UNIT = re.compile(r" (in )?(s|secs?|seconds|ms|msec|milliseconds|samples)$")


def with_event_table(recording: Recording, path: Path, label_column: str | None, is_given: bool) -> Recording:
    """The recording with the table's events in place of its own. One that only lay beside it may have none."""
    events = _events(recording, path, label_column)
    if not events:
        problem = f"{path} has no event with a label. Give it the columns onset, duration and label"
        if is_given:
            raise VelleError(f"{problem}.")
        log.warning("%s. It is not used.", problem)
        return recording
    inside = [
        event for event in events if event.onset_s + event.duration_s >= 0 and event.onset_s < recording.duration_s
    ]
    if len(inside) < len(events) / 2:
        raise VelleError(
            f"Most events in {path} are outside the {recording.duration_s:.0f} s of {recording.name}. Give seconds "
            "from its first sample, or name the column onset_ms or sample."
        )
    if len(inside) < len(events):
        log.warning("%d events in %s have no time in the recording, and are left out.", len(events) - len(inside), path)
    if not recording.marks and any(start_s == end_s for start_s, end_s in recording.breaks_s):
        log.warning("%s has joins. The times in %s must leave out the pauses there.", recording.name, path)
    return annotate(replace(recording, events=()), inside)


def _events(recording: Recording, path: Path, label_column: str | None) -> list[Event]:
    names, rows, decimal = _read(path)
    onset, duration = _find(names, _ONSETS), _find(names, _DURATIONS)
    assert onset is not None
    labels = _label_columns(names, (onset, duration), label_column, path)
    events = []
    for number, cells in rows:
        cells = cells + [""] * (len(names) - len(cells))
        label = next(filter(None, (label_text(cells[column]) for column in labels)), "")
        try:
            onset_s = _seconds(cells[onset], names[onset], decimal, recording)
            duration_s = 0.0 if duration is None else _seconds(cells[duration], names[duration], decimal, recording)
        except ValueError as error:
            raise VelleError(f"Line {number} of {path} has {error} for a time. Give seconds, as in 12.5.") from error
        if duration is not None and not names[duration].startswith(_DURATIONS[:2]):
            duration_s -= onset_s
        if label:
            events.append(Event(onset_s, duration_s if 0 < duration_s < math.inf else 0.0, label))
    if 0 < len(events) < len(rows):
        log.warning("%d rows of %s have no label, and are left out.", len(rows) - len(events), path)
    return events


def _read(path: Path) -> tuple[list[str], list[tuple[int, list[str]]], str]:
    """The columns' names, each row with its line number, and the decimal mark."""
    if path.stat().st_size > MOST_BYTES:
        raise VelleError(f"{path} is too large for a table of events: the limit is {MOST_BYTES // 10**6} MB.")
    lines = unfold(decode_text(path.read_bytes(), str(path)).encode()).decode().split("\n")
    first, delimiter, names = _find_header(lines)
    rows = [(number, split(line, delimiter)) for number, line in enumerate(lines[first:], first + 1)]
    rows = [(number, cells) for number, cells in rows if any(cells) and not COMMENT.match(cells[0])]
    if rows and is_cut_short(rows[-1][1], [cells for _, cells in rows[:-1]], rows[-1][0] < len(lines), numbers=False):
        rows.pop()
    if not names:
        width = max((len(cells) for _, cells in rows), default=0)
        if width not in (2, 3):
            raise VelleError(f"{path} is not a table of events. Give it the columns onset, duration and label.")
        if width == 2 and all(re.search(r"^\d+[.,]\d*[1-9]", cells[-1]) for _, cells in rows):
            raise VelleError(f"{path} has onsets and durations, and no label. Give it a third column of labels.")
        names = ["onset", "duration", "label"] if width == 3 else ["onset", "label"]
    return names, rows, choose_decimal([cells for _, cells in rows[:1000]], grouped=False)


def _find_header(lines: Sequence[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:100], 1):
        for delimiter in DELIMITERS:
            names = [_words(cell) for cell in split(line, delimiter)]
            is_header = sum(map(bool, names)) > 1 and not re.search(r"\b\d", " ".join(names))
            if is_header and _find(names, _ONSETS) is not None:
                return number, delimiter, names
    return 0, choose_delimiter(lines[:100]), []


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def _find(names: Sequence[str], choices: Sequence[str]) -> int | None:
    bare = [_UNIT.sub("", name) for name in names]
    return next((bare.index(choice) for choice in choices if choice in bare), None)


def _label_columns(names: list[str], times: Sequence[int | None], chosen: str | None, path: Path) -> list[int]:
    if chosen and _words(chosen) in names:
        return [names.index(_words(chosen))]
    known = [names.index(name) for name in _LABELS if name in names]
    others = [column for column, name in enumerate(names) if name and column not in times]
    if not (known or others):
        raise VelleError(
            f"{path} has no column of labels. Add one, or choose it with --label-column. It has: {', '.join(names)}."
        )
    if chosen or not (known or len(others) == 1):
        raise VelleError(f"Name the labels' column in {path} with --label-column. It has: {', '.join(names)}.")
    return known or others


def _seconds(cell: str, name: str, decimal: str, recording: Recording) -> float:
    if re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:", cell):
        # MNE writes dates, which count from 1970 where the recording has none.
        return _since_start_s(_unix_s(datetime.fromisoformat(cell)), recording)
    if re.fullmatch(r"(\d{1,2}:){1,2}\d\d([.,]\d+)?", cell):
        return sum(float(part) * 60**place for place, part in enumerate(cell.replace(",", ".").split(":")[::-1]))
    number = to_number(cell, decimal)
    if name.endswith(("sample", "samples", "latency")):
        return number / recording.rate_hz
    in_ms = name.endswith((" ms", " msec", " milliseconds")) or (number > 1e11 and is_unix_time(number))
    return _since_start_s(number / 1000 if in_ms else number, recording)


def _since_start_s(time_s: float, recording: Recording) -> float:
    return time_s - _unix_s(recording.started) if recording.started and time_s > 1e8 else time_s


def _unix_s(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
