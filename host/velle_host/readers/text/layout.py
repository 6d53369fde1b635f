"""Works out from a text file's first lines how it is laid out."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from velle_host.readers.limits import MOST_COLUMNS
from velle_host.readers.text.cells import (
    choose_decimal,
    choose_delimiter,
    is_missing,
    is_number,
    is_time,
    split,
    to_number,
)
from velle_shared.errors import VelleError
from velle_shared.reading.channel_kinds import Kind, kind_of
from velle_shared.reading.units import parse_unit

# A spreadsheet's #DIV/0! or #N/A starts no comment.
_COMMENT = re.compile(r'"?(%|//|#(?![A-Z/0]+[!?]|N/A))')
_JUDGED_ROWS = 200
_JUDGED_CELLS = 25


@dataclass(frozen=True)
class Layout:
    path: Path
    delimiter: str
    decimal: str
    preamble: str
    """All that comes before the first row."""
    n_preamble_lines: int
    names: tuple[str, ...]
    """One for each column, empty where it has none."""
    units: tuple[str, ...]
    rows: list[list[str]]
    """The first rows' cells."""
    width: int
    """How many cells most rows have."""

    def cells(self, column: int) -> list[str]:
        """The values that the first rows have in this column."""
        return [row[column] for row in self.rows if column < len(row) and not is_missing(row[column])]

    def holds_numbers(self, column: int) -> bool:
        cells = self.cells(column)[:_JUDGED_CELLS]
        return sum(map(is_number, cells)) > len(cells) / 2

    def holds_times(self, column: int) -> bool:
        cells = self.cells(column)[:_JUDGED_CELLS]
        return sum(map(is_time, cells)) > len(cells) / 2

    def stated(self, pattern: str) -> float | None:
        """The number that follows these words in the preamble."""
        found = re.search(
            rf"(?:{pattern})[^\d\n]{{0,12}}(\d{{1,6}}(\.\d+|,\d+(?= ?Hz))?)", self.preamble, re.IGNORECASE
        )
        return float(found[1].replace(",", ".")) if found else None

    def usual_number(self, column: int) -> float:
        cells = sorted(self.cells(column)) or [""]
        try:
            return to_number(cells[len(cells) // 2], self.decimal)
        except ValueError:
            return float("nan")


def find_layout(lines: Sequence[str], path: Path) -> Layout:
    """`lines` are the file's first, of which the last may be cut short."""
    lines = lines or [""]
    content = [line for line in lines if re.search(r"\w", line) and not _COMMENT.match(line)]
    judged = (content[:-1] if lines[-1] or len(content) > 2 else content[-1:])[-20:] or content
    delimiter = choose_delimiter(judged)
    usual = sorted(_count_values(split(line, delimiter)) for line in judged)[len(judged) // 2] if judged else 0
    if not usual:
        raise VelleError(f"{path} has no rows of numbers, so it is not a recording, or has no samples yet.")

    def cells_at(at: int) -> list[str]:
        return [] if at >= len(lines) or _COMMENT.match(lines[at]) else split(lines[at], delimiter)

    def begins_rows(at: int) -> bool:
        """A title can hold numbers too, but then the header follows it."""
        following = islice(filter(any, map(cells_at, range(at + 1, len(lines) - 2))), 3)
        return _is_row(cells_at(at), usual) and all(map(_count_values, following))

    first = next(filter(begins_rows, range(len(lines))), 0)
    first += _numbers_columns(cells_at(first)) and not _numbers_columns(cells_at(first + 1))
    rows = list(islice(filter(any, map(cells_at, range(first, len(lines) - 1))), _JUDGED_ROWS))
    rows = rows or [split(content[-1], delimiter)]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > MOST_COLUMNS:
        raise VelleError(
            f"{path} has {width} columns, and the limit is {MOST_COLUMNS}. It needs a column for each channel and a "
            "row for each sample."
        )
    names, units = _find_names([split(line.lstrip("%#/ "), delimiter) for line in lines[:first]], rows, path)
    padding = [""] * max(width, len(names))
    return Layout(
        path,
        delimiter,
        choose_decimal(rows[:_JUDGED_CELLS]),
        "\n".join(lines[:first]),
        first,
        tuple(" ".join(name.split()) for name in [*names, *padding][: len(padding)]),
        tuple([*units, *padding][: len(padding)]),
        rows,
        width,
    )


def _count_values(cells: Sequence[str]) -> int:
    return sum(is_number(cell) or is_time(cell) or cell.lower() == "nan" for cell in cells)


def _is_row(cells: Sequence[str], usual: int) -> bool:
    """A first row may have a cell that is empty or spoiled. A line of details has a word for each value."""
    n_values = _count_values(cells)
    return n_values >= usual or (n_values > usual / 2 and n_values >= max(sum(map(bool, cells)) / 2 + 0.5, 2))


def _numbers_columns(cells: Sequence[str]) -> bool:
    """A header such as pandas' `0,1,2,3`, or `time,1,2,3,label`."""
    numbers = [cell for cell in cells if is_number(cell)]
    return len(numbers) > 2 and any(numbers == [str(first + at) for at in range(len(numbers))] for first in (0, 1))


def _find_names(above: list[list[str]], rows: list[list[str]], path: Path) -> tuple[list[str], list[str]]:
    """The header is the last line above the rows that is as wide as they are. A line of units may follow it."""
    width = Counter(len(_trimmed(row)) for row in rows).most_common(1)[0][0]
    units: list[str] = []
    for cells in map(_trimmed, reversed(above)):
        n_named = sum(bool(re.search(r"\w", cell)) for cell in cells)
        if not units and n_named and sum(parse_unit(cell) is not None for cell in cells) >= n_named / 2:
            units = cells
        elif n_named >= max(width - 1 - (width > 4), min(width, 2)) and (n_named > 2 or all(map(_is_short, cells))):
            if [cell for cell in cells if cell] == [str(at) for at in range(n_named)]:
                return ["" if cell else "index" for cell in cells], units
            # R leaves out the name of its column of row numbers.
            has_row_names = len(cells) == width - 1 and [row[0] for row in rows[:2]] == ["1", "2"]
            return ["index"] * has_row_names + cells, units
        elif sum(kind_of(cell) is Kind.ELECTRODE and _is_short(cell) for cell in cells) > max(n_named / 2, 1):
            raise VelleError(
                f"{path} names {n_named} columns, and its rows have {width}. If commas are both its decimal mark and "
                "its separator, save it again with semicolons between the columns."
            )
    return [], units


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _is_short(cell: str) -> bool:
    return len(cell.split()) <= 3 and not re.search("[=:] ", cell)
