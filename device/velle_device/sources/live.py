"""A board as a source that outlives its faults: a thread reads it, and the time in which it is silent is NaN."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, ExitStack
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from velle_device.sources.source import Link
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, Array

log = logging.getLogger(__name__)

# Each look at a board costs about 0.3 ms however little has come, since it starts with cold caches. So there is one a
# step, this long after the step's last sample is due: a dongle's USB chip passes its bytes on every 16 ms.
_LATE_S = 0.022
POLL_S = STEP_S / 2
"""Between looks at a board that is silent."""
# So much at once is a backlog, and the rest of it is fetched without a wait.
_BACKLOG_S = 3 * STEP_S
# After so many samples at once the source is an emulator that runs flat out, and it is emptied more often.
_HURRY_FROM_SAMPLES = 1000
_HURRIED_POLL_S, _HURRIED_POLLS = 0.015, 8
# Longer than any burst, and shorter than the 1.02 s in which a Cyton's counter comes round and hides a loss.
STALL_S = 0.9
# A board that has been switched off and on again waits to be started.
RECONNECT_S = 3.0
# Some headsets take longer to begin, so each connection that brings nothing doubles the wait, up to this.
_MOST_PATIENCE_S = 24.0
RETRY_S = 0.5

Pull = Callable[[], Array]
"""Gives what has arrived, with NaN for lost samples. Raises OSError once the link is gone."""

# Half a minute of a live board.
_MOST_WAITING = 250
# The NaN of a silence stays this far behind the clock, so that the counter can settle its exact length.
_FILL_LAG_S = 0.3
_MOST_FILL_S = 600
# The link counts as losing packets until this much signal has come whole. After a relapse it takes longer, so
# that a steady small loss is one piece of news.
_WHOLE_S, _WHOLE_AFTER_RELAPSE_S = 1.0, 10.0


class SettingsChangedError(Exception):
    """Raised by a pull whose board is well, but must be connected afresh."""


class LiveBoard(Protocol):
    """An amplifier, or a stream from one, that can be connected again and again."""

    name: str
    driver: str
    rate_hz: float
    n_channels: int
    channels: tuple[str, ...] | None
    counter_turn: int
    """The samples in which its packet counter comes round, or 0 where it has none that we know."""

    def connect(self) -> AbstractContextManager[Pull]:
        """Starts the stream, or raises VelleError with the cause and the cure."""


class Arrival(NamedTuple):
    """Samples and the monotonic time at which they arrived, or else a change of the link."""

    link: Link
    samples_uv: Array | None = None
    at_s: float = 0.0
    n_received: int = 0
    """All of the receiver's samples up to the last of these."""


