"""The console's web application."""

import asyncio
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from velle_device.console.conversation import Conversations
from velle_device.console.guard import Guard
from velle_device.console.recordings import find_recording
from velle_device.store.models import ModelStore
from velle_shared.bundle.members import MOST_BYTES
from velle_shared.errors import VelleError

_PAGE = Path(__file__).with_name("page")
# A machine's own table of types may lack one, and a browser refuses a module that comes as plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LONGEST_NAME = 200


def make_app(home: Path, conversations: Conversations, guard: Guard) -> web.Application:
    files = {f"/{path.relative_to(_PAGE).as_posix()}": path for path in _PAGE.rglob("*") if path.suffix in _TYPES}
    files["/"] = files.pop("/index.html")

    async def send_page(request: web.Request) -> web.Response:
        path = files[request.path]
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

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
    app.router.add_get("/socket", conversations.hold)
    app.router.add_get("/recordings/{file:[^/]+}", send_recording)
    app.router.add_post("/models", take_model)
    guard.protect(app)
    return app
