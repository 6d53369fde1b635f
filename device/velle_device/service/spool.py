"""Standard output and the log for the run loop, which must never wait for a reader."""

import errno
import logging
import os
import select
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import msgspec

from velle_shared.core.errors import VelleError

# Some hours of a scan's prompts.
_MOST_LINES = 10_000
_LAST_LINES_S = 2.0


class Spool:
    """Writes lines on a thread of its own. While it is `lossy`, a reader that is far behind misses the oldest."""

    def __init__(self, descriptor: int, stopping: Callable[[], bool], lossy: bool = False) -> None:
        self._descriptor, self._stopping = descriptor, stopping
        self.lossy = lossy
        self._lines: deque[bytes | None] = deque()
        self._changed = threading.Condition()
        self._error: OSError | None = None
        self._thread = threading.Thread(target=self._run, name="spool", daemon=True)
        self._thread.start()

    @property
    def ended(self) -> bool:
        """A line that had to arrive could not."""
        return self._error is not None and not self.lossy

    def print_json(self, value: object) -> None:
        self._add(msgspec.json.encode(value) + b"\n")

    def write(self, text: str) -> None:
        self._add(text.encode(errors="backslashreplace"))

    def close(self) -> None:
        """Waits for the reader, but only a moment if lines may be lost or the program has been told to stop."""
        self._add(None)
        until_s = time.monotonic() + _LAST_LINES_S
        while self._thread.is_alive() and not ((self.lossy or self._stopping()) and time.monotonic() > until_s):
            self._thread.join(0.1)
        if self._error and self.ended and self._error.errno != errno.EPIPE:
            raise VelleError(f"Can't write to standard output: {self._error.strerror}. Send it somewhere else.")

    def _add(self, line: bytes | None) -> None:
        with self._changed:
            if self.lossy and len(self._lines) >= _MOST_LINES:
                self._lines.popleft()
            self._lines.append(line)
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                line = self._lines.popleft()
            if line is None:
                return
            try:
                self._write_whole(line)
            except OSError as error:
                self._error = error

    def _write_whole(self, line: bytes) -> None:
        while line:
            try:
                line = line[os.write(self._descriptor, line) :]
            except BlockingIOError:
                select.select([], [self._descriptor], [])


@contextmanager
def spooled_output(stopping: Callable[[], bool]) -> Iterator[Spool]:
    """Yields standard output's spool, and meanwhile gives the log one too."""
    (handler,) = logging.getLogger("velle_device").handlers
    assert isinstance(handler, logging.StreamHandler)
    with closing(Spool(sys.stderr.fileno(), stopping, lossy=True)) as log:
        stream = handler.setStream(log)
        try:
            with closing(Spool(sys.stdout.fileno(), stopping)) as out:
                yield out
        finally:
            handler.setStream(stream)
