"""The electrodes of an EDF or BDF file, in microvolts."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from velle_device.sources.channels import (
    JUDGED_S,
    UNIT_UV,
    Kind,
    electrode_rows,
    find_rail_uv,
    guess_unit,
    holds_no_signal,
    kind_of,
    parse_unit,
    unit_correction,
)
from velle_device.sources.edf import openbci
from velle_device.sources.edf.header import Annotation, Header, Signal, read_annotations, read_header
from velle_shared.core.electrodes import standard_names
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

log = logging.getLogger(__name__)

RATES_HZ = (10, 100_000)
_MOST_PADDING_S = 3


class EdfReader:
    """Reads any stretch of a file's electrodes.

    `unit` is that of the signals that state none, or of the OpenBCI GUI's, which may misstate it. Without it, their
    size decides.
    """

    def __init__(self, path: Path, unit: str | None = None) -> None:
        self.header = read_header(path)
        self.signals = _electrodes(self.header, path)
        self._per_record = self.signals[0].n_samples
        self.rate_hz = round(self._per_record / self.header.record_s, 6)
        self.n_samples = self.header.n_records * self._per_record
        self._path = path
        self._file = path.open("rb")
        gaps = self.annotations(_is_gap)
        times_s = np.reshape([(gap.onset_s, gap.onset_s + gap.duration_s) for gap in gaps], (-1, 2))
        self._gaps = np.round(times_s * self.rate_hz).clip(0, self.n_samples).astype(int)
        self.n_samples = self._without_padding()
        self.guesses: list[str] = []
        self._is_bit_reversed = False
        n_judged = min(math.ceil(JUDGED_S * self.rate_hz), self.n_samples)
        self.signals = self._without_status(math.ceil(n_judged / self._per_record))
        self.channels = standard_names([signal.label for signal in self.signals])
        if openbci.is_from_gui(self.header, self.signals):
            self._mend_gui_scale(unit, math.ceil(n_judged / self._per_record))
        self._scales_uv: Array = np.ones((len(self.signals), 1))
        opening = self.read_uv(0, n_judged)
        self._scales_uv = self._find_scales(opening, unit)
        range_uv = self.signals[0].gain * 2 ** (8 * self.header.sample_bytes - 1) * self._scales_uv[0, 0]
        self.rail_uv = find_rail_uv(opening * self._scales_uv, range_uv)

    def read_uv(self, start: int, end: int) -> Array:
        """`(channels, samples)`. What the recorder marked as lost is NaN again."""
        first, last = start // self._per_record, math.ceil(end / self._per_record)
        counts = self.read_counts(self.signals, first, last)[:, start - first * self._per_record :][:, : end - start]
        gains, offsets = np.transpose([(signal.gain, signal.offset) for signal in self.signals])[..., None]
        samples_uv = (counts * gains + offsets) * self._scales_uv
        for begin, stop in self._gaps[(self._gaps[:, 0] < end) & (self._gaps[:, 1] > start)]:
            samples_uv[:, max(begin - start, 0) : stop - start] = np.nan
        return samples_uv

    def read_counts(self, signals: Sequence[Signal], first: int, last: int) -> NDArray[np.int32]:
        """The stored numbers of signals of one rate, from record `first` up to `last`."""
        self._file.seek(self.header.record_offset(first))
        size = (last - first) * self.header.record_bytes
        content = self._file.read(size)
        if len(content) < size:
            raise VelleError(f"{self._path} was cut off while it was being read. Copy it again.")
        if self._is_bit_reversed:
            content = content.translate(openbci.REVERSED_BITS)
        if self.header.sample_bytes == 2:
            counts = np.frombuffer(content, "<i2").astype(np.int32)
        else:
            # Each sample is read with the byte before it, which the shift drops as it spreads the sign.
            counts = np.ndarray(size // 3, "<i4", b"\0" + content, strides=3) >> 8
        records = counts.reshape(last - first, -1)
        return np.array([records[:, signal.first : signal.first + signal.n_samples].ravel() for signal in signals])

    def annotations(self, wanted: Callable[[str], bool] = bool) -> list[Annotation]:
        return read_annotations(self._file, self.header, wanted)

    def close(self) -> None:
        self._file.close()

    def _without_padding(self) -> int:
        """The recorder fills up its last records with a gap, which is no part of the recording."""
        end = self.n_samples
        for begin, stop in sorted(self._gaps.tolist(), reverse=True):
            end = begin if begin < end <= stop else end
        return end if end and self.n_samples - end < _MOST_PADDING_S * self.rate_hz else self.n_samples

    def _without_status(self, n_records: int) -> list[Signal]:
        """A channel whose name says nothing may show by its numbers that it is no electrode."""

        def is_status(signal: Signal) -> bool:
            values = self.read_counts([signal], 0, n_records)[0] * signal.gain + signal.offset
            return holds_no_signal(values, abs(signal.gain))

        kept = [s for s in self.signals if not (n_records and kind_of(s.label) is Kind.UNKNOWN and is_status(s))]
        return kept or self.signals

    def _mend_gui_scale(self, unit: str | None, n_records: int) -> None:
        stored = self.read_counts(self.signals, 0, n_records)
        self._is_bit_reversed = True
        self._is_bit_reversed = openbci.is_smoother(self.read_counts(self.signals, 0, n_records), stored)
        if unit is None:
            unit = "uV" if not self._is_bit_reversed and openbci.holds_microvolts(stored, self.rate_hz) else "counts"
            held, other = (
                ("microvolts, as from version 5", "counts") if unit == "uV" else ("counts, as up to version 4", "uV")
            )
            self.guesses.append(
                f"The OpenBCI GUI's BDF holds {held}, by their size. Give --unit {other} if that is wrong."
            )
        gain = openbci.count_uv(self.header) if unit == "counts" else UNIT_UV[unit]
        self.signals = [replace(signal, gain=gain, offset=0.0) for signal in self.signals]

    def _find_scales(self, opening: Array, unit: str | None) -> Array:
        units = [parse_unit(signal.unit) for signal in self.signals]
        unstated = [stated is None for stated in units]
        taken = unit or guess_unit(opening[unstated], self.rate_hz)
        if any(unstated) and not unit:
            self.guesses.append(f"The numbers are in {taken}, by their size. Give --unit if that is wrong.")
            if taken != "uV":
                log.warning("%s states no unit. By their size, its numbers are taken as %s.", self._path, taken)
        scales_uv = np.array([[UNIT_UV[stated or taken]] for stated in units])
        return scales_uv * (1 if any(unstated) else unit_correction(opening * scales_uv, self.rate_hz, str(self._path)))


def _is_gap(text: str) -> bool:
    return text.upper().replace("_", " ") == "BAD GAP"


def _electrodes(header: Header, path: Path) -> list[Signal]:
    """Those with an electrode's name or a voltage's unit, at the rate that most of them have."""
    signals = [signal for signal in header.signals if not signal.is_annotations]
    named = [signals[row] for row in electrode_rows([signal.label for signal in signals])]
    likely = [signal for signal in named if parse_unit(signal.unit) or kind_of(signal.label) is Kind.ELECTRODE] or named
    if not likely:
        raise VelleError(f"{path} has no EEG channel. It has: {', '.join(s.label for s in header.signals)}.")
    counts = Counter(signal.n_samples for signal in likely)
    n_samples = max(counts, key=lambda size: (counts[size], size))
    if not RATES_HZ[0] * header.record_s <= n_samples <= RATES_HZ[1] * header.record_s:
        raise VelleError(f"{path} is damaged: it claims {n_samples} samples in {header.record_s:g} s. Copy it again.")
    if others := [signal.label for signal in likely if signal.n_samples != n_samples]:
        log.warning("%s has channels at another rate, which are left out: %s.", path, ", ".join(others))
    return [signal for signal in likely if signal.n_samples == n_samples]
