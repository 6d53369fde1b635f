"""Reads the rows of a text file a block at a time: with pandas where all are alike, and otherwise cell by cell."""

import io
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from velle_host.readers.hints import check_samples
from velle_host.readers.text.cells import (
    COMMA_SPACE,
    is_cut_short,
    is_number,
    is_time,
    label_text,
    number_or_nan,
    split,
    to_number,
    to_seconds,
)
from velle_host.readers.text.layout import BLOCK_BYTES, HEAD_BYTES, Layout, read_blocks
from velle_host.recordings.progress import track
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text
from velle_shared.core.stage import Array

log = logging.getLogger(__name__)

# A few garbled rows are lost samples. More are a fault of the whole file, such as numbers turned into dates.
_MOST_DAMAGED_SHARE = 0.01
_TAIL_BYTES = 2**15


@dataclass(frozen=True)
class Wanted:
    """The columns to read."""

    signals: Sequence[int]
    numbers: Sequence[int] = ()
    times: Sequence[int] = ()
    labels: Sequence[int] = ()
    ragged: bool = False
    """Whether rows may differ in length after the signals."""

    @property
    def columns(self) -> list[int]:
        return [*self.signals, *self.numbers, *self.times, *self.labels]


@dataclass(eq=False)
class Body:
    """The values that have been read so far."""

    room: Array
    n_rows: int = 0
    labels: dict[str, int] = field(default_factory=dict)
    joins: list[int] = field(default_factory=list)
    """The rows before which the header comes again."""
    damage: list[str] = field(default_factory=list)

    @property
    def values(self) -> Array:
        """`(columns, rows)`, in the order of `Wanted.columns`. A label is its index in `labels`."""
        return self.room[:, : self.n_rows]

    def append(self, part: Sequence[Array]) -> None:
        end = self.n_rows + len(part[0])
        if end > self.room.shape[1]:
            values, self.room = self.values, np.empty((len(part), end * 3 // 2))
            self.values[:] = values
        for row, more in zip(self.room, part, strict=True):
            row[self.n_rows : end] = more
        self.n_rows = end

    def code(self, cell: str) -> float:
        label = label_text(cell)
        return self.labels.setdefault(label, len(self.labels)) if label else math.nan


def read_body(layout: Layout, wanted: Wanted) -> Body:
    row_bytes = np.mean([sum(map(len, row)) + len(row) for row in layout.rows])
    n_expected = int(layout.path.stat().st_size / row_bytes)
    check_samples(len(wanted.signals), n_expected, layout.path)
    # Room that is never written to takes no memory.
    body = Body(np.empty((len(wanted.columns), n_expected * 9 // 8)))
    line = layout.n_preamble_lines + 1
    for block in track(_row_blocks(layout), layout.path.stat().st_size / BLOCK_BYTES, "reading"):
        body.append(_read_regular(block, layout, wanted, body) or _read_irregular(block, layout, wanted, body, line))
        line += _count_letter(block, "\n") or _count_letter(block, "\r")
        if len(body.damage) > max(_MOST_DAMAGED_SHARE * body.n_rows, 1):
            raise VelleError(f"{body.damage[0]}, and {len(body.damage) - 1} more are damaged. Mend or save it again.")
    if body.n_rows <= len(body.damage):
        raise VelleError(f"{layout.path} has no whole row of samples.")
    if body.damage:
        log.warning("%s. Damaged lines are read as lost samples (%d in all).", body.damage[0], len(body.damage))
    return body


def _row_blocks(layout: Layout) -> Iterator[bytes]:
    n_skipped = layout.n_preamble_lines
    for block, following in pairwise(chain(read_blocks(layout.path), [None])):
        assert block is not None
        if n_skipped:
            block, n_skipped = block[sum(map(len, block[:HEAD_BYTES].splitlines(True)[:n_skipped])) :], 0
        if layout.split_number:
            block = layout.split_number.sub(rb"\1.\2", block)
        yield block if following else _without_cut_line(block, layout)


def _without_cut_line(block: bytes, layout: Layout) -> bytes:
    content = block.rstrip(b"\r\n")
    *earlier, last = [
        split(decode_text(line), layout.delimiter) for line in content[-_TAIL_BYTES:].splitlines() or [b""]
    ]
    earlier = [cells for cells in earlier[1:] if len(cells) >= layout.width and any(cells)]
    if is_cut_short(last, layout.rows + earlier, ended=len(content) < len(block)):
        return content[: max(content.rfind(b"\n"), content.rfind(b"\r")) + 1]
    return block


def _read_regular(block: bytes, layout: Layout, wanted: Wanted, body: Body) -> list[Array] | None:
    """None if any row is out of the ordinary."""
    delimiter = layout.delimiter
    if delimiter == COMMA_SPACE:
        block, delimiter = block.replace(b", ", b"\t"), "\t"
    elif delimiter == " ":
        block, delimiter = b"\n".join(b"\t".join(line.split()) for line in block.splitlines()), "\t"
    try:
        frame = pd.read_csv(
            io.BytesIO(block),
            sep=delimiter,
            decimal=layout.decimal,
            header=None,
            usecols=wanted.columns,
            # Each of these three slows pandas by a fifth or more, so is given only where it is needed.
            dtype=dict.fromkeys([*wanted.times, *wanted.labels], object) or None,
            skipinitialspace=b'"' in block,
            encoding=None if block.isascii() else "latin-1",
            na_filter=False,
            low_memory=False,
        )
    except (ValueError, LookupError):
        return None
    if _count_letter(block, delimiter) != len(frame) * (layout.width - 1) or b"\0" in block:
        return None
    rows = [frame[column].to_numpy() for column in [*wanted.signals, *wanted.numbers]]
    for at, row in enumerate(rows):
        if row.dtype.kind not in "if":
            # A dead channel must not send every block the slow way.
            if set(row) not in ({"nan"}, {"NaN"}):
                return None
            rows[at] = np.full(len(row), np.nan)
    rows += [to_seconds(frame[column].tolist()) for column in wanted.times]
    for column in wanted.labels:
        places, cells = pd.factorize(frame[column].to_numpy())
        codes = [body.code(decode_text(cell.encode("latin-1"), str(layout.path))) for cell in cells]
        rows.append(np.array([*codes, math.nan])[places])
    return rows


def _read_irregular(block: bytes, layout: Layout, wanted: Wanted, body: Body, first_line: int) -> list[Array]:
    header = {line.strip() for line in layout.preamble.split("\n")}
    widths = {len(row) for row in layout.rows[:-1] if not is_number(row[-1]) or not any(layout.names)}
    rows: list[list[float]] = []
    times: list[list[str]] = []
    for number, raw in enumerate(block.replace(b"\0", b"").splitlines(), first_line):
        line = raw.decode() if raw.isascii() else decode_text(raw)
        cells = split(line, layout.delimiter)
        if not any(cells) or _is_remark(cells, layout):
            body.joins += [body.n_rows + len(rows)] * (any(cells) and line.strip() in header)
            continue
        if wanted.labels and not raw.isascii():
            cells = split(decode_text(raw, str(layout.path)), layout.delimiter)
        try:
            if len(cells) <= max(wanted.signals) or not (
                wanted.ragged or len(cells) in widths or not any(cells[len(layout.names) :])
            ):
                raise ValueError(f"{len(cells)} columns in place of {max(layout.width, max(wanted.signals) + 1)}")
            signals = [to_number(cells[column], layout.decimal) for column in wanted.signals]
        except ValueError as error:
            body.damage.append(f"Line {number} of {layout.path} has {error}")
            signals = [math.nan] * len(wanted.signals)
        cells += [""] * (len(layout.names) - len(cells))
        numbers = [number_or_nan(cells[column], layout.decimal) for column in wanted.numbers]
        rows.append([*signals, *numbers, *[0] * len(wanted.times), *(body.code(cells[c]) for c in wanted.labels)])
        times.append([cells[column] for column in wanted.times])
    values = np.reshape(rows, (-1, len(wanted.columns))).T.astype(float)
    for row, cells in enumerate(map(list, zip(*times, strict=True)), len(wanted.signals) + len(wanted.numbers)):
        values[row] = to_seconds(cells)
    return list(values)


def _is_remark(cells: Sequence[str], layout: Layout) -> bool:
    """A comment, the header again, or a spreadsheet's totals."""
    first = cells[0]
    if first[-1:].isdigit() and is_number(first):
        return False
    if first.startswith("%") or first.lower().rstrip(":") in ("total", "totals", "sum", "mean", "average"):
        return True
    if tuple(cells) == layout.names[: len(cells)] or (first.startswith("#") and not any(map(is_number, cells[1:]))):
        return True
    return not any(is_number(cell) or is_time(cell) or cell.lower() == "nan" for cell in cells)


def _count_letter(block: bytes, letter: str) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(letter)))
