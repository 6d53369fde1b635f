"""The files that a Cyton writes to its SD card.

A row is a counter and 8 or 16 samples in hexadecimal, and now and then three more numbers from the accelerometer.
`%START AT` and `%STOP AT` come before the board's clock in milliseconds. A footer that starts with `%Total time`, or
the card's erased bytes, ends the recording. The rate and the gain are not saved.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from velle_host.readers.table import Table
from velle_host.readers.text.layout import read_blocks
from velle_shared.core.electrodes import pin_name
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

_ROW = re.compile(r"[0-9A-F]{1,2}(?:\W{1,4}[0-9A-F]{6}\b){8}", re.IGNORECASE)
_SEPARATORS = bytes.maketrans(b',;|"', b"    ")
_END = re.compile(rb"%Total time|\0{4}|\xff\xff")
# The card gets every sample, even with a Daisy, whose radio sends half of them.
RATES_HZ = (250, 500, 1000, 2000, 4000, 8000, 16000)


def recognises(lines: Sequence[str]) -> bool:
    rows = [line.lstrip('" ') for line in lines[:200] if len(line) > 30]
    matches = [match[0] for row in rows if (match := _ROW.match(row))]
    return len(matches) > len(rows) / 4 and any(re.search("[A-Fa-f]", row) and "." not in row for row in matches)


def read_table(path: Path) -> Table:
    packed, stamps, n_channels = _read_rows(path)
    # Four bytes a number, of which a sample's first is empty. The shifts spread its sign.
    numbers = np.frombuffer(packed, ">i4").reshape(-1, n_channels + 1).T
    counts = np.array(numbers[1:] << 8 >> 8, float, order="C")
    counter = numbers[0].astype(float)
    counts[:, counter < 0], counter[counter < 0] = np.nan, np.nan
    return Table(
        counts,
        tuple(pin_name(pin + 1) for pin in range(n_channels)),
        ["counts"] * n_channels,
        usual_hz=(_rate_hz(stamps, counter),),
        counter=counter,
        joins=[row for row, _ in stamps],
    )


def _read_rows(path: Path) -> tuple[bytearray, list[tuple[int, int]], int]:
    """The numbers as bytes, the row and milliseconds of each stamp, and how many channels there are."""
    packed = bytearray()
    stamps = []
    n_channels = n_rows = n_whole = 0
    is_stamp = False
    for line in _lines(path):
        cells = line.translate(_SEPARATORS).split()
        if is_stamp and len(cells) == 1 and re.fullmatch(rb"[0-9A-Fa-f]{1,8}", cells[0]):
            stamps.append((n_rows, int(cells[0], 16)))
        elif cells and cells[0][:1] != b"%" and (n_channels or _ROW.match(b" ".join(cells).decode("latin-1"))):
            n_channels = n_channels or (16 if len(cells) > 16 else 8)
            row = _pack(cells, n_channels, line.endswith((b"\n", b"\r")))
            packed += row or b"\xff" * 4 * (n_channels + 1)
            n_rows += 1
            n_whole = n_rows if row else n_whole
        is_stamp = b" AT" in line or (is_stamp and not cells)
    if not n_whole:
        raise VelleError(f"{path} has no whole row of samples.")
    return packed[: n_whole * 4 * (n_channels + 1)], stamps, n_channels


def _lines(path: Path) -> Iterator[bytes]:
    for block in read_blocks(path):
        end = _END.search(block)
        yield from block[: end.start() if end else None].splitlines(keepends=True)
        if end:
            return


def _pack(cells: list[bytes], n_channels: int, ended: bool) -> bytes | None:
    """None for a damaged row. A spreadsheet drops the zeros before a number that has no letter."""
    kept = cells[: n_channels + 1]
    if not n_channels < len(cells) < 2 * n_channels or max(map(len, kept)) > 6:
        return None
    if not ended and len(kept[-1]) < 6:
        return None
    try:
        return bytes.fromhex(b"".join([cell.rjust(8, b"0") for cell in kept]).decode("ascii"))
    except ValueError:
        return None


def _rate_hz(stamps: Sequence[tuple[int, int]], counter: Array) -> float:
    """By the stamps around the longest stream, and otherwise the board's default."""
    n_rows, span_ms = max(((b[0] - a[0], b[1] - a[1]) for a, b in pairwise(stamps)), default=(0, 0))
    timed_hz = (rate_hz for rate_hz in RATES_HZ if abs(n_rows - span_ms * rate_hz / 1000) < 0.05 * n_rows)
    is_halved = np.mean(np.diff(counter[:100], prepend=np.nan) == 2) > 0.5
    return float(next(timed_hz, RATES_HZ[0] / (1 + is_halved)))
