"""Works out from a text file's first lines how it is laid out: its delimiter, decimal mark, header and first rows."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from velle_device.sources.channels import Kind, kind_of, parse_unit
from velle_host.readers.hints import MOST_COLUMNS
from velle_host.readers.text.cells import (
    COMMENT,
    choose_decimal,
    choose_delimiter,
    is_missing,
    is_number,
    is_time,
    number_or_nan,
    split,
    unfold,
)
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text, detect_encoding
from velle_shared.core.stage import Array

HEAD_BYTES = 2**18
BLOCK_BYTES = 2**22
_HEAD_LINES = 1000
_NOT_TEXT = {
    b"PK\3\4": "a zip file or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it",
}
_LISTED = re.compile(r'\blabels ?:(.*?)(?:[,;|"\t]|\s\w+:|$)', re.IGNORECASE)
_JUDGED_ROWS = 200
_JUDGED_CELLS = 25
_BOTH_COMMAS = "commas are both its decimal mark and its separator, save it again with semicolons between the columns."


@dataclass(frozen=True)
class Layout:
    """How a text file's rows are spelled, with the first of them."""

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
    split_number: re.Pattern[bytes] | None
    """Where commas are the decimal mark as well as the delimiter, this finds the two halves of a number."""

    @cached_property
    def numbers(self) -> Array:
        """The first rows as `(columns, rows)`, with NaN for whatever is no number."""
        padded = ([*row, *[""] * self.width][: self.width] for row in self.rows)
        return np.transpose([[number_or_nan(cell, self.decimal) for cell in row] for row in padded])

    def cells(self, column: int) -> list[str]:
        """The values that the first rows have in this column."""
        return list(self._values(column))

    def _values(self, column: int) -> Iterator[str]:
        return (row[column] for row in self.rows if column < len(row) and not is_missing(row[column]))

    def holds_numbers(self, column: int) -> bool:
        cells = list(islice(self._values(column), _JUDGED_CELLS))
        return sum(map(is_number, cells)) > len(cells) / 2

    def holds_nan(self, column: int) -> bool:
        """Whether it is a dead channel, as NumPy writes one."""
        return not self.cells(column) and "".join(self.rows[0][column : column + 1]).lower() == "nan"

    def holds_times(self, column: int) -> bool:
        cells = list(islice(self._values(column), _JUDGED_CELLS))
        return sum(map(is_time, cells)) > len(cells) / 2

    def stated(self, pattern: str) -> float | None:
        """The number that follows these words in the preamble."""
        found = re.search(
            rf"(?:{pattern})[^\d\n]{{0,12}}(\d{{1,6}}(\.\d+|,\d+(?= ?Hz))?)", self.preamble, re.IGNORECASE
        )
        return float(found[1].replace(",", ".")) if found else None

    def usual_number(self, column: int) -> float:
        cells = sorted(self.cells(column)) or [""]
        return number_or_nan(cells[len(cells) // 2], self.decimal)


def read_blocks(path: Path, size: int = BLOCK_BYTES) -> Iterator[bytes]:
    """Bytes in which ASCII is itself. Only the last block can lack its line end.

    UTF-8 and code pages pass as they are, since numbers are the same in all of them, and a label that tells them
    apart may first come an hour in.
    """
    with path.open("rb") as file:
        chunk, rest = file.read(size), b""
        encoding = detect_encoding(chunk[:4096])
        wide = codecs.getincrementaldecoder(encoding)("replace") if encoding.startswith(("utf-16", "utf-32")) else None
        chunk = chunk.removeprefix(codecs.BOM_UTF8)
        while chunk:
            content, chunk = wide.decode(chunk).encode() if wide else chunk, file.read(size)
            # A power cut leaves zeros, and an SD card's unused part is zeros or ones.
            if content.endswith((b"\0", b"\xff\xff", b"\x1a")):
                content = content.rstrip(b"\0\xff\x1a")
            end = (content.rfind(b"\n") + 1 or content.rfind(b"\r") + 1) if chunk else len(content)
            if end or (rest and not chunk):
                yield unfold(rest + memoryview(content)[:end])
                rest = b""
            rest += content[end:]
            if len(rest) > size:
                raise VelleError(f"{path} has a line of over {size // 1000} kB. It needs a line for each sample.")


def first_lines(path: Path) -> list[str]:
    """The last is empty, or else has no line end."""
    with path.open("rb") as file:
        start = file.read(4)
    for mark, what in _NOT_TEXT.items():
        if start.startswith(mark):
            raise VelleError(f"{path} is {what}.")
    head = next(read_blocks(path, HEAD_BYTES), b"")
    if len(re.findall(rb"[\0-\x08\x0e-\x1f]", head[:1024])) > 32:
        raise VelleError(f"{path} is not a recording in a format that Velle reads. Convert it to EDF, BDF or FIF.")
    lines = [line.decode() if line.isascii() else decode_text(line) for line in head.splitlines()[:_HEAD_LINES]]
    return [*lines, ""] if head.endswith((b"\n", b"\r")) else lines


def find_layout(lines: Sequence[str], path: Path) -> Layout:
    """`lines` are the file's first, of which the last may be cut short."""
    lines = lines or [""]
    content = [line for line in lines if re.search(r"\w", line) and not COMMENT.match(line)]
    judged = (content[:-1] if lines[-1] or len(content) > 2 else content[-1:])[-20:] or content
    delimiter = choose_delimiter(judged)
    usual = sorted(_count_values(split(line, delimiter)) for line in judged)[len(judged) // 2] if judged else 0
    if not usual:
        raise VelleError(f"{path} has no rows of numbers, so it is not a recording, or has no samples yet.")

    def cells_at(at: int) -> list[str]:
        return [] if at >= len(lines) or COMMENT.match(lines[at]) else split(lines[at], delimiter)

    def begins_rows(at: int) -> bool:
        """A title can hold numbers too, but then the header follows it."""
        following = islice(filter(any, map(cells_at, range(at + 1, len(lines) - 2))), 3)
        return _is_row(cells_at(at), usual) and all(map(_count_values, following))

    first = next(filter(begins_rows, range(len(lines))), 0)
    first += _numbers_columns(cells_at(first)) and not _numbers_columns(cells_at(first + 1))
    while first and _is_event_row(cells_at(first - 1), cells_at(first)):
        first -= 1
    rows = list(islice(filter(any, map(cells_at, range(first, len(lines) - 1))), _JUDGED_ROWS))
    rows = rows or [split(content[-1], delimiter)]
    split_number = _find_split_numbers(rows, path) if delimiter == "," else None
    if split_number:
        rows = [_rejoined(row, split_number) for row in rows]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > MOST_COLUMNS:
        raise VelleError(
            f"{path} has {width} columns, and the limit is {MOST_COLUMNS}. It needs a column for each channel and a "
            "row for each sample."
        )
    names, units = _find_names([split(line.lstrip("%#/ "), delimiter) for line in lines[:first]], rows, path)
    if not names or _LISTED.search(" ".join(names)):
        names = _listed_names(lines[:first], rows, path) or names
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
        split_number,
    )


def _count_values(cells: Sequence[str]) -> int:
    return sum(is_number(cell) or is_time(cell) or cell.lower() == "nan" for cell in cells)


def _is_row(cells: Sequence[str], usual: int) -> bool:
    """A first row may have a cell that is empty or spoiled. A line of details has a word for each value."""
    n_values = _count_values(cells)
    return n_values >= usual or (n_values > usual / 2 and n_values >= max(sum(map(bool, cells)) / 2 + 0.5, 2))


def _is_event_row(cells: Sequence[str], following: Sequence[str]) -> bool:
    """A time and a label with no sample, as Mind Monitor's files can begin."""
    return len(cells) >= len(following) > 2 and is_time(cells[0]) and is_time(following[0]) and not any(cells[1:-1])


def _find_split_numbers(rows: list[list[str]], path: Path) -> re.Pattern[bytes] | None:
    """Decimal commas between commas show as whole numbers that begin with zeros, never two side by side."""
    if any("." in cell and is_number(cell) for cell in rows[-1]):
        return None
    padded = [[at for at, cell in enumerate(row) if re.fullmatch(r"0\d+", cell)] for row in rows]
    fractions = [(at, row[at]) for row, places in zip(rows, padded, strict=True) for at in places]
    # A person's or a run's number, such as 01, is the same in every row.
    columns = {at for (at, cell), count in Counter(fractions).items() if count < len(rows) or not cell.strip("0")}
    n_adjacent = sum(any(b - a == 1 for a, b in pairwise([-1, *places])) for places in padded)
    if len(columns) < 2 or n_adjacent > len(rows) / 20:
        return None
    n_decimals = Counter(len(cell) for _, cell in fractions).most_common(1)[0][0]
    pattern = re.compile(rb"(?<![^,\s])(-?\d+),(\d{%d})(?![^,\s])" % n_decimals)
    mended = [_rejoined(row, pattern) for row in rows]
    shape, n_alike = Counter(tuple("." in cell for cell in row) for row in mended).most_common(1)[0]
    is_left = any(re.fullmatch(r"0\d+", cell) for row in mended if len(row) == len(shape) for cell in row)
    if is_left or n_alike < 0.9 * len(rows) or sum(shape) <= len(shape) / 2:
        raise VelleError(f"The numbers in {path} seem to be cut in two. If {_BOTH_COMMAS}")
    return pattern


def _rejoined(cells: Sequence[str], split_number: re.Pattern[bytes]) -> list[str]:
    return split_number.sub(rb"\1.\2", ",".join(cells).encode()).decode().split(",")


def _numbers_columns(cells: Sequence[str]) -> bool:
    """A header such as pandas' `0,1,2,3`, or `time,1,2,3,label`, where each number is its own column's."""
    numbers = {at: cell for at, cell in enumerate(cells) if is_number(cell)}
    shifts = range(-1, min(numbers, default=0) + 1)
    return len(numbers) > 2 and any(all(cell == str(at - shift) for at, cell in numbers.items()) for shift in shifts)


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
            raise VelleError(f"{path} names {n_named} columns, and its rows have {width}. If {_BOTH_COMMAS}")
    return [], units


def _listed_names(above: Sequence[str], rows: list[list[str]], path: Path) -> list[str]:
    """Emotiv's TestBench lists them in one cell of its only line: `title:a, labels:COUNTER AF3 F7, chan:3`."""
    listed = next(filter(None, map(_LISTED.search, above)), None)
    names = listed[1].split() if listed else []
    if not any(kind_of(name) is Kind.ELECTRODE for name in names):
        return []
    widths = [Counter(len(trim(row)) for row in rows).most_common(1)[0][0] for trim in (_trimmed, list)]
    if not widths[0] <= len(names) <= widths[1]:
        raise VelleError(
            f"{path} lists {len(names)} labels, and its rows have {widths[0]} columns. List one for each column."
        )
    return names


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _is_short(cell: str) -> bool:
    return len(cell.split()) <= 3 and not re.search("[=:] ", cell)
