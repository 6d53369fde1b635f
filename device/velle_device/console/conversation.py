"""A page's WebSocket, from its greeting until it goes."""

import asyncio
import getpass
import itertools
import shlex
import socket
from collections.abc import Coroutine
from pathlib import Path

import msgspec
from aiohttp import WSMsgType, web
from msgspec import Struct

from velle_device.console.hub import Hub
from velle_device.console.page_socket import PageSocket
from velle_device.console.requests import Answer, Request
from velle_device.recorder.cues import CALIBRATIONS, Calibration
from velle_shared.bundle.members import MOST_BYTES
from velle_shared.errors import VelleError

_MOST_PAGES = 32
_MOST_JOBS = 256
# Room for the largest phrase board.
_LONGEST_REQUEST = 4_000_000
# A phone that has left the Wi-Fi says no goodbye. It is dropped after one and a half times this.
_HEARTBEAT_S = 15.0
# Left alone, the kernel would queue a minute of old signal ahead of a cue for a page on slow Wi-Fi.
_SEND_BUFFER_BYTES = 32_000


class Hello(Struct, frozen=True, tag="hello"):
    page: int
    simulated: bool
    can_train: bool
    target: str
    """This device, as `velle pull` and `velle flash` name it, quoted for a shell."""
    tasks: dict[str, Calibration]
    most_model_bytes: int


class _Asked(Struct, frozen=True):
    id: int
    request: msgspec.Raw


class Conversations:
    def __init__(self, hub: Hub, simulated: bool) -> None:
        self._hub, self._simulated = hub, simulated
        self._numbers = itertools.count(1)
        # A job belongs to the console and not to its page, so that training outlives a phone that sleeps.
        self._jobs: set[asyncio.Task[None]] = set()

    async def hold(self, request: web.Request) -> web.StreamResponse:
        if len(self._hub.pages) >= _MOST_PAGES:
            raise web.HTTPServiceUnavailable(text="Too many pages are open. Close one.")
        # Compressing the signal for each page would cost a Pi more than the Wi-Fi saves.
        line = web.WebSocketResponse(heartbeat=_HEARTBEAT_S, max_msg_size=_LONGEST_REQUEST, compress=False)
        await line.prepare(request)
        if connection := request.get_extra_info("socket"):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        number = next(self._numbers)
        hello = Hello(number, self._simulated, self._hub.trainer.available, self._target(), CALIBRATIONS, MOST_BYTES)
        await line.send_frame(msgspec.json.encode(hello), WSMsgType.TEXT)
        page = self._hub.pages[number] = PageSocket(line)
        delivery = asyncio.create_task(page.deliver())
        self._hub.show()
        try:
            async for message in line:
                if message.type != WSMsgType.TEXT or len(self._jobs) >= _MOST_JOBS:
                    break
                self._start(self._answer(msgspec.json.decode(message.data, type=_Asked), number, page))
        except (msgspec.DecodeError, RecursionError):
            pass
        finally:
            del self._hub.pages[number]
            self._hub.stage.stop(number)
            delivery.cancel()
        return line

    async def end_jobs(self) -> None:
        for job in self._jobs:
            job.cancel()
        await asyncio.gather(*self._jobs, return_exceptions=True)

    def _start(self, work: Coroutine[None, None, None]) -> None:
        job = asyncio.create_task(work)
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)

    async def _answer(self, asked: _Asked, number: int, page: PageSocket) -> None:
        try:
            answer = Answer(asked.id, await self._hub.obey(msgspec.json.decode(asked.request, type=Request), number))
        except (msgspec.DecodeError, UnicodeError) as error:
            answer = Answer(asked.id, error=f"The console can't use that ({error}). Change it, or reload the page.")
        except (VelleError, OSError) as error:
            answer = Answer(asked.id, error=str(error))
        page.tell(msgspec.json.encode(answer))

    def _target(self) -> str:
        machine = socket.gethostname()
        login = f"{getpass.getuser()}@{machine if '.' in machine else f'{machine}.local'}"
        return shlex.quote(login if self._hub.home == Path.home() / ".velle" else f"{login}:{self._hub.home}")
