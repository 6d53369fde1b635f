"""Reads all the rows of a text file, a block at a time."""

import logging
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from velle_host.readers.limits import check_samples
from velle_host.readers.text.blocks import HEAD_BYTES, read_blocks
from velle_host.readers.text.body import Body, Wanted
from velle_host.readers.text.cells import split
from velle_host.readers.text.irregular import read_irregular
from velle_host.readers.text.last_line import is_cut_short
from velle_host.readers.text.layout import Layout
from velle_host.readers.text.regular import count_letter, read_regular
from velle_shared.errors import VelleError
from velle_shared.reading.text import decode_text

log = logging.getLogger(__name__)

# A few garbled rows are lost samples. More are a fault of the whole file, such as numbers turned into dates.
_MOST_DAMAGED_SHARE = 0.01
_TAIL_BYTES = 2**15


def read_body(layout: Layout, wanted: Wanted) -> Body:
    row_bytes = np.mean([sum(map(len, row)) + len(row) for row in layout.rows])
    n_expected = int(layout.path.stat().st_size / row_bytes)
    check_samples(len(wanted.signals), n_expected, layout.path)
    # Room that is never written to takes no memory.
    body = Body(np.empty((len(wanted.columns), n_expected * 9 // 8)))
    line = layout.n_preamble_lines + 1
    for block in _row_blocks(layout):
        body.append(read_regular(block, layout, wanted, body) or read_irregular(block, layout, wanted, body, line))
        line += count_letter(block, "\n") or count_letter(block, "\r")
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
