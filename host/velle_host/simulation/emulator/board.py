"""The emulated board: answers a driver's commands, and streams a signal or a recording at the board's pace."""

import fcntl
import os
import select
import sys
import termios
import threading
import time
import tty
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Self

import numpy as np
from scipy.signal import resample_poly

from velle_device.sources.cyton_wire import RESET, START, STOP, Board
from velle_host.recordings.recording import Recording
from velle_host.simulation.emulator.faults import OUTAGES, Fault, Mishaps
from velle_host.simulation.emulator.firmware import Dongle, Firmware
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

Feed = Callable[[int], Array]
"""Gives the next so many samples, `(channels, samples)` in microvolts, and none once it has ended."""

_TICK_S = 0.02
_MOST_SAMPLES_A_TICK = 1000
# After the last packet the port stays open this long, for closing it discards what is still unread.
_LINGER_S = 5.0
# Before an outage, the driver has this long to read what was sent.
_DRAIN_S = 1.0


class Port:
    """It comes back under another name, as a real one may, so only `link` finds it again."""

    def __init__(self, link: Path | None) -> None:
        self._link = link
        self._ends: tuple[int, int] | None = None
        self.unsent = bytearray()
        self.name = ""
        # A link that a killed emulator left behind leads nowhere, or to a terminal that has since taken its name.
        if link and link.is_symlink() and link.readlink().is_relative_to("/dev/pts"):
            link.unlink()
        self.plug_in()

    def plug_in(self) -> None:
        if self._ends:
            return
        self._ends = master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        self.name = os.ttyname(slave)
        if self._link:
            try:
                self._link.symlink_to(self.name)
            except OSError as error:
                self._close()
                raise VelleError(f"Can't make the link {self._link}: {error.strerror}. Give another path.") from error
            self.name = str(self._link)

    def unplug(self) -> None:
        if self._ends and self._link:
            self._link.unlink(missing_ok=True)
        self._close()

    @property
    def drained(self) -> bool:
        """Whether the driver has read all that was sent."""
        unread = self._ends and int.from_bytes(fcntl.ioctl(self._ends[1], termios.FIONREAD, bytes(4)), sys.byteorder)
        return not (self.unsent or unread)

    def exchange(self, timeout_s: float) -> bytes:
        """Sends what it can of `unsent`, and gives what the driver has written, as soon as either is possible."""
        masters = [self._ends[0]] if self._ends else []
        readable, writable, _ = select.select(masters, masters if self.unsent else (), (), timeout_s)
        if writable:
            with suppress(BlockingIOError):
                del self.unsent[: os.write(masters[0], self.unsent)]
        return os.read(masters[0], 256) if readable else b""

    def _close(self) -> None:
        for end in self._ends or ():
            os.close(end)
        self._ends = None
        self.unsent.clear()


