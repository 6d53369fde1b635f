"""The header and the annotations of EDF(+) and BDF(+), as laid out at https://www.edfplus.info/specs/."""

import logging
import math
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO, NamedTuple

from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text

log = logging.getLogger(__name__)

_BLOCK = 256
# Label, transducer, unit, physical and digital range, prefiltering, samples in a record.
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_FIRST_YEAR = 1985

_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)")
# Writers round a record's start time, so a smaller slip is no pause.
_LEAST_PAUSE_S = 0.01


@dataclass(frozen=True)
class Signal:
    """One channel of the file."""

    label: str
    transducer: str
    unit: str
    gain: float
    offset: float
    """A value in `unit` is `count * gain + offset`."""
    first: int
    n_samples: int
    """Where in each record its samples are, and how many."""

    @property
    def is_annotations(self) -> bool:
        return self.label.upper() in ("EDF ANNOTATIONS", "BDF ANNOTATIONS")


@dataclass(frozen=True)
class Header:
    """The file's channels, and how its records are laid out."""

    signals: tuple[Signal, ...]
    sample_bytes: int
    n_records: int
    """The whole records that the file has, whatever it claims."""
    record_s: float
    has_pauses: bool
    started: datetime | None

    @property
    def record_bytes(self) -> int:
        return (self.signals[-1].first + self.signals[-1].n_samples) * self.sample_bytes

    def record_offset(self, record: int) -> int:
        return _BLOCK * (len(self.signals) + 1) + record * self.record_bytes


def read_header(path: Path) -> Header:
    """Of an EDF or BDF file. If its recorder never closed it, the whole records that are there count."""
    try:
        with path.open("rb") as file:
            fixed = file.read(_BLOCK)
            n_signals = max(int(_number(fixed[252:256])), 0)
            signals = _signals(file.read(_BLOCK * n_signals), n_signals)
        size, n_claimed, record_s = path.stat().st_size, int(_number(fixed[236:244])), _number(fixed[244:252])
    except OSError as error:
        raise VelleError(f"Can't read {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise VelleError(f"{path} is cut off, or is not an EDF or BDF file: its header is broken.") from error
    sample_bytes = 3 if fixed[0] == 0xFF else 2
    header_bytes, record_bytes = _BLOCK * (n_signals + 1), sum(signal.n_samples for signal in signals) * sample_bytes
    n_records = (size - header_bytes) // record_bytes
    # A recorder that is killed leaves the count at -1, or a record out either way.
    if n_records < max(n_claimed - 1, 1):
        expected = header_bytes + max(n_claimed, 1) * record_bytes
        raise VelleError(f"{path} is cut off: it has {size} of its {expected} bytes. Copy it again.")
    if n_records != n_claimed:
        log.warning("%s was not closed by its recorder. Its %g whole seconds are read.", path, n_records * record_s)
    return Header(signals, sample_bytes, n_records, record_s, fixed[195:197] == b"+D", _start(fixed))


def _signals(block: bytes, n_signals: int) -> tuple[Signal, ...]:
    if not block or len(block) < _BLOCK * n_signals:
        raise ValueError
    starts = list(accumulate(_FIELD_BYTES, initial=0))
    signals, first = [], 0
    for row in range(n_signals):
        label, transducer, unit, *ranges, _, count = (
            block[start * n_signals + row * size :][:size] for start, size in zip(starts, _FIELD_BYTES, strict=False)
        )
        low, high, low_count, high_count = map(_number, ranges)
        gain, n_samples = (high - low) / ((high_count - low_count) or 1), int(_number(count))
        if n_samples < 1:
            raise ValueError
        signals.append(
            Signal(_text(label), _text(transducer), _text(unit), gain, low - low_count * gain, first, n_samples)
        )
        first += n_samples
    return tuple(signals)


def _text(field: bytes) -> str:
    return decode_text(field.replace(b"\0", b" ")).strip()


def _number(field: bytes) -> float:
    number = float(_text(field).replace(",", "."))
    if not math.fabs(number) < 1e30:
        raise ValueError
    return number


def _start(fixed: bytes) -> datetime | None:
    """None where the date is withheld or broken."""
    try:
        day, month, year, hour, minute, second = map(int, re.findall(rb"\d\d", fixed[168:184]))
        started = datetime(_FIRST_YEAR + (year - _FIRST_YEAR) % 100, month, day, hour, minute, second)
    except ValueError:
        return None
    return None if fixed[88:100] == b"Startdate X " else started


class Annotation(NamedTuple):
    """A note on a moment or a stretch of the recording."""

    onset_s: float
    duration_s: float
    text: str


def read_annotations(file: BinaryIO, header: Header, wanted: Callable[[str], bool]) -> list[Annotation]:
    """Those whose text is `wanted`, timed by the sample count. A pause between two records is an `EDGE`."""
    found: list[Annotation] = []
    # From each of these times on, the file's clock is this far ahead of the sample count.
    since_s: list[float] = []
    ahead_s: list[float] = []
    for record, lists in enumerate(_lists(file, header)):
        if lists and lists[0][2].startswith(b"\x14") and (header.has_pauses or not record):
            start_s, counted_s = float(lists[0][0]), record * header.record_s
            if not ahead_s or abs(start_s - counted_s - ahead_s[-1]) > _LEAST_PAUSE_S:
                found += [Annotation(start_s, 0.0, "EDGE pause")] * bool(ahead_s)
                since_s.append(start_s)
                ahead_s.append(start_s - counted_s)
        for onset, duration, texts in lists:
            labels = (decode_text(text).strip() for text in texts.split(b"\x14") if text.strip())
            found += [Annotation(float(onset), float(duration or 0), label) for label in labels if wanted(label)]
    ahead_s = ahead_s or [0.0]
    return [
        note._replace(onset_s=note.onset_s - ahead_s[max(bisect_right(since_s, note.onset_s) - 1, 0)])
        for note in found
        if wanted(note.text)
    ]


def _lists(file: BinaryIO, header: Header) -> Iterator[list[tuple[bytes, bytes, bytes]]]:
    signals = [signal for signal in header.signals if signal.is_annotations]
    offset, record_bytes = header.record_offset(0), header.record_bytes
    for record in range(header.n_records if signals else 0):
        lists = []
        for signal in signals:
            file.seek(offset + record * record_bytes + signal.first * header.sample_bytes)
            lists += _LIST.findall(file.read(signal.n_samples * header.sample_bytes))
        yield lists
