"""Splits lines into cells, and reads numbers and labels however a spreadsheet spelled them."""

import csv
import math
import re
from collections.abc import Sequence

DELIMITERS = ("\t", ";", ",", "|", " ")
# On a computer with decimal commas, early versions of the OpenBCI GUI wrote `0, 61379,36, 49492,89`.
COMMA_SPACE = ", "
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,'\u2019\xa0\u202f]*|[.,]\d+|\d{1,3}( \d{3})+[.,]?\d*)([eE][-+]?\d+)?")
_TIME = re.compile(r"([\d./-]{8,10}[ T_])?\d\d?:\d\d[\d:.,]*( ?[AP]M|Z| ?[-+][\d:]+)?")
_PLAIN = str.maketrans({"\u2212": "-", **dict.fromkeys("' \u2019\xa0\u202f")})
_MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "-"))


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
