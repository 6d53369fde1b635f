"""The console's web application: the page's files, downloads and uploads, and each page's WebSocket."""

import asyncio
import errno
import getpass
import itertools
import shlex
import shutil
import socket
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import IO
from urllib.parse import quote

import msgspec
from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler
from msgspec import Struct

from velle_device.communication.page_sets.edits import ClashError
from velle_device.communication.page_sets.files import read_with_warnings
from velle_device.communication.page_sets.obf import boards as obf
from velle_device.communication.page_sets.obf.media import PICTURES, SOUNDS
from velle_device.communication.page_sets.page_set import summary
from velle_device.communication.page_sets.store import (
    Imported,
    import_page_set,
    load_picture,
    upload_sound,
    write_page_set,
)
from velle_device.console.guard import Guard
from velle_device.console.hub import Hub, PageSocket, Result
from velle_device.console.recordings import find_recording
from velle_device.console.requests import Answer, Request
from velle_device.control.backup import NEEDS_RESTART, restore_from, write_backup
from velle_device.control.backup_archive import MOST_BACKUP_BYTES
from velle_device.control.cues import CALIBRATIONS, REPLACEMENT_TRIALS, Calibration
from velle_device.control.remote import take_bundle
from velle_device.control.spool import scratch_folder, spool_file
from velle_device.core.refusal import Reason, Refusal, reason_of
from velle_device.languages import CATALOGUE, catalogue
from velle_device.voice.banked import MOST_SOUND_BYTES, MOST_SOUND_S, sound_path, sound_s
from velle_shared.bundle.members import MOST_BYTES
from velle_shared.core.archives import BLOCK_BYTES
from velle_shared.core.errors import VelleError

PAGE_CATALOGUE = "console.po"

_PAGE = Path(__file__).with_name("page")
# A machine's own table of types may lack one, and a browser refuses a module that comes as plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LONGEST_NAME = 200
# Room for an export with all the boards, pictures and sounds that Velle takes.
_MOST_EXPORT_BYTES = obf.MOST_BYTES + PICTURES.all_bytes + SOUNDS.all_bytes
_MOST_BYTES = {"models": MOST_BYTES, "phrases": obf.MOST_BYTES, "backup": MOST_BACKUP_BYTES, "sounds": MOST_SOUND_BYTES}
# An SVG picture may hold a script, which must not run as the console. A picture's key names its content.
_PICTURE_HEADERS = {
    "Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "Cache-Control": "private, max-age=86400, immutable",
}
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
    most_bytes: dict[str, int]
    """Of each kind of upload."""
    replacement_trials: int
    lasting_link: str | None
    """By this machine's name, which stays when its address changes."""
    most_sound_s: int = MOST_SOUND_S


class _Asked(Struct, frozen=True):
    """A request, and the number that its answer will carry."""

    id: int
    request: msgspec.Raw


class PageSessions:
    """Holds each page's WebSocket, from its greeting until it goes."""

    def __init__(self, hub: Hub, lasting_link: str | None = None) -> None:
        self._hub, self._lasting_link = hub, lasting_link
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
        hello = Hello(
            number,
            simulated,
            self._hub.trainer.available,
            self._target(),
            CALIBRATIONS,
            _MOST_BYTES,
            REPLACEMENT_TRIALS,
            self._lasting_link,
        )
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
            answer = Answer(asked.id, error=f"The console can't use that ({error}). Change it, or reload the page.")
        except (VelleError, OSError) as error:
            answer = Answer(asked.id, None, str(error), _reason(error), isinstance(error, ClashError))
        page.tell(msgspec.json.encode(answer))

    def _target(self) -> str:
        machine = socket.gethostname()
        login = f"{getpass.getuser()}@{machine if '.' in machine else f'{machine}.local'}"
        return shlex.quote(login if self._hub.home == Path.home() / ".velle" else f"{login}:{self._hub.home}")


