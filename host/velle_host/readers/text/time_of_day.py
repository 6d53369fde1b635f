"""Reads a column of times such as `12:00:53.329`, with or without a date."""

import re
from collections.abc import Sequence

import numpy as np

from velle_shared.stage import Array

_TIME = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d)(?:[.,:](\d{1,9}))?")
# Midnight, one o'clock on a 12-hour clock, and the hour where a spreadsheet kept only minutes and seconds.
_TURNS_S = (86400, 43200, 3600)


def to_seconds(cells: Sequence[str]) -> Array:
    """Seconds since midnight, or NaN. Cells that are all spelled alike are read as one matrix of digits."""
    first = _TIME.search(cells[0]) if len(cells) else None
    text = "".join(cells).encode("ascii", "replace")
    if first and len(text) == len(cells) * len(cells[0]):
        letters = np.frombuffer(text, np.uint8).reshape(len(cells), -1)[:, first.start() : first.end()]
        is_digit = letters - ord("0") < 10
        if np.all(is_digit == is_digit[0]):
            weights = np.zeros(first.end())
            for group, unit_s in enumerate((3600, 60, 1, 0.1 ** len(first[4] or "")), 1):
                start, end = first.span(group)
                weights[start:end] = unit_s * 10.0 ** np.arange(end - start)[::-1]
            return (letters - ord("0")) @ weights[first.start() :]
    return np.array([_one(cell) for cell in cells])


def unwrap(times_s: Array) -> Array:
    """The times, counting on where the clock went round."""
    steps_s = np.diff(times_s, prepend=times_s[:1])
    return times_s + sum(turn_s * np.cumsum(np.abs(steps_s + turn_s) < 2) for turn_s in _TURNS_S)


def _one(cell: str) -> float:
    time = _TIME.search(cell)
    return np.nan if time is None else int(time[1] or 0) * 3600 + int(time[2]) * 60 + float(f"{time[3]}.{time[4] or 0}")
