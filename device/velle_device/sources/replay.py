"""Replays an EDF or BDF recording as if it were a board."""

import time
from pathlib import Path

from velle_device.sources.edf.reader import EdfReader
from velle_device.sources.source import Link
from velle_shared.core.stage import STEP_S, Array

# Only this much is read at a time, so that a day's recording needs little memory.
_PAGE_S = 30.0


class EdfFile:
    """A source that plays a file at `speed` times real time, or at 0 as fast as it is read."""

    live = False
    driver = "file"
    link: Link = "up"

    def __init__(self, path: Path, speed: float = 1.0) -> None:
        self._reader = EdfReader(path)
        self.name = str(path)
        self.rate_hz = self._reader.rate_hz
        self.rail_uv = self._reader.rail_uv
        self.channels: tuple[str, ...] | None = self._reader.channels
        self.n_channels = len(self._reader.channels)
        self.speed = speed
        self._position = 0
        self._started: float | None = None

    def read(self) -> Array | None:
        if self._position >= self._reader.n_samples:
            return None
        seconds = min(STEP_S * self.speed, _PAGE_S) or _PAGE_S
        start = self._position
        self._position = min(start + max(round(seconds * self.rate_hz), 1), self._reader.n_samples)
        if self.speed:
            self._started = self._started or time.monotonic()
            due = self._started + self._position / self.rate_hz / self.speed
            time.sleep(max(due - time.monotonic(), 0))
        return self._reader.read_uv(start, self._position)

    def measure_impedance(self) -> list[float] | None:
        return None

    def close(self) -> None:
        self._reader.close()
