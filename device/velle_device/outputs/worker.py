"""Runs one output on its own thread, so that it can hold up neither the run loop nor another output."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from velle_device.outputs.output import STALE_S, DeviceState, Output, Phrase, Settings, TakesPhrases, TakesState
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command

# The tries slow down as an outage goes on, for some cost a library's whole import.
_QUICK_RETRY_S, _SLOW_RETRY_S, _QUICK_TRIES = 1.0, 5.0, 15
_CHECK_S = 0.25
_MOST_WAITING = 64
# A phrase may wait its turn while a keyboard types the one before.
_PHRASE_STALE_S = 10.0
# Typing must end, with its key released, before the process does.
_LAST_WORDS_S = 0.5

_Item = TypeVar("_Item")


class Worker:
    """Opens an output, feeds it fresh commands, times its holds, and opens it again when it dies."""

    def __init__(self, settings: Settings, state: DeviceState, report: Callable[[str | None], None]) -> None:
        self._settings = settings
        self._report = report
        self._waiting: deque[tuple[Command, float]] = deque(maxlen=_MOST_WAITING)
        self._phrases: deque[tuple[Phrase, float]] = deque(maxlen=_MOST_WAITING)
        self._state = state
        self._states: deque[DeviceState] = deque(maxlen=_MOST_WAITING)
        self._wake = threading.Event()
        self._releasing = threading.Event()
        self._closing = threading.Event()
        self._opened = threading.Event()
        self._tried = threading.Event()
        self._busy_since_s = math.inf
        self._closed_s = math.inf
        self._n_tries = 0
        self._thread = threading.Thread(target=self._run, name=settings.name, daemon=True)
        self._thread.start()

    @property
    def works(self) -> bool:
        """Whether the output is open, and has passed a check since."""
        return self._opened.is_set() and not self._n_tries

    def wait_for_first_try(self, until_s: float) -> None:
        self._tried.wait(max(0.0, until_s - time.monotonic()))

    def send(self, command: Command) -> None:
        now_s = time.monotonic()
        if now_s - self._busy_since_s > STALE_S:
            self._report("It does not respond, so its commands are dropped.")
        self._waiting.append((command, now_s + STALE_S))
        self._wake.set()

    def say(self, phrase: Phrase) -> None:
        if self._opened.is_set():
            self._phrases.append((phrase, time.monotonic() + _PHRASE_STALE_S))
            self._wake.set()

    def follow(self, state: DeviceState) -> None:
        self._state = state
        self._states.append(state)
        self._wake.set()

    def release(self) -> None:
        self._waiting.clear()
        self._releasing.set()
        self._wake.set()

    def close(self) -> None:
        self._closed_s = time.monotonic()
        self._closing.set()
        self._wake.set()

    def join(self, until_s: float) -> None:
        """Waits for a closed output to let go. One that is not open has nothing to let go of, or to deliver to."""
        if self._opened.is_set() or self._waiting:
            self._thread.join(max(0.0, until_s - time.monotonic()))

    def _run(self) -> None:
        while True:
            try:
                self._serve_once()
            except Exception as error:  # Each library has errors of its own, and none may end the retries.
                self._report(_explain(error))
            self._busy_since_s = math.inf
            self._tried.set()
            if self._closing.wait(_QUICK_RETRY_S if self._n_tries <= _QUICK_TRIES else _SLOW_RETRY_S):
                return

    def _serve_once(self) -> None:
        self._busy_since_s = time.monotonic()
        self._n_tries += 1
        output = self._settings.open()
        self._phrases.clear()
        self._states.clear()
        self._states.append(self._state)
        self._opened.set()
        self._tried.set()
        try:
            self._serve(output)
        finally:
            for end in (output.release, output.close):
                with suppress(Exception):
                    end()
            self._opened.clear()

    def _tell_states(self, output: Output) -> None:
        while self._states:
            state = self._states.popleft()
            if isinstance(output, TakesState):
                output.follow(state)

    def _serve(self, output: Output) -> None:
        held_until_s = math.inf
        while True:
            self._wake.clear()
            closing = self._closing.is_set()
            self._busy_since_s = time.monotonic()
            if self._releasing.is_set() or self._busy_since_s >= held_until_s:
                self._releasing.clear()
                output.release()
                held_until_s = math.inf
            self._tell_states(output)
            trouble = output.check()
            self._n_tries = 0
            if fresh := _next_fresh(self._waiting):
                # One hold at a time: left must end before right begins.
                output.release()
                output.send(*fresh)
                held_until_s = time.monotonic() + (self._settings.hold_s or math.inf)
            elif held_until_s == math.inf and (said := _next_fresh(self._phrases)):
                if isinstance(output, TakesPhrases):
                    # Typing takes a while, and is not a hang.
                    self._busy_since_s = math.inf
                    output.say(said[0], lambda: time.monotonic() > self._closed_s + _LAST_WORDS_S)
            elif closing:
                return
            self._busy_since_s = math.inf
            self._report(trouble)
            if not (self._waiting or closing or (self._phrases and held_until_s == math.inf)):
                self._wake.wait(min(_CHECK_S, held_until_s - time.monotonic()))


def _next_fresh(waiting: deque[tuple[_Item, float]]) -> tuple[_Item, float] | None:
    with suppress(IndexError):
        while True:
            item, stale_at_s = waiting.popleft()
            if time.monotonic() <= stale_at_s:
                return item, stale_at_s
    return None


def _explain(error: Exception) -> str:
    if isinstance(error, VelleError):
        return str(error)
    return f"{str(error).rstrip('.') or type(error).__name__}. Check its settings and its connection."
