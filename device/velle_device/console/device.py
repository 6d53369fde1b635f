"""The console's one connection to the running device, however many pages are open.

Where no device is running, the console starts one of its own.
"""

import asyncio
import logging
import sys
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import msgspec

from velle_device.control.client import connect
from velle_device.control.protocol import Reply, Request, Status, Watch
from velle_device.core.program import MISTAKE
from velle_device.core.refusal import Refusal
from velle_shared.core.errors import VelleError

_RETRY_S = 0.1
_RESTART_S = 2.0
_LOOK_AGAIN_S = 0.5
# Enough to close a recording and finish a phrase.
_STOP_S = 10.0
_LONGEST_LINE = 4_000_000

_log = logging.getLogger(__name__)


class DeviceAwayError(Refusal):
    """A request found no device."""

    def __init__(self) -> None:
        super().__init__("The device is not running, so that was not done. Try again when it is back.")


class DeviceRefusedError(Exception):
    """The console's own device would not start, and has said why."""


class Listener(Protocol):
    """Takes what the device sends unasked."""

    def on_line(self, kind: str, t: float, line: bytes) -> None:
        """The line is undecoded, since pages take it as it is."""

    def on_lost(self) -> None: ...


class _Heading(msgspec.Struct):
    """As much of a line as it takes to pass it on."""

    type: str
    t: float = 0.0


class Device:
    """The client of the device in a home folder. Replies come in the order of their requests."""

    def __init__(self, home: Path, listener: Listener) -> None:
        self.home, self._listener = home, listener
        self._writer: asyncio.StreamWriter | None = None
        self._waiting: deque[asyncio.Future[Reply | None]] = deque()
        self.status: Status | None = None
        """The latest, or None while the device is away."""
        self.answered = asyncio.Event()

    async def ask(self, request: Request) -> Status:
        reply = await self._send(request)
        if reply is None:
            raise DeviceAwayError
        return reply.checked()

    def tell(self, request: Request) -> None:
        """For what needs no reply, and is moot if the device is away."""
        with suppress(DeviceAwayError):
            self._send(request)

    async def keep_attached(self) -> None:
        """A service that goes is only waited for: it is restarting, and would find its board taken."""
        while True:
            if not await self._attach():
                await asyncio.sleep(_LOOK_AGAIN_S)

    async def keep_running(self, flags: Sequence[str]) -> None:
        """Attaches to the device that is running, or else starts one with these flags, again whenever it ends."""
        if self._is_running():
            _log.info("Attached to the device that is running.%s", " Its source and model stay." if flags else "")
            await self.keep_attached()
        reached = False
        while True:
            child = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "velle_device", "run", "--wait", f"--home={self.home}", *flags),
                stdin=asyncio.subprocess.DEVNULL,
                stdout=asyncio.subprocess.DEVNULL,
            )
            try:
                while child.returncode is None or self._is_running():
                    reached |= await self._attach()
            finally:
                await _stop(child)
            if not reached and child.returncode == MISTAKE:
                raise DeviceRefusedError
            if not reached:
                raise VelleError(
                    f"The device ended (status {child.returncode}) before the console could reach it. "
                    "Give it a board, or a file that plays for longer."
                )
            await asyncio.sleep(_RESTART_S)

    async def _attach(self) -> bool:
        reached = await self._listen()
        self._listener.on_lost()
        await asyncio.sleep(_RETRY_S)
        return reached

    def _is_running(self) -> bool:
        connection = connect(self.home)
        if connection:
            connection.close()
        return connection is not None

    async def _listen(self) -> bool:
        """Listens until the device goes. False at once where none is running."""
        connection = connect(self.home)
        if connection is None:
            return False
        reader, self._writer = await asyncio.open_unix_connection(sock=connection, limit=_LONGEST_LINE)
        self._send(Watch())
        try:
            while (line := await reader.readline()).endswith(b"\n"):
                self._take(line)
        except OSError:
            pass
        except ValueError as error:
            raise VelleError(f"The running device speaks another version of Velle ({error}). Restart it.") from error
        finally:
            self._writer.close()
            self._writer = self.status = None
            while self._waiting:
                self._settle(None)
        return True

    def _send(self, request: Request) -> asyncio.Future[Reply | None]:
        if self._writer is None:
            raise DeviceAwayError
        self._writer.write(msgspec.json.encode(request) + b"\n")
        self._waiting.append(asyncio.get_running_loop().create_future())
        return self._waiting[-1]

    def _take(self, line: bytes) -> None:
        heading = msgspec.json.decode(line, type=_Heading)
        if heading.type == "reply":
            reply = msgspec.json.decode(line, type=Reply)
            self.status = reply.status
            self.answered.set()
            self._settle(reply)
        else:
            self._listener.on_line(heading.type, heading.t, line)

    def _settle(self, reply: Reply | None) -> None:
        asked = self._waiting.popleft()
        if not asked.cancelled():
            asked.set_result(reply)


async def _stop(child: asyncio.subprocess.Process) -> None:
    with suppress(ProcessLookupError):
        child.terminate()
        try:
            await asyncio.wait_for(child.wait(), _STOP_S)
        except TimeoutError:
            child.kill()
            await child.wait()
