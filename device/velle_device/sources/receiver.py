"""The thread that reads a board, notices when it falls silent, and connects to it again."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import NamedTuple, Protocol

from velle_device.sources.source import Link
from velle_shared.errors import VelleError
from velle_shared.stage import STEP_S, Array

log = logging.getLogger(__name__)

# Each look costs about 0.4 ms however little has come, since it starts with cold caches.
POLL_S = STEP_S / 2
# Longer than any burst, and shorter than the 1.02 s in which a Cyton's counter comes round and hides a loss.
STALL_S = 0.9
# A board that has been switched off and on again waits to be started.
RECONNECT_S = 3.0
# Some headsets take longer to begin, so each connection that brings nothing doubles the wait, up to this.
_MOST_PATIENCE_S = 24.0
RETRY_S = 0.5

Pull = Callable[[], Array]
"""Waits about `POLL_S` and gives what has arrived, with NaN for lost samples. Raises OSError once the link is gone."""


class SettingsChangedError(Exception):
    """Raised by a pull whose board is well, but must be connected afresh."""


class LiveBoard(Protocol):
    name: str
    driver: str
    rate_hz: float
    n_channels: int
    channels: tuple[str, ...] | None
    counter_turn: int
    """The samples in which its packet counter comes round, or 0 where it has none that we know."""

    def connect(self) -> AbstractContextManager[Pull]:
        """Starts the stream, or raises VelleError with the cause and the cure."""


class News(NamedTuple):
    """Samples and the monotonic time at which they arrived, or else a change of the link."""

    link: Link
    samples_uv: Array | None = None
    at_s: float = 0.0


class Receiver:
    """Runs from `start` to `stop`. With `wait` it connects in its thread, and otherwise at once, or raises."""

    def __init__(self, board: LiveBoard, news: queue.Queue[News], wait: bool) -> None:
        self._board, self._news = board, news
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
            self._tell(News("reconnecting"))
            self._stopping.wait(RETRY_S)

    def _receive(self, pull: Pull) -> None:
        silent_s = 0.0
        while not self._stopping.is_set():
            asked_s = time.monotonic()
            samples_uv = pull()
            if samples_uv.shape[1]:
                silent_s, self.problem, self._patience_s = 0.0, "", RECONNECT_S
                self._tell(News("up", samples_uv, time.monotonic()))
                continue
            # Time in which this machine was too busy to listen says nothing about the board.
            silent_s += min(time.monotonic() - asked_s, 1.5 * POLL_S)
            if silent_s >= STALL_S and self._link == "up":
                self._tell(News("stalled"))
            if silent_s >= self._patience_s:
                self._patience_s = min(2 * self._patience_s, _MOST_PATIENCE_S)
                raise VelleError(f"{self._board.name} sends nothing. Check that it is switched on and in range.")

    def _tell(self, news: News) -> None:
        """Waits while the queue is full, which holds back an emulator that is faster than the run loop."""
        if news.samples_uv is None and news.link == self._link:
            return
        self._link = news.link
        while not self._stopping.is_set():
            with suppress(queue.Full):
                self._news.put(news, timeout=POLL_S)
                return

    def _explain(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            log.warning("%s Velle keeps trying.", problem)
