"""The bytes of a BDF+ file. EDF libraries write a file whole or finish it on closing, and this one must grow."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from velle_shared.stage import Array

# A Cyton's own range at its default gain, so that its counts are stored unchanged.
_RANGE_UV = 187_500
_RANGE_COUNTS = 2**23 - 1
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
NOTES_BYTES = 600
N_RECORDS_OFFSET = 236


def _field(value: object, width: int) -> bytes:
    return str(value).encode("ascii", errors="replace")[:width].ljust(width)


def encode_n_records(n_records: int) -> bytes:
    return _field(n_records, 8)


def encode_header(electrodes: Sequence[str], per_record: int, record_s: float, started: datetime) -> bytes:
    """The header of a file with one record. Its wearer is not named."""
    month = _MONTHS.split()[started.month - 1]
    n_signals = len(electrodes) + 1
    general = [
        ("BIOSEMI", 7),
        ("X X X X", 80),
        (f"Startdate {started:%d}-{month}-{started:%Y} X X Velle", 80),
        (f"{started:%d.%m.%y%H.%M.%S}", 16),
        (256 * (n_signals + 1), 8),
        ("BDF+C", 44),
        (1, 8),
        (f"{record_s:g}", 8),
        (n_signals, 4),
    ]
    widths = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
    signals = [
        *(
            (name, "", "uV", -_RANGE_UV, _RANGE_UV, -_RANGE_COUNTS, _RANGE_COUNTS, "", per_record, "")
            for name in electrodes
        ),
        ("BDF Annotations", "", "", -1, 1, -(2**23), _RANGE_COUNTS, "", NOTES_BYTES // 3, ""),
    ]
    by_field = [(signal[column], width) for column, width in enumerate(widths) for signal in signals]
    return b"\xff" + b"".join(_field(value, width) for value, width in [*general, *by_field])


def encode_samples(samples_uv: Array) -> bytes:
    counts = np.rint(samples_uv * (_RANGE_COUNTS / _RANGE_UV)).clip(-_RANGE_COUNTS, _RANGE_COUNTS)
    return np.ascontiguousarray(counts, dtype="<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()


def encode_record_start(start_s: float) -> bytes:
    return f"+{_seconds(start_s)}\x14\x14\0".encode()


def encode_note(onset_s: float, duration_s: float, label: str) -> bytes:
    # Control characters separate the notes.
    text = re.sub(r"[\x00-\x1f]", " ", label)[:100]
    return f"+{_seconds(onset_s)}\x15{_seconds(duration_s)}\x14{text}\x14\0".encode(errors="replace")


def _seconds(time_s: float) -> str:
    return f"{time_s:.6f}".rstrip("0").rstrip(".")
