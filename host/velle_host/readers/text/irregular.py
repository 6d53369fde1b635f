"""The careful way to read a block of rows: cell by cell, past remarks, odd spellings and damage."""

import math
from collections.abc import Sequence

import numpy as np

from velle_host.readers.text.body import Body, Wanted
from velle_host.readers.text.cells import is_number, is_time, split, to_number
from velle_host.readers.text.layout import Layout
from velle_host.readers.text.time_of_day import to_seconds
from velle_shared.reading.text import decode_text
from velle_shared.stage import Array


def read_irregular(block: bytes, layout: Layout, wanted: Wanted, body: Body, first_line: int) -> list[Array]:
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


def _number_or_nan(cell: str, decimal: str) -> float:
    try:
        return to_number(cell, decimal)
    except ValueError:
        return math.nan
