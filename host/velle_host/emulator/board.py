"""The emulated board: answers a driver's commands, and streams packets at the board's pace."""

import os
import select
import threading
import time
import tty
from collections.abc import Callable
from typing import Self

import numpy as np

from velle_host.emulator.wire import Board, encode_packets
from velle_shared.stage import Array

Feed = Callable[[int], Array]
"""Gives the next so many samples, `(channels, samples)` in microvolts, and none once it has ended."""

_TICK_S = 0.02
_MOST_SAMPLES_A_TICK = 1000
# After the last packet the port stays open this long, for closing it discards what is still unread.
_LINGER_S = 5.0


class Emulator:
    """A context manager that serves `port` from a thread. At `speed` 0 it streams as fast as it is read."""

    def __init__(self, feed: Feed, board: Board, speed: float = 1.0) -> None:
        self._feed, self._board, self._speed = feed, board, speed
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)
        self.streaming = False
        self._unsent = bytearray()
        self._started = 0.0
        self._n_sent = 0
        self._ended: float | None = None
        self._finished = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)

    def wait(self, timeout_s: float) -> bool:
        """Whether the feed has ended and the driver has had time to read it all."""
        return self._finished.wait(timeout_s)

    def _serve(self) -> None:
        while not self._closing:
            if self.streaming and not self._unsent and self._ended is None:
                self._stream()
            readable, writable, _ = select.select([self._master], [self._master] if self._unsent else [], [], _TICK_S)
            if writable:
                del self._unsent[: os.write(self._master, self._unsent)]
                if self._speed and not self._unsent:
                    time.sleep(_TICK_S)
            if readable:
                for command in os.read(self._master, 256):
                    self._obey(chr(command))
            if self._ended is not None and (not self.streaming or time.monotonic() > self._ended + _LINGER_S):
                self._finished.set()

    def _obey(self, command: str) -> None:
        if command == "b":
            self.streaming, self._started, self._n_sent = True, time.monotonic(), 0
        elif command in "sv":
            self.streaming = False
            self._unsent = bytearray(self._board.greeting if command == "v" else b"")
        elif command == "d" and not self.streaming:
            self._unsent += b"updating channel settings to default$$$"

    def _stream(self) -> None:
        due = int((time.monotonic() - self._started) * self._board.rate_hz * self._speed) - self._n_sent
        wanted = min(due, _MOST_SAMPLES_A_TICK) if self._speed else _MOST_SAMPLES_A_TICK
        if wanted <= 0:
            return
        samples_uv = self._feed(wanted)
        if not samples_uv.shape[1]:
            self._ended = time.monotonic()
            return
        on_pins = np.pad(samples_uv, ((0, self._board.n_channels - len(samples_uv)), (0, 0)))
        self._unsent += encode_packets(on_pins, self._board, self._n_sent)
        self._n_sent += samples_uv.shape[1]
