"""Tells which kind of text recording a file is, and reads it."""

import re
from pathlib import Path

from velle_host.readers.hints import Hints
from velle_host.readers.text import brainflow, gui, sd_card, table
from velle_host.readers.text.blocks import HEAD_BYTES, read_blocks
from velle_host.readers.text.columns import make_recording
from velle_host.readers.text.layout import find_layout
from velle_host.recording import Recording
from velle_shared.errors import VelleError
from velle_shared.reading.text import decode_text

_HEAD_LINES = 1000
_NOT_TEXT = {
    b"PK\3\4": "a zip file or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it",
}


def read(path: Path, hints: Hints) -> Recording:
    lines = _first_lines(path)
    if sd_card.recognises(lines):
        columns = sd_card.read_columns(path, hints)
    else:
        layout = find_layout(lines, path)
        kind = gui if gui.recognises(layout) else brainflow if brainflow.recognises(layout) else table
        columns = kind.read_columns(layout, hints)
    return make_recording(columns, str(path), hints)


def _first_lines(path: Path) -> list[str]:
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
