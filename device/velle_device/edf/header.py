"""The header of an EDF or BDF file, as laid out at https://www.edfplus.info/specs/edf.html."""

import logging
import math
import re
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate
from pathlib import Path

from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text

log = logging.getLogger(__name__)

_BLOCK = 256
# Label, transducer, unit, physical and digital range, prefiltering, samples in a record.
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_FIRST_YEAR = 1985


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
