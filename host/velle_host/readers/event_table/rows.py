"""A table of events as text: finds its header, its columns of times and its labels."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from velle_host.readers.event_table.times import LENGTHS, UNIT, Column, parse_column, place
from velle_host.readers.hints import Hints
from velle_host.readers.text.cells import (
    COMMENT,
    DELIMITERS,
    choose_decimal,
    choose_delimiter,
    is_cut_short,
    label_text,
    split,
)
from velle_host.recordings.recording import REJECTED, Event, Recording
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

# Each in order of choice.
_ONSETS = ("onset", "start", "start time", "begin", "time", "timestamp", "sample", "latency", "position", "pos")
_DURATIONS = (*LENGTHS, "end", "end time", "stop", "offset")
_LABELS = ("trial type", "label", "description", "event", "event type", "class", "condition", "type", "value", "marker")
_LAST_LABELS = ("marker value", "name", "typ", "code")
_FLAGS = ("rejected", "reject", "is rejected", "artifact", "artifacts", "artefact", "bad", "is bad")
_SIGVIEWER = {"position", "type", "name"}


def read_events(lines: Sequence[str], recording: Recording, path: Path, hints: Hints) -> list[Event]:
    names, rows, decimal = _read(lines, path)
    if "latency" in names and not {"marker value", "marker id"}.isdisjoint(names):
        # Emotiv's latency is seconds from the first sample, and so needs no time zone, as its timestamp does.
        names[names.index("latency")] = "onset"
    onset, duration = _find(names, _ONSETS), _find(names, _DURATIONS)
    assert onset is not None
    labels = _label_columns(names, (onset, duration), hints.label_column, path)
    rows = [(number, cells + [""] * (len(names) - len(cells))) for number, cells in rows]

    def times(column: int) -> Column:
        return parse_column(names[column], [(number, cells[column]) for number, cells in rows], decimal, path)

    placed = place(times(onset), None if duration is None else times(duration), recording, path, hints)
    events, marks = [], []
    for (_, cells), onset_s, duration_s in zip(rows, *placed, strict=True):
        if label := next(filter(None, (label_text(cells[column]) for column in labels)), ""):
            events.append(Event(onset_s, duration_s, label))
            if _is_flagged(
                {name: cell for at, (name, cell) in enumerate(zip(names, cells, strict=False)) if at not in labels}
            ):
                marks.append(Event(onset_s, 0.0, REJECTED))
    if 0 < len(events) < len(rows):
        log.warning("%d rows of %s have no label, and are left out.", len(rows) - len(events), path)
    return events + marks


def _is_flagged(row: dict[str, str]) -> bool:
    """By a column such as `rejected`, by a status, or by GDF's code beside SigViewer's name for it."""
    return (
        any(label_text(row.get(name, "")).lower() in ("1", "true", "yes") for name in _FLAGS)
        or row.get("status", "").lower() in ("bad", "rejected")
        or row.get("type") == "1023"
    )


def _read(lines: Sequence[str], path: Path) -> tuple[list[str], list[tuple[int, list[str]]], str]:
    """The columns' names, each row with its line number, and the decimal mark."""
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
    bare = [UNIT.sub("", name) for name in names]
    return next((bare.index(choice) for choice in choices if choice in bare), None)


def _label_columns(names: list[str], times: Sequence[int | None], chosen: str | None, path: Path) -> list[int]:
    if chosen and _words(chosen) in names:
        return [names.index(_words(chosen))]
    choices = ("name", "type") if _SIGVIEWER.issubset(names) else _LABELS
    known = [names.index(name) for name in choices if name in names]
    known = known or [names.index(name) for name in _LAST_LABELS if name in names]
    others = [column for column, name in enumerate(names) if name and column not in times and name not in _FLAGS]
    if not (known or others):
        raise VelleError(
            f"{path} has no column of labels. Add one, or choose it with --label-column. It has: {', '.join(names)}."
        )
    if chosen or not (known or len(others) == 1):
        raise VelleError(f"Name the labels' column in {path} with --label-column. It has: {', '.join(names)}.")
    return known or others