class Receiver:
    """The thread that reads a board, notices when it falls silent, and connects to it again.

    It runs from `start` to `stop`. With `wait` it connects in its thread, and otherwise at once, or raises.
    """

    def __init__(self, board: LiveBoard, wait: bool) -> None:
        self._board = board
        self.arrivals: queue.SimpleQueue[Arrival] = queue.SimpleQueue()
        self._n_received = 0
        self.n_extra = 0
        """How many more samples the run loop has had than were received, which tells where its steps end."""
        self.n_steps = 1
        """How many are fetched at a time."""
        self._stopping = threading.Event()
        self._connection = ExitStack()
        self._pull = None if wait else self._connect()
        self.problem = ""
        """Why there is no stream, with the cure."""
        self._patience_s = RECONNECT_S
        self._link: Link = "reconnecting" if wait else "up"
        self._thread = threading.Thread(target=self._run, name="board", daemon=True)

    def start(self) -> None:
        if self._thread.ident is None and not self._stopping.is_set():
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.ident is not None:
            self._thread.join()
        self._connection.close()

    def _connect(self) -> Pull:
        try:
            return self._connection.enter_context(self._board.connect())
        except OSError as error:
            raise VelleError(f"The link to {self._board.name} broke ({error}). Plug it in again.") from error

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with self._connection:
                    self._receive(self._pull or self._connect())
            except SettingsChangedError:
                pass
            except VelleError as error:
                self._explain(str(error))
            except OSError:
                self._explain(f"{self._board.name} was unplugged, or its stream has closed.")
            except Exception as error:  # The wearer can't restart us, whatever a driver may raise.
                self._explain(f"The driver of {self._board.name} failed: {error!r}.")
            self._pull = None
            self._tell(Arrival("reconnecting"))
            self._stopping.wait(RETRY_S)

    def _receive(self, pull: Pull) -> None:
        silent_s, wait_s, n_hurried = 0.0, 0.0, _HURRIED_POLLS
        while not self._stopping.is_set():
            asked_s = time.monotonic()
            if wait_s:
                time.sleep(wait_s)
            samples_uv = pull()
            now_s, n_samples = time.monotonic(), samples_uv.shape[1]
            # Time in which this machine was too busy to listen says nothing about the board.
            unfilled_s = min(now_s - asked_s, wait_s + POLL_S / 2) - n_samples / self._board.rate_hz
            self._n_received += n_samples
            n_hurried = _HURRIED_POLLS if n_samples >= _HURRY_FROM_SAMPLES else max(n_hurried - 1, 0)
            wait_s = self._next_wait_s(n_samples, n_hurried > 0)
            if n_samples:
                silent_s, self.problem, self._patience_s = max(unfilled_s, 0.0), "", RECONNECT_S
                self._tell(Arrival("up", samples_uv, now_s, self._n_received))
                continue
            silent_s += unfilled_s
            if silent_s >= STALL_S and self._link == "up":
                self._tell(Arrival("stalled"))
            if silent_s >= self._patience_s:
                self._patience_s = min(2 * self._patience_s, _MOST_PATIENCE_S)
                raise VelleError(f"{self._board.name} sends nothing. Check that it is switched on and in range.")

    def _next_wait_s(self, n_samples: int, hurried: bool) -> float:
        rate_hz = self._board.rate_hz
        if n_samples >= _BACKLOG_S * rate_hz:
            return 0.0
        if hurried or not n_samples:
            return _HURRIED_POLL_S if hurried else POLL_S
        return self.n_steps * STEP_S - (self._n_received + self.n_extra) / rate_hz % STEP_S + _LATE_S

    def _tell(self, arrival: Arrival) -> None:
        """Waits while the queue is full, which holds back an emulator that is faster than the run loop."""
        if arrival.samples_uv is None and arrival.link == self._link:
            return
        self._link = arrival.link
        while self.arrivals.qsize() >= _MOST_WAITING and not self._stopping.wait(_HURRIED_POLL_S):
            pass
        self.arrivals.put(arrival)

    def _explain(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            log.warning("%s Velle keeps trying.", problem)


@runtime_checkable
class MeasuresImpedance(Protocol):
    """A board that can drive a test current through its electrodes."""

    def measure_impedance(self) -> list[float]:
        """Called while the board is not connected."""


@runtime_checkable
class PowersPins(Protocol):
    """A board that can switch off the pins that have no electrode, where they would float and add noise."""

    def use_rows(self, rows: Collection[int]) -> None: ...


class LiveSource:
    """Reads its board from the first `read` on, so that the pins can be chosen before the stream starts."""

    live = True

    def __init__(self, board: LiveBoard, wait: bool, rail_uv: float = math.inf) -> None:
        self.rail_uv = rail_uv
        self.name, self.driver = board.name, board.driver
        self.rate_hz, self.n_channels, self.channels = board.rate_hz, board.n_channels, board.channels
        self.link: Link = "reconnecting" if wait else "up"
        self._board = board
        self._receiver = Receiver(board, wait)
        self._heard_s = time.monotonic()
        self._silent = wait
        self._n_given = self._n_filled = 0
        self._whole_s, self._needed_s = math.inf, _WHOLE_S

    @property
    def problem(self) -> str | None:
        """Why the board can't be reached, with the cure."""
        return self._receiver.problem or None

    def use_rows(self, rows: Collection[int]) -> None:
        """Switches the other pins off, where the board can. Once it streams, a change costs a reconnection."""
        if isinstance(self._board, PowersPins):
            self._board.use_rows(rows)

    def set_relaxed(self, relaxed: bool) -> None:
        """While relaxed, two steps are fetched at a time. That nearly halves the load, and delays every other step."""
        self._receiver.n_steps = 2 if relaxed else 1

    def read(self) -> Array:
        self._receiver.start()
        try:
            arrival = self._receiver.arrivals.get(timeout=STEP_S if self._silent else 2.5 * STEP_S)
        except queue.Empty:
            return self._fill(self._n_since_heard(time.monotonic() - _FILL_LAG_S) if self._silent else 0)
        if (samples_uv := arrival.samples_uv) is None:
            self.link, self._silent = arrival.link, True
            return self._fill(1)
        samples_uv = self._end_silence(samples_uv, arrival.at_s) if self._silent else self._watch(samples_uv)
        self._heard_s, self._receiver.n_extra = arrival.at_s, self._n_given - arrival.n_received
        return samples_uv

    def measure_impedance(self) -> list[float] | None:
        if not isinstance(self._board, MeasuresImpedance):
            return None
        self._receiver.stop()
        try:
            ohms = self._board.measure_impedance()
        except (VelleError, OSError) as error:
            log.warning("Can't measure impedance. %s", error)
            ohms = None
        # What was not yet read joins the gap, whose length is then told by the clock.
        self._silent = True
        try:
            self._receiver = Receiver(self._board, wait=False)
        except VelleError:
            self._receiver, self.link = Receiver(self._board, wait=True), "reconnecting"
        return ohms

    def close(self) -> None:
        self._receiver.stop()

    def _n_since_heard(self, now_s: float) -> int:
        return round((now_s - self._heard_s) * self.rate_hz)

    def _fill(self, n_in_all: int) -> Array:
        """The NaN that brings this silence to so many samples."""
        n_more = max(n_in_all - self._n_filled, 0)
        self._n_filled += n_more
        filled_uv = np.full((self.n_channels, min(n_more, round(_MOST_FILL_S * self.rate_hz))), np.nan)
        self._n_given += filled_uv.shape[1]
        return filled_uv

    def _end_silence(self, samples_uv: Array, at_s: float) -> Array:
        n_counted = int(np.isfinite(samples_uv).any(axis=0).argmax())
        samples_uv = samples_uv[:, n_counted:]
        n_lost = max(self._n_since_heard(at_s - POLL_S), 1)
        if self.link == "stalled" and (turn := self._board.counter_turn):
            # The counter gives the loss to the sample, and the clock says how often it came round.
            n_lost = n_counted + turn * max(round((n_lost - n_counted) / turn), 0)
        filled_uv = self._fill(n_lost)
        self.link, self._silent, self._n_filled, self._whole_s = "up", False, 0, math.inf
        return np.hstack([filled_uv, self._watch(samples_uv)])

    def _watch(self, samples_uv: Array) -> Array:
        self._n_given += samples_uv.shape[1]
        if math.isnan(sum(samples_uv[0].tolist())) and np.isnan(samples_uv).all(axis=0).any():
            if self._whole_s >= self._needed_s:
                self._needed_s = _WHOLE_AFTER_RELAPSE_S if self._whole_s < _WHOLE_AFTER_RELAPSE_S else _WHOLE_S
            self._whole_s = 0.0
        else:
            self._whole_s += samples_uv.shape[1] / self.rate_hz
        self.link = "losing packets" if self._whole_s < self._needed_s else "up"
        return samples_uv
