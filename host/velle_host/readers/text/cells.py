"""Splits lines into cells, and reads numbers, times and labels however a spreadsheet spelled them."""

import csv
import math
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from velle_shared.core.stage import Array

DELIMITERS = ("\t", ";", ",", "|", " ")
# On a computer with decimal commas, early versions of the OpenBCI GUI wrote `0, 61379,36, 49492,89`.
COMMA_SPACE = ", "
# A spreadsheet's #DIV/0! or #N/A starts no comment.
COMMENT = re.compile(r'"?(%|//|#(?![A-Z/0]+[!?]|N/A))')
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,'\u2019\xa0\u202f]*|[.,]\d+|\d{1,3}( \d{3})+[.,]?\d*)([eE][-+]?\d+)?")
_TIME = re.compile(r"([\d./-]{8,10}[ T_])?\d\d?:\d\d[\d:.,]*( ?[AP]M|Z| ?[-+][\d:]+)?")
_PLAIN = str.maketrans({"\u2212": "-", **dict.fromkeys("' \u2019\xa0\u202f")})
_MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "-"))
_TIME_PARTS = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d)(?:[.,:](\d{1,9}))?")
_OPENS_CELL = re.compile(rb'(^|[,;\t| ])"([^"]|"")*$')
_CLOSES_CELL = re.compile(rb'([^"]|"")*"([,;\t|\s]|$)')
_MOST_LINES_A_CELL = 10


def unfold(content: bytes) -> bytes:
    """Puts a row with a line break in a quoted cell on one line. Empty lines follow it, so that lines keep count."""
    if b'"' not in content:
        return content
    lines = content.splitlines(keepends=True)
    for first, last in pairwise([at for at, line in enumerate(lines) if line.count(b'"') % 2]):
        if last - first < _MOST_LINES_A_CELL and _OPENS_CELL.search(lines[first]) and _CLOSES_CELL.match(lines[last]):
            row = b" ".join([*(line.rstrip(b"\r\n") for line in lines[first:last]), lines[last]])
            lines[first : last + 1] = [row, *[b"\n"] * (last - first)]
    return b"".join(lines)


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line and delimiter != COMMA_SPACE:
        try:
            quoted = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in quoted]
        except csv.Error:
            pass
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and cell[-1] != "," and (cell.count(",") < 2 or _is_grouped(cell, ","))


def is_time(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def to_number(cell: str, decimal: str) -> float:
    """NaN for a missing value. Raises ValueError with the cell for anything else that is no number."""
    grouping = "," if decimal == "." else "."
    plain = cell if cell.isascii() and " " not in cell and "'" not in cell else cell.translate(_PLAIN)
    if grouping in plain and _is_grouped(plain, grouping):
        plain = plain.replace(grouping, "")
    try:
        return float(plain.replace(",", "."))
    except ValueError:
        if is_missing(cell):
            return math.nan
        raise ValueError(repr(cell[:40])) from None


def number_or_nan(cell: str, decimal: str) -> float:
    try:
        return to_number(cell, decimal)
    except ValueError:
        return math.nan


def to_seconds(cells: Sequence[str]) -> Array:
    """Seconds since midnight, or NaN. Cells that are all spelled alike are read as one matrix of digits."""
    first = _TIME_PARTS.search(cells[0]) if len(cells) else None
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
    return np.array([_seconds_of(cell) for cell in cells])


def _seconds_of(cell: str) -> float:
    time = _TIME_PARTS.search(cell)
    return np.nan if time is None else int(time[1] or 0) * 3600 + int(time[2]) * 60 + float(f"{time[3]}.{time[4] or 0}")


def label_text(cell: str) -> str:
    """Empty for a missing label, and `1` for `1.0`."""
    cell = " ".join(cell.replace("\0", "").split())
    whole = re.fullmatch(r"(-?\d+)[.,]0+", cell)
    if re.fullmatch(r"-?\d([.,]\d*)?[eE][-+]\d\d?", cell):
        return f"{to_number(cell.replace(',', '.'), '.'):.10g}"
    return "" if is_missing(cell) else whole[1] if whole else cell


def choose_delimiter(lines: Sequence[str]) -> str:
    """The one that splits these lines most cleanly into values."""

    def share_of_values(delimiter: str) -> float:
        rows = [split(line, delimiter) for line in lines if line.strip()]
        if sum(len(cells) > 1 for cells in rows) <= len(rows) / 2:
            return 0
        cells = [cell for cells in rows for cell in cells if cell]
        # Commas can be decimal marks, and spaces part any words, so these must win by a clear margin.
        handicap = {",": 0.25, " ": 0.4}.get(delimiter, 0)
        return max(sum(is_number(c) or is_time(c) or is_missing(c) for c in cells) / max(len(cells), 1) - handicap, 0)

    best = max(("\t", ";", "|", COMMA_SPACE, ",", " "), key=share_of_values)
    has_decimal_commas = any(re.search(r", -?\d+,\d+, ", line) and not re.search(r", -?\d+\.", line) for line in lines)
    return "," if best == COMMA_SPACE and not has_decimal_commas else best


def choose_decimal(rows: Sequence[Sequence[str]], grouped: bool = True) -> str:
    """The point or the comma. With `grouped`, a column of `1,234` and `987` is whole numbers."""
    votes = {".": 0, ",": 0}
    doubtful = set()
    for cells in rows:
        for column, cell in enumerate(cells):
            mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if mark in cell and is_number(cell):
                if _is_grouped(cell, mark):
                    doubtful.add((column, mark))
                else:
                    votes[mark] += 1
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    column, mark = min(doubtful)
    bare = (cells[column] for cells in rows if column < len(cells))
    is_whole = grouped and any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in bare)
    return mark if not is_whole else "," if mark == "." else "."


def _is_grouped(cell: str, mark: str) -> bool:
    """Whether every `mark` in the number could part its thousands."""
    return bool(re.fullmatch(rf"[-+\u2212]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^\d{mark}]\d*)?", cell))


def is_cut_short(cells: Sequence[str], earlier: Sequence[Sequence[str]], ended: bool, numbers: bool = True) -> bool:
    """Judges by the `earlier` rows. Without `numbers`, they are too few to judge a number's length by."""
    if not earlier:
        return False
    if len(cells) < min(map(len, earlier)):
        return True
    last, others = cells[-1], {row[len(cells) - 1] for row in earlier if len(row) >= len(cells)}
    if ended or last in others or not others:
        return False
    if not all(is_number(other) or is_time(other) for other in others):
        return any(other.startswith(last) for other in others)
    if not (is_number(last) or is_time(last)):
        return len(last) < min(map(len, others)) or not last[-1:].isdigit()
    # A whole number can be a digit shorter than any before it, but seldom has fewer decimals.
    fewest = min(map(_n_decimals, others))
    return numbers and (_n_decimals(last) < fewest if fewest else len(last) < min(map(len, others)) - 1)


def _n_decimals(cell: str) -> int:
    decimals = re.search(r"[.,](\d*([eE].*)?)$", cell)
    return len(decimals[1]) if decimals else 0
