"""Replays an EDF or BDF recording as if it were a board."""

import time
import warnings
from collections import Counter
from pathlib import Path

import edfio
import numpy as np

from velle_shared.electrodes import standard_name
from velle_shared.errors import VelleError
from velle_shared.stage import STEP_S, Array

_TO_MICROVOLTS = {"v": 1e6, "mv": 1e3, "nv": 1e-3}
_BDF_MARK = b"\xff"
# Only this much is converted at a time, so that a day's recording needs little memory.
_PAGE_S = 30.0


class EdfFile:
    def __init__(self, path: Path, speed: float = 1.0) -> None:
        check_edf_is_whole(path)
        self.name = str(path)
        try:
            with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
                is_bdf = file.read(1) == _BDF_MARK
                signals = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1").signals
            self.rate_hz = Counter(signal.sampling_frequency for signal in signals).most_common(1)[0][0]
            self._signals = [signal for signal in signals if signal.sampling_frequency == self.rate_hz]
            self._n_samples = len(self._signals[0].digital)
        except (ValueError, LookupError, ArithmeticError) as error:
            raise VelleError(f"Can't read {path}: it is damaged ({error}).") from error
        self.channels: tuple[str, ...] | None = tuple(standard_name(s.label) for s in self._signals)
        self.n_channels = len(self._signals)
        self._speed = speed
        self._position = 0
        self._started = time.monotonic()

    def read(self) -> Array | None:
        if self._position >= self._n_samples:
            return None
        seconds = min(STEP_S * self._speed, _PAGE_S) or _PAGE_S
        start = self._position
        self._position = min(start + max(round(seconds * self.rate_hz), 1), self._n_samples)
        if self._speed:
            due = self._started + self._position / self.rate_hz / self._speed
            time.sleep(max(due - time.monotonic(), 0))
        return np.array([_microvolts(signal, start, self._position) for signal in self._signals])

    def close(self) -> None:
        self._signals = []


def _microvolts(signal: edfio.EdfSignal | edfio.BdfSignal, start: int, end: int) -> Array:
    gain = (signal.physical_max - signal.physical_min) / ((signal.digital_max - signal.digital_min) or 1)
    physical = (signal.digital[start:end] - float(signal.digital_min)) * gain + signal.physical_min
    return physical * _TO_MICROVOLTS.get(signal.physical_dimension.lower(), 1.0)


def check_edf_is_whole(path: Path) -> None:
    """Refuses a file that holds less than its header promises. Libraries read on, with a warning at most."""
    try:
        with path.open("rb") as file:
            header = file.read(256)
            n_records, n_signals = int(header[236:244]), int(header[252:256])
            file.seek(256 + 216 * n_signals)
            per_record = sum(int(file.read(8)) for _ in range(n_signals))
        size = path.stat().st_size
    except OSError as error:
        raise VelleError(f"Can't read {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise VelleError(f"{path} is cut off, or is not an EDF or BDF file: its header is broken.") from error
    expected = 256 * (n_signals + 1) + max(n_records, 1) * per_record * (3 if header[:1] == _BDF_MARK else 2)
    if size < expected:
        raise VelleError(f"{path} is cut off: it has {size} of its {expected} bytes. Copy it again.")
