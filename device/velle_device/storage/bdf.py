"""Writes BDF+ second by second, so that it is a whole file whenever the program or the disk stops.

EDF libraries write a file whole or finish it on closing, and this one must grow.
"""

import errno
import fcntl
import os
import re
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from velle_device.storage.home import RESERVE_BYTES, spare_bytes
from velle_shared.core.errors import VelleError
from velle_shared.core.files import check_writable
from velle_shared.core.stage import Array

GAP_LABEL = "BAD gap"
# More gaps than this in one second are noted as one, so that the notes keep up with the samples.
_MOST_GAPS_A_RECORD = 8
_WARNING_RECORDS = 3600
_LIMIT = f"recordings leave the last {RESERVE_BYTES // 10**6} MB of the card free"
# A Cyton's own range at its default gain, so that its counts are stored unchanged.
_RANGE_UV = 187_500
_RANGE_COUNTS = 2**23 - 1
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
NOTES_BYTES = 600
N_RECORDS_OFFSET = 236


class BdfWriter:
    """The file appears with its first whole second. A lost sample is stored as the one before it, and noted."""

    def __init__(self, path: Path, electrodes: Sequence[str], rate_hz: float) -> None:
        check_new_recording(path)
        self.path = path
        self._rate_hz = rate_hz
        self._per_record = round(rate_hz)
        self._record_s = float(f"{self._per_record / rate_hz:g}")
        self._header = encode_header(electrodes, self._per_record, self._record_s, datetime.now())
        self._waiting: Array = np.empty((len(electrodes), 0))
        self._last_uv: Array = np.zeros((len(electrodes), 1))
        self._notes: deque[bytes] = deque()
        self._n_records = 0
        self._size = 0
        self._file: int | None = None
        self._closed = False
        self._unsynced = threading.Event()
        self.warning: str | None = None

    @property
    def seconds(self) -> float:
        return (self._n_records * self._per_record + self._waiting.shape[1]) / self._rate_hz

    def write(self, samples_uv: Array) -> None:
        """Raises `VelleError`, and closes, when the disk takes no more."""
        self._waiting = np.concatenate((self._waiting, samples_uv), axis=1)
        while self._waiting.shape[1] >= self._per_record:
            record_uv, self._waiting = np.split(self._waiting, [self._per_record], axis=1)
            self._append(encode_samples(self._fill_gaps(record_uv)) + self._take_notes())

    def note(self, onset_s: float, duration_s: float, label: str) -> None:
        self._notes.append(encode_note(onset_s, duration_s, label))

    def close(self) -> None:
        """Completes the last second as a gap."""
        while (self._waiting.size or self._notes) and not self._closed:
            self.write(np.full((len(self._waiting), self._per_record - self._waiting.shape[1]), np.nan))
        self._end()

    def _fill_gaps(self, record_uv: Array) -> Array:
        """One electrode that is lost alone is held flat, and costs the others nothing."""
        missing = ~np.isfinite(record_uv)
        if missing.any():
            lost = missing.all(axis=0)
            gaps = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2).tolist()
            for start, end in gaps if len(gaps) <= _MOST_GAPS_A_RECORD else [(gaps[0][0], gaps[-1][1])]:
                onset_s = (self._n_records * self._per_record + start) / self._rate_hz
                self.note(onset_s, (end - start) / self._rate_hz, GAP_LABEL)
            latest_good = np.maximum.accumulate(np.where(missing, 0, np.arange(1, missing.shape[1] + 1)), axis=1)
            record_uv = np.take_along_axis(np.hstack((self._last_uv, record_uv)), latest_good, axis=1)
        self._last_uv = record_uv[:, -1:]
        return record_uv

    def _take_notes(self) -> bytes:
        notes = encode_record_start(self._n_records * self._record_s)
        while self._notes and len(notes) + len(self._notes[0]) <= NOTES_BYTES:
            notes += self._notes.popleft()
        return notes.ljust(NOTES_BYTES, b"\0")

    def _append(self, record: bytes) -> None:
        """The record first and then its count, so that the header never promises more than there is."""
        try:
            self._check_room(len(record))
            if self._file is None:
                self._file = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                # `velle pull` leaves a locked file for next time.
                fcntl.flock(self._file, fcntl.LOCK_EX)
                threading.Thread(target=self._keep_on_disk, args=(self._file,)).start()
                record = self._header + record
            written = 0
            while written < len(record):
                written += os.pwrite(self._file, record[written:], self._size + written)
            self._size += written
            self._n_records += 1
            os.pwrite(self._file, encode_n_records(self._n_records), N_RECORDS_OFFSET)
            self._unsynced.set()
        except OSError as error:
            self._give_up()
            raise VelleError(
                f"Can't go on writing {self.path}: {error.strerror}. Its first {self._n_records} s are kept. "
                "Free some space before recording again."
            ) from error

    def _check_room(self, n_bytes: int) -> None:
        n_more = spare_bytes(self.path.parent) // n_bytes
        if n_more < 1:
            raise OSError(errno.ENOSPC, _LIMIT)
        soon = f"This recording will end within an hour, for {_LIMIT}. Move some off the card."
        self.warning = soon if n_more < _WARNING_RECORDS else None

    def _give_up(self) -> None:
        with suppress(OSError):
            if self._file is not None and self._size:
                os.ftruncate(self._file, self._size)
            elif self._file is not None:
                self.path.unlink()
        self._end()

    def _end(self) -> None:
        self._closed = True
        self._unsynced.set()

    def _keep_on_disk(self, file: int) -> None:
        """Guards against a flat battery. A memory card can take half a second over this, so it has a thread."""
        closed = False
        while not closed:
            self._unsynced.wait(2.0)
            self._unsynced.clear()
            closed = self._closed or not threading.main_thread().is_alive()
            with suppress(OSError):
                os.fsync(file)
        os.close(file)


def check_new_recording(path: Path) -> None:
    """Refuses a path that is taken, is no `.bdf`, can't be written or has no room."""
    check_writable(path)
    if path.suffix.lower() != ".bdf":
        raise VelleError(f"A recording is a BDF+ file, so {path} must end in .bdf.")
    if path.exists():
        raise VelleError(f"{path} already exists, and a recording is never overwritten. Choose another name.")
    if spare_bytes(path.parent) <= 0:
        raise VelleError(f"There is no room for {path}, for {_LIMIT}. Move some off the card.")


def _field(value: object, width: int) -> bytes:
    return str(value).encode("ascii", errors="replace")[:width].ljust(width)


def encode_n_records(n_records: int) -> bytes:
    """The header's field for the count of records."""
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
    """As 24-bit little-endian counts, row after row, clipped to the file's range."""
    counts = np.rint(samples_uv * (_RANGE_COUNTS / _RANGE_UV)).clip(-_RANGE_COUNTS, _RANGE_COUNTS)
    return np.ascontiguousarray(counts, dtype="<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()


def encode_record_start(start_s: float) -> bytes:
    """The time-keeping annotation with which each BDF+ record begins."""
    return f"+{_seconds(start_s)}\x14\x14\0".encode()


def encode_note(onset_s: float, duration_s: float, label: str) -> bytes:
    """One BDF+ annotation. The label is cut to 100 characters, and loses its control characters."""
    # Control characters separate the notes.
    text = re.sub(r"[\x00-\x1f]", " ", label)[:100]
    return f"+{_seconds(onset_s)}\x15{_seconds(duration_s)}\x14{text}\x14\0".encode(errors="replace")


def _seconds(time_s: float) -> str:
    return f"{time_s:.6f}".rstrip("0").rstrip(".")
