"""One thread that says things in order. A fleeting one, such as a prompt, gives way to anything newer."""

import logging
import os
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from velle_shared.core.errors import VelleError

_log = logging.getLogger(__name__)
_MOST_WAITING = 1000
_CLOSING_S = 10.0
_GRACE_S = 2.0


class SpeechQueue:
    """The voice's queue, and the program that is sounding now."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[tuple[Callable[[], None], bool, float]] = deque(maxlen=_MOST_WAITING)
        self._thread: threading.Thread | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._fleeting = self._cut = self._closing = False
        self._busy_since_s: float | None = None
        self._takes_s = 0.0

    @property
    def was_cut(self) -> bool:
        """Whether the work under way has been cut short."""
        return self._cut

    @property
    def stalled(self) -> bool:
        """No work has come to its end, uncut, for longer than the work under way should take."""
        since_s = self._busy_since_s
        return since_s is not None and time.monotonic() > since_s + self._takes_s + _GRACE_S

    def add(self, work: Callable[[], None], fleeting: bool = False, takes_s: float = 0.0) -> None:
        with self._changed:
            if self._closing:
                return
            self._drop_fleeting()
            self._waiting.append((work, fleeting, takes_s))
            self._changed.notify()
            if not self._thread:
                self._thread = threading.Thread(target=self._work, name="voice", daemon=True)
                self._thread.start()

    def run(self, program: Sequence[str], content: bytes, timeout_s: float) -> None:
        """Runs a program until it ends or the work is cut short. Raises if it fails, complains or hangs."""
        # In its own session, Ctrl-C does not reach it, and the phrase is finished.
        with subprocess.Popen(
            program, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True
        ) as process:
            with self._changed:
                self._process = process
                if self._cut:
                    process.kill()
            try:
                errors = process.communicate(content, timeout_s)[1].decode(errors="replace").strip()
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                raise VelleError(f"{Path(program[0]).name} hung for {timeout_s:.0f} s.") from None
        last_line = errors.rpartition("\n")[2]
        # With no sound card, espeak-ng complains and yet ends well.
        if not self._cut and (process.returncode or "error" in last_line.lower()):
            complaint = last_line or f"{Path(program[0]).name} ended with status {process.returncode}"
            raise VelleError(f"The speaker may be silent ({complaint}). Check the sound output, or use --wav-dir.")

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._drop_fleeting()
            self._changed.notify()
        if self._thread:
            self._thread.join(_CLOSING_S)
        with self._changed:
            if self._waiting:
                _log.warning("Stopped with %d phrases not yet said.", len(self._waiting))
            self._waiting.clear()
            self._cut_short()

    def _drop_fleeting(self) -> None:
        if self._waiting and self._waiting[-1][1]:
            self._waiting.pop()
        if self._fleeting:
            self._cut_short()

    def _cut_short(self) -> None:
        self._cut = True
        if self._process:
            self._process.kill()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    return
                work, self._fleeting, self._takes_s = self._waiting.popleft()
                self._busy_since_s = self._busy_since_s or time.monotonic()
                self._process, self._cut = None, False
            try:
                work()
            except Exception:  # Whatever one piece of work raises, the next phrase must still be said.
                _log.exception("The voice left out a piece of work.")
            if not (self._cut and self._waiting):
                self._busy_since_s = None