class Emulator:
    """A context manager that serves `port` from a thread. At `speed` 0 it streams as fast as it is read.

    The signal waits while a driver has the board stopped. But from an outage until the driver has the stream again
    it runs on unheard, in real time, as a wearer does. So the driver's clock can be checked against it.
    """

    def __init__(
        self,
        feed: Feed,
        board: Board,
        speed: float = 1.0,
        *,
        faults: Sequence[Fault] = (),
        link: Path | None = None,
        left_streaming: bool = False,
        impedances_ohm: Sequence[float] = (),
        firmware: int = 3,
        radio_channel: int = 1,
        floating: bool = False,
    ) -> None:
        self._feed, self._board, self._speed = feed, board, speed
        self._firmware = Firmware(board, impedances_ohm, firmware, floating)
        self._dongle = Dongle(radio_channel, firmware)
        self._firmware.streaming = left_streaming
        self._mishaps = Mishaps(faults, board)
        self._outages = sorted((fault for fault in faults if fault.kind in OUTAGES), key=lambda fault: fault.at_s)
        self._outage_ends_s: float | None = None
        self._driver_left = left_streaming
        self._port = Port(link)
        self.port = self._port.name
        self.position = 0
        """The samples of the feed that have gone by."""
        self._restart_clock()
        self._ended_s: float | None = None
        self._finished = threading.Event()
        self._closing = False
        self._failure: VelleError | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._thread.join()
        self._port.unplug()
        if self._failure:
            raise self._failure

    @property
    def streaming(self) -> bool:
        return self._firmware.streaming

    def wait(self, timeout_s: float) -> bool:
        """Whether the feed has ended and the driver has had time to read it all."""
        return self._finished.wait(timeout_s)

    @property
    def _adrift(self) -> bool:
        return self._outage_ends_s is not None or self._driver_left

    def _restart_clock(self) -> None:
        self._clock_from = time.monotonic(), self.position

    def _run(self) -> None:
        try:
            self._serve()
        except VelleError as error:
            self._failure = error
            self._finished.set()

    def _serve(self) -> None:
        while not self._closing:
            self._follow_outages()
            if self._ended_s is None and (self._adrift or (self.streaming and not self._port.unsent)):
                self._play()
            was_sending = bool(self._port.unsent)
            for command in self._port.exchange(_TICK_S):
                self._obey(bytes([command]))
            if was_sending and not self._port.unsent and (self._speed or self._adrift):
                time.sleep(_TICK_S)
            if self._ended_s is not None and (not self.streaming or time.monotonic() > self._ended_s + _LINGER_S):
                self._finished.set()

    def _follow_outages(self) -> None:
        if self._outage_ends_s is None:
            if self._until_outage() == 0:
                self._begin(self._outages.pop(0))
        elif time.monotonic() >= self._outage_ends_s:
            self._play()
            self._outage_ends_s = None
            self._port.plug_in()
            self._restart_clock()

    def _until_outage(self) -> int:
        if not self._outages or self._outage_ends_s is not None:
            return _MOST_SAMPLES_A_TICK
        return max(self._outages[0].span(self._board.rate_hz).start - self.position, 0)

    def _begin(self, outage: Fault) -> None:
        deadline = time.monotonic() + _DRAIN_S
        while not (self._adrift or self._port.drained) and time.monotonic() < deadline:
            for command in self._port.exchange(_TICK_S):
                self._obey(bytes([command]))
        self._restart_clock()
        self._outage_ends_s = time.monotonic() + outage.for_s
        if outage.kind == "unplug":
            self._port.unplug()
            self._driver_left = True

    def _obey(self, byte: bytes) -> None:
        in_range = self._outage_ends_s is None
        self._driver_left = self._driver_left or not in_range
        if (reply := self._dongle.obey(byte, in_range)) is not None:
            self._port.unsent += reply
            return
        if byte in (STOP, RESET):
            self._port.unsent.clear()
        self._port.unsent += self._firmware.obey(byte)
        if byte == START:
            self._driver_left = False
            self._restart_clock()

    def _play(self) -> None:
        speed = 1.0 if self._adrift else self._speed
        from_s, from_position = self._clock_from
        due = int((time.monotonic() - from_s) * self._board.rate_hz * speed) + from_position - self.position
        wanted = min(due if speed else _MOST_SAMPLES_A_TICK, _MOST_SAMPLES_A_TICK, self._until_outage())
        if wanted <= 0:
            return
        samples_uv = self._feed(wanted)
        if not samples_uv.shape[1]:
            self._ended_s = time.monotonic()
            return
        if self.streaming and self._dongle.tuned and self._outage_ends_s is None and not self._port.unsent:
            pins_uv = self._firmware.on_pins(samples_uv)
            self._port.unsent += self._mishaps.encode(pins_uv, self.position, self._firmware.n_samples)
        self.position += samples_uv.shape[1]
        self._firmware.n_samples += samples_uv.shape[1]


def play_recording(recording: Recording, board: Board, loop: bool = False) -> Feed:
    if len(recording.channels) > board.n_channels:
        raise VelleError(
            f"A {board.name} has {board.n_channels} pins, too few for {len(recording.channels)} electrodes. "
            "Choose fewer with --channels."
        )
    samples_uv = _at_rate(recording, board.rate_hz)
    length, position = samples_uv.shape[1], 0

    def feed(n_samples: int) -> Array:
        nonlocal position
        start, position = position, position + n_samples
        return samples_uv[:, np.arange(start, position) % length if loop else slice(start, position)]

    return feed


def _at_rate(recording: Recording, rate_hz: int) -> Array:
    """This stands for the scalp, not for the signal path, so it may look ahead."""
    samples_uv = recording.samples_uv
    up, down = Fraction(rate_hz / recording.rate_hz).limit_denominator(2000).as_integer_ratio()
    if up == down:
        return samples_uv
    lost = ~np.isfinite(samples_uv)
    places, filled = np.arange(lost.shape[1]), np.zeros(lost.shape)
    for row in np.flatnonzero(~lost.all(axis=1)):
        filled[row] = np.interp(places, places[~lost[row]], samples_uv[row, ~lost[row]])
    # The resampler's phases differ slightly in gain, which would turn an electrode's offset into a tone.
    offset_uv = np.median(filled, axis=1, keepdims=True)
    played = resample_poly(filled - offset_uv, up, down, axis=1, window=("kaiser", 9.0), padtype="edge") + offset_uv
    played[lost[:, np.arange(played.shape[1]) * down // up]] = np.nan
    return played
