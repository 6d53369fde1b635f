"""The console's web application: the page's files, downloads and uploads, and each page's WebSocket."""

import asyncio
import getpass
import itertools
import shlex
import socket
from collections.abc import Coroutine
from pathlib import Path
from urllib.parse import quote

import msgspec
from aiohttp import WSMsgType, web
from msgspec import Struct

from velle_device.console.guard import Guard
from velle_device.console.hub import Hub, PageSocket
from velle_device.console.recordings import find_recording
from velle_device.console.requests import Answer, Request
from velle_device.language import _, catalogue, current_language
from velle_device.recorder.cues import CALIBRATIONS, Calibration
from velle_device.store.models import ModelStore
from velle_shared.bundle.members import MOST_BYTES
from velle_shared.errors import VelleError

_PAGE = Path(__file__).with_name("page")
# A machine's own table of types may lack one, and a browser refuses a module that comes as plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LONGEST_NAME = 200
_MOST_PAGES = 32
_MOST_JOBS = 256
# Room for the largest phrase board.
_LONGEST_REQUEST = 4_000_000
# A phone that has left the Wi-Fi says no goodbye. It is dropped after one and a half times this.
_HEARTBEAT_S = 15.0
# Left alone, the kernel would queue a minute of old signal ahead of a cue for a page on slow Wi-Fi.
_SEND_BUFFER_BYTES = 32_000


class Hello(Struct, frozen=True, tag="hello"):
    """The first message to a page."""

    page: int
    simulated: bool
    can_train: bool
    target: str
    """This device, as `velle pull` and `velle flash` name it, quoted for a shell."""
    tasks: dict[str, Calibration]
    most_model_bytes: int


class _Asked(Struct, frozen=True):
    """A request, and the number that its answer will carry."""

    id: int
    request: msgspec.Raw


class PageSessions:
    """Holds each page's WebSocket, from its greeting until it goes."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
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
        simulated = self._hub.simulated is not None
        hello = Hello(number, simulated, self._hub.trainer.available, self._target(), CALIBRATIONS, MOST_BYTES)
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
            self._hub.leave(number)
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
            answer = Answer(
                asked.id,
                error=_("The console can't use that ({error}). Change it, or reload the page.").format(error=error),
            )
        except (VelleError, OSError) as error:
            answer = Answer(asked.id, error=str(error))
        page.tell(msgspec.json.encode(answer))

    def _target(self) -> str:
        machine = socket.gethostname()
        login = f"{getpass.getuser()}@{machine if '.' in machine else f'{machine}.local'}"
        return shlex.quote(login if self._hub.home == Path.home() / ".velle" else f"{login}:{self._hub.home}")


def make_app(hub: Hub, sessions: PageSessions, guard: Guard) -> web.Application:
    home = hub.home
    files = {f"/{path.relative_to(_PAGE).as_posix()}": path for path in _PAGE.rglob("*") if path.suffix in _TYPES}
    files["/"] = files.pop("/index.html")

    async def send_page(request: web.Request) -> web.Response:
        path = files[request.path]
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    async def send_texts(request: web.Request) -> web.Response:
        language = current_language()
        return web.json_response({"language": language, "texts": await asyncio.to_thread(catalogue, language, home)})

    async def send_recording(request: web.Request) -> web.FileResponse:
        try:
            path = find_recording(home, request.match_info["file"])
        except VelleError as error:
            raise web.HTTPNotFound(text=str(error)) from error
        saved_as = f"attachment; filename*=UTF-8''{quote(path.name, safe='')}"
        headers = {"Content-Type": "application/octet-stream", "Content-Disposition": saved_as}
        return web.FileResponse(path, headers=headers)

    async def take_model(request: web.Request) -> web.Response:
        name = request.query.get("name", "")[-_LONGEST_NAME:] or "uploaded.velle"
        too_large = web.Response(status=413, text=f"{name} is over {MOST_BYTES // 10**6} MB, so it is no Velle model.")
        if (request.content_length or 0) > MOST_BYTES:
            return too_large
        try:
            entry = await asyncio.to_thread(ModelStore(home).install, await request.read(), name)
        except web.HTTPRequestEntityTooLarge:
            return too_large
        except VelleError as error:
            return web.Response(status=422, text=str(error))
        return web.Response(text=f"{entry.name} is installed and in use.")

    app = web.Application(client_max_size=MOST_BYTES)
    app.add_routes(web.get(route, send_page) for route in files)
    app.router.add_get("/texts.json", send_texts)
    app.router.add_get("/socket", sessions.hold)
    app.router.add_get("/recordings/{file:[^/]+}", send_recording)
    app.router.add_post("/models", take_model)
    guard.protect(app)
    return app