def make_app(hub: Hub, sessions: PageSessions, guard: Guard) -> web.Application:
    files = Files(hub)
    app = web.Application(middlewares=[_refuse_plainly])
    app.add_routes(web.get(route, files.send_page) for route in files.page)
    app.router.add_get("/socket", sessions.hold)
    app.router.add_get("/texts.json", files.send_texts)
    app.router.add_get("/recordings/{file:[^/]+}", files.send_recording)
    app.router.add_get("/pictures/{key:[^/]+}", files.send_picture)
    app.router.add_get("/sounds/{key:[^/]+}", files.send_sound)
    app.router.add_post("/sounds", files.take_sound)
    app.router.add_get("/phrases", files.send_phrases)
    app.router.add_post("/phrases", files.take_phrases)
    app.router.add_post("/phrases/preview", files.read_phrases)
    app.router.add_get("/backup", files.send_backup)
    app.router.add_post("/backup", files.take_backup)
    app.router.add_post("/models", files.take_model)
    guard.protect(app)
    return app


class Files:
    """The HTTP handlers: whatever a page fetches, downloads or uploads."""

    def __init__(self, hub: Hub) -> None:
        self._hub, self._home, self._stored = hub, hub.home, hub.stored
        self.page = {
            f"/{path.relative_to(_PAGE).as_posix()}": path for path in _PAGE.rglob("*") if path.suffix in _TYPES
        }
        self.page["/"] = self.page.pop("/index.html")
        # Files are opened one at a time, so that the limit on each is a limit on the console's memory.
        self._opening = asyncio.Lock()

    async def send_page(self, request: web.Request) -> web.Response:
        path = self.page[request.path]
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    async def send_texts(self, request: web.Request) -> web.Response:
        """The page's own catalogue, over the device's."""
        language, texts = await self._hub.language(), dict[str, str]()
        for name in (CATALOGUE, PAGE_CATALOGUE):
            texts |= await asyncio.to_thread(catalogue, language, self._home, name=name)
        return web.json_response({"language": language, "texts": texts})

    async def send_recording(self, request: web.Request) -> web.FileResponse:
        try:
            path = find_recording(self._home, request.match_info["file"])
        except VelleError as error:
            raise web.HTTPNotFound(text=str(error)) from error
        return web.FileResponse(path, headers=_saved_as(path.name))

    async def send_picture(self, request: web.Request) -> web.Response:
        picture = await asyncio.to_thread(
            lambda: load_picture(request.match_info["key"], self._stored.speech(), self._home)
        )
        if picture is None:
            raise web.HTTPNotFound(text="The phrases have no such picture.")
        return web.Response(body=picture.content, content_type=picture.content_type, headers=_PICTURE_HEADERS)

    async def send_sound(self, request: web.Request) -> web.FileResponse:
        key = request.match_info["key"]
        if await asyncio.to_thread(sound_s, self._home, key) is None:
            raise web.HTTPNotFound(text="The phrases have no such recording.")
        return web.FileResponse(sound_path(self._home, key), headers={"Content-Type": "audio/wav"})

    async def take_sound(self, request: web.Request) -> web.Response:
        """Answers with the key that a button's `sound` takes."""
        async with _upload(request, self._home, "The recording") as (file, _name), self._opening:
            key = await asyncio.to_thread(lambda: upload_sound(file.read(), self._stored.speech(), self._home))
        return self._answer(request, key, key)

    async def send_phrases(self, request: web.Request) -> web.StreamResponse:
        return await self._send_packed(
            request,
            "velle-phrases.obz",
            _MOST_EXPORT_BYTES,
            lambda file: write_page_set(self._stored.speech(), self._home, file),
        )

    async def send_backup(self, request: web.Request) -> web.StreamResponse:
        return await self._send_packed(
            request, "velle-backup.zip", MOST_BACKUP_BYTES, lambda file: write_backup(self._home, file, passwords=False)
        )

    async def _send_packed(
        self, request: web.Request, name: str, most_bytes: int, pack: Callable[[IO[bytes]], None]
    ) -> web.StreamResponse:
        """It is packed before any is sent, so that a refusal comes in words and the browser knows the size."""
        with spool_file(self._home, most_bytes) as file:
            async with self._opening:
                await asyncio.to_thread(pack, file)
            response = web.StreamResponse(headers=_saved_as(name))
            response.content_length = file.tell()
            file.seek(0)
            with suppress(ConnectionError):
                await response.prepare(request)
                while request.method != "HEAD" and (block := await asyncio.to_thread(file.read, BLOCK_BYTES)):
                    await response.write(block)
            return response

    async def take_model(self, request: web.Request) -> web.Response:
        async with _upload(request, self._home, "uploaded.velle") as (file, name), self._opening:
            flashed = await self._hub.use_stored(lambda: take_bundle(self._home, file.read(), name))
        state = " and in use." if flashed.running and not flashed.problem else f". {flashed.problem or ''}".rstrip()
        return self._answer(request, f"{flashed.model.name} is installed{state}", flashed.model)

    async def take_phrases(self, request: web.Request) -> web.Response:
        """Answers with any warning about buttons that were left out."""
        async with _upload(request, self._home, "uploaded.obz") as (file, name), self._opening:
            imported = await self._hub.use_stored(lambda: self._import_phrases(file, name))
        return self._answer(
            request, f"{name}: {summary(imported.warnings)}." if imported.warnings else "", imported._asdict()
        )

    async def read_phrases(self, request: web.Request) -> web.Response:
        """Answers with the file's page set, and stores nothing."""
        async with _upload(request, self._home, "uploaded.obz") as (file, name), self._opening:
            board, warnings = await asyncio.to_thread(self._with_copy, file, name, read_with_warnings)
        return _json({"result": {"board": board, "warnings": warnings}})

    async def take_backup(self, request: web.Request) -> web.Response:
        async with _upload(request, self._home, "The backup") as (file, _name), self._opening:
            done = await self._hub.use_stored(lambda: restore_from(self._home, file))
        return self._answer(request, done, done.partition(NEEDS_RESTART)[2])

    def _answer(self, request: web.Request, words: str, result: object) -> web.Response:
        """A page gets what it needs to say the same in the carer's language."""
        if _wants_json(request):
            return _json({"result": result, "versions": self._stored.versions()})
        return web.Response(text=words)

    def _import_phrases(self, file: IO[bytes], name: str) -> Imported:
        def take(path: Path) -> Imported:
            return self._stored.change_phrases(lambda speech: import_page_set(path, self._home, speech))

        return self._with_copy(file, name, take)

    def _with_copy(self, file: IO[bytes], name: str, use: Callable[[Path], Result]) -> Result:
        with scratch_folder(self._home, obf.MOST_BYTES) as folder:
            # The user's name for it is only ever shown.
            path = folder / ("phrases.toml" if name.lower().endswith(".toml") else "phrases.obz")
            with path.open("wb") as copy:
                shutil.copyfileobj(file, copy)
            try:
                return use(path)
            except Refusal:
                raise
            except VelleError as error:
                raise VelleError(str(error).replace(str(path), name)) from error


