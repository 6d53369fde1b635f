"""The console's one connection to the running device, however many pages are open."""

import asyncio
from collections import deque
from collections.abc import Callable
from pathlib import Path

import msgspec

from velle_device.link.client import connect
from velle_device.link.protocol import Reply, Request, Status, Watch
from velle_shared.errors import VelleError
from velle_shared.pipeline import Command

_LONGEST_LINE = 4_000_000
_GONE = "The device is not running. The console goes on as soon as it is back."


class _Heading(msgspec.Struct):
    type: str
    t: float = 0.0


class Device:
    """`on_tick` gets each step's time and its line, undecoded, since pages take it as it is."""

    def __init__(
        self, home: Path, on_tick: Callable[[float, bytes], None], on_command: Callable[[Command], None]
    ) -> None:
        self.home = home
        self._on_tick, self._on_command = on_tick, on_command
        self._writer: asyncio.StreamWriter | None = None
        self._waiting: deque[asyncio.Future[Reply | None]] = deque()
        self.status: Status | None = None
        """The latest, or None while the device is away."""
        self.answered = asyncio.Event()

    def is_running(self) -> bool:
        connection = connect(self.home)
        if connection:
            connection.close()
        return connection is not None

    async def attend(self) -> bool:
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

    async def ask(self, request: Request) -> Status:
        reply = await self._send(request)
        if reply is None or reply.error:
            raise VelleError(reply.error if reply else _GONE)
        return reply.status

    def _send(self, request: Request) -> asyncio.Future[Reply | None]:
        if self._writer is None:
            raise VelleError(_GONE)
        self._writer.write(msgspec.json.encode(request) + b"\n")
        self._waiting.append(asyncio.get_running_loop().create_future())
        return self._waiting[-1]

    def _take(self, line: bytes) -> None:
        heading = msgspec.json.decode(line, type=_Heading)
        if heading.type == "tick":
            self._on_tick(heading.t, line)
        elif heading.type == "command":
            self._on_command(msgspec.json.decode(line, type=Command))
        elif heading.type == "reply":
            reply = msgspec.json.decode(line, type=Reply)
            self.status = reply.status
            self.answered.set()
            self._settle(reply)

    def _settle(self, reply: Reply | None) -> None:
        asked = self._waiting.popleft()
        if not asked.cancelled():
            asked.set_result(reply)
