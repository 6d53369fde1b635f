"""The fast way to read a block of rows: with pandas, where all are alike."""

import io
import math

import numpy as np
import pandas as pd

from velle_host.readers.text.body import Body, Wanted
from velle_host.readers.text.cells import COMMA_SPACE
from velle_host.readers.text.layout import Layout
from velle_host.readers.text.time_of_day import to_seconds
from velle_shared.reading.text import decode_text
from velle_shared.stage import Array


def count_letter(block: bytes, letter: str) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(letter)))


def read_regular(block: bytes, layout: Layout, wanted: Wanted, body: Body) -> list[Array] | None:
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
    if count_letter(block, delimiter) != len(frame) * (layout.width - 1) or b"\0" in block:
        return None
    rows = [frame[column].to_numpy() for column in [*wanted.signals, *wanted.numbers]]
    if any(row.dtype.kind not in "if" for row in rows):
        return None
    rows += [to_seconds(frame[column].tolist()) for column in wanted.times]
    for column in wanted.labels:
        places, cells = pd.factorize(frame[column].to_numpy())
        codes = [body.code(decode_text(cell.encode("latin-1"), str(layout.path))) for cell in cells]
        rows.append(np.array([*codes, math.nan])[places])
    return rows
