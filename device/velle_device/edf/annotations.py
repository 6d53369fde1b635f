"""The annotations of EDF+ and BDF+, as laid out at https://www.edfplus.info/specs/edfplus.html."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

from velle_device.edf.header import Header
from velle_shared.core.files import decode_text

_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)")
# Writers round a record's start time, so a smaller slip is no pause.
_LEAST_PAUSE_S = 0.01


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
