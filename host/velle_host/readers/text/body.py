"""Reads the rows of a text file: with pandas where a block is regular, and cell by cell where it is not."""

import io
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from velle_host.readers.limits import check_samples
from velle_host.readers.text.blocks import read_blocks
from velle_host.readers.text.cells import COMMA_SPACE, is_number, is_time, label_text, split, to_number
from velle_host.readers.text.last_line import is_cut_short
from velle_host.readers.text.layout import Layout
from velle_host.readers.text.time_of_day import to_seconds
from velle_shared.errors import VelleError
from velle_shared.stage import Array
from velle_shared.text import decode_text

log = logging.getLogger(__name__)

# A few garbled rows are lost samples. More are a fault of the whole file, such as numbers turned into dates.
_MOST_DAMAGED_SHARE = 0.01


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
    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    """`(columns, rows)`, in the order of `Wanted.columns`. A label is its index in `labels`."""
    labels: dict[str, int] = field(default_factory=dict)
    joins: list[int] = field(default_factory=list)
    """The rows before which the header comes again."""
    damage: list[str] = field(default_factory=list)

    def code(self, cell: str) -> float:
        label = label_text(cell)
        return self.labels.setdefault(label, len(self.labels)) if label else math.nan


def read_body(layout: Layout, wanted: Wanted) -> Body:
    row_bytes = np.mean([sum(map(len, row)) + len(row) for row in layout.rows])
    check_samples(len(wanted.signals), int(layout.path.stat().st_size / row_bytes), layout.path)
    body = Body()
    parts: list[Array] = []
    n_rows, line = 0, layout.n_preamble_lines + 1
    for block in _row_blocks(layout):
        part = _read_regular(block, layout, wanted, body)
        parts.append(_read_cells(block, layout, wanted, body, n_rows, line) if part is None else part)
        n_rows, line = n_rows + parts[-1].shape[1], line + (block.count(b"\n") or block.count(b"\r"))
        if len(body.damage) > max(_MOST_DAMAGED_SHARE * n_rows, 1):
            raise VelleError(f"{body.damage[0]}, and {len(body.damage) - 1} more are damaged. Mend or save it again.")
    if n_rows <= len(body.damage):
        raise VelleError(f"{layout.path} has no whole row of samples.")
    if body.damage:
        log.warning("%s. Damaged lines are read as lost samples (%d in all).", body.damage[0], len(body.damage))
    body.values = np.empty((len(wanted.columns), n_rows))
    while parts:
        # Each part is freed as it is copied, so the samples are not held twice.
        part = parts.pop()
        body.values[:, n_rows - part.shape[1] : n_rows] = part
        n_rows -= part.shape[1]
    return body


def _row_blocks(layout: Layout) -> Iterator[bytes]:
    n_skipped = layout.n_preamble_lines
    for block, following in pairwise(chain(read_blocks(layout.path), [None])):
        assert block is not None
        if n_skipped:
            # The layout was found in far less than one block.
            block, n_skipped = block[sum(map(len, block[: 2**20].splitlines(True)[:n_skipped])) :], 0
        yield block if following else _without_cut_line(block, layout)


def _without_cut_line(block: bytes, layout: Layout) -> bytes:
    content = block.rstrip(b"\r\n")
    *earlier, last = [split(decode_text(line), layout.delimiter) for line in content[-(2**15) :].splitlines() or [b""]]
    earlier = [cells for cells in earlier[1:] if len(cells) >= layout.width and any(cells)]
    if is_cut_short(last, layout.rows + earlier, ended=len(content) < len(block)):
        return content[: max(content.rfind(b"\n"), content.rfind(b"\r")) + 1]
    return block


def _read_regular(block: bytes, layout: Layout, wanted: Wanted, body: Body) -> Array | None:
    """None if any row is out of the ordinary."""
    delimiter = layout.delimiter
    if delimiter == COMMA_SPACE:
        block, delimiter = block.replace(b", ", b"\t"), "\t"
    elif delimiter == " ":
        block, delimiter = b"\n".join(b"\t".join(line.split()) for line in block.splitlines()), "\t"
    numeric = [*wanted.signals, *wanted.numbers]
    try:
        frame = pd.read_csv(
            io.BytesIO(block),
            sep=delimiter,
            decimal=layout.decimal,
            header=None,
            usecols=wanted.columns,
            dtype=dict.fromkeys(wanted.columns, object) | dict.fromkeys(numeric, float),
            na_filter=False,
            skipinitialspace=True,
            encoding="latin-1",
            low_memory=False,
        )
    except (ValueError, LookupError):
        return None
    n_delimiters = np.count_nonzero(np.frombuffer(block, np.uint8) == ord(delimiter))
    if n_delimiters != len(frame) * (layout.width - 1) or b"\0" in block:
        return None
    rows = [frame[column].to_numpy() for column in numeric]
    rows += [to_seconds(frame[column].tolist()) for column in wanted.times]
    for column in wanted.labels:
        places, cells = pd.factorize(frame[column].to_numpy())
        codes = [body.code(decode_text(cell.encode("latin-1"), str(layout.path)).strip()) for cell in cells]
        rows.append(np.array([*codes, math.nan])[places])
    return np.array(rows)


def _read_cells(block: bytes, layout: Layout, wanted: Wanted, body: Body, n_before: int, first_line: int) -> Array:
    header = {line.strip() for line in layout.preamble.split("\n")}
    widths = {len(row) for row in layout.rows[:-1] if not is_number(row[-1]) or not any(layout.names)}
    rows: list[list[float]] = []
    times: list[list[str]] = []
    for number, raw in enumerate(block.replace(b"\0", b"").splitlines(), first_line):
        line = raw.decode() if raw.isascii() else decode_text(raw)
        cells = split(line, layout.delimiter)
        if not any(cells) or _is_remark(cells, layout):
            body.joins += [n_before + len(rows)] * (any(cells) and line.strip() in header)
            continue
        if wanted.labels and not raw.isascii():
            cells = split(decode_text(raw, str(layout.path)), layout.delimiter)
        try:
            if len(cells) <= max(wanted.signals) or not (
                wanted.ragged or len(cells) in widths or not any(cells[len(layout.names) :])
            ):
                raise ValueError(f"{len(cells)} columns in place of {layout.width}")
            signals = [to_number(cells[column], layout.decimal) for column in wanted.signals]
        except ValueError as error:
            body.damage.append(f"Line {number} of {layout.path} has {error}")
            signals = [math.nan] * len(wanted.signals)
        cells += [""] * (len(layout.names) - len(cells))
        numbers = [_number_or_nan(cells[column], layout.decimal) for column in wanted.numbers]
        rows.append([*signals, *numbers, *[0] * len(wanted.times), *(body.code(cells[c]) for c in wanted.labels)])
        times.append([cells[column] for column in wanted.times])
    values = np.reshape(rows, (-1, len(wanted.columns))).T.astype(float)
    for row, cells in enumerate(map(list, zip(*times, strict=True)), len(wanted.signals) + len(wanted.numbers)):
        values[row] = to_seconds(cells)
    return values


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


def _number_or_nan(cell: str, decimal: str) -> float:
    try:
        return to_number(cell, decimal)
    except ValueError:
        return math.nan