@web.middleware
async def _refuse_plainly(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except (VelleError, OSError) as error:
        if _wants_json(request):
            return _json({"error": str(error), "reason": _reason(error)}, status=422)
        return web.Response(status=422, text=str(error))


def _reason(error: BaseException) -> Reason | None:
    """A card that is full or read-only can be behind any refusal, and is then what the carer should hear of."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EROFS, errno.EDQUOT):
            return Refusal("The device's storage is full or locked. Delete some recordings, or restart it.").reason
        cause = cause.__cause__
    return reason_of(error)


def _wants_json(request: web.Request) -> bool:
    return request.headers.get("Accept") == "application/json"


def _json(body: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(body), status=status, content_type="application/json")


@asynccontextmanager
async def _upload(request: web.Request, home: Path, unnamed: str) -> AsyncIterator[tuple[IO[bytes], str]]:
    """The file, on a disk, and its name. One that says it is past the limit is refused unread."""
    name, most = request.query.get("name", "")[-_LONGEST_NAME:] or unnamed, _MOST_BYTES[request.path.split("/")[1]]
    with spool_file(home, request.content_length or most) as file:
        while (size := max(file.tell(), request.content_length or 0)) <= most:
            if not (block := await request.content.readany()):
                file.seek(0)
                yield file, name
                return
            await asyncio.to_thread(file.write, block)
    raise web.HTTPRequestEntityTooLarge(most, size, text=f"{name} is over {most // 10**6} MB, which is too large.")


def _saved_as(name: str) -> dict[str, str]:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return {"Content-Type": "application/octet-stream", "Content-Disposition": disposition}
