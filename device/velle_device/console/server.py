"""Runs the console until it is told to stop."""

import asyncio
import signal
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from aiohttp import web

from velle_device.console.address import link_to, listen, qr_code
from velle_device.console.attendance import DeviceRefusedError, attend, keep_attached, keep_showing
from velle_device.console.conversation import Conversations
from velle_device.console.guard import Guard
from velle_device.console.hub import Hub
from velle_device.console.routes import make_app
from velle_device.home import make_folder
from velle_device.program import MISTAKE
from velle_device.speech.settings import SpeechSettings


@dataclass(frozen=True)
class ConsoleSettings:
    home: Path
    port: int
    host: str = "127.0.0.1"
    service: bool = False
    """It only ever waits for a device, and its token is kept, since nobody sees what a service prints at boot."""
    device_flags: tuple[str, ...] = ()
    """For `velle-device run`, where the console has to start it."""
    speech: SpeechSettings = field(default_factory=SpeechSettings)
    simulated: Callable[[str], None] | None = None
    """Tells a simulated wearer which cue is on the screen."""


def serve_console(settings: ConsoleSettings) -> int:
    """Prints the link once the device answers, and returns the exit status."""
    with listen(settings.host, settings.port) as listener:
        try:
            asyncio.run(_serve(settings, listener))
        except DeviceRefusedError:
            return MISTAKE
    return 0


async def _serve(settings: ConsoleSettings, listener: socket.socket) -> None:
    hub = Hub(make_folder(settings.home).absolute(), settings.speech, settings.simulated or (lambda label: None))
    guard = Guard(settings.host, hub.home if settings.service else None)
    conversations = Conversations(hub, simulated=settings.simulated is not None)
    # An access log would hold the token. Open pages never finish, so shutting down does not wait for them.
    runner = web.AppRunner(make_app(hub.home, conversations, guard), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)

    async def open_doors() -> None:
        if not settings.service:
            await hub.device.answered.wait()
        await web.SockSite(runner, listener).start()
        link = link_to(listener, guard.token)
        print(link, *([qr_code(link)] if guard.token else []), sep="\n", flush=True)
        await keep_showing(hub)

    attending = keep_attached(hub) if settings.service else attend(hub, settings.device_flags)
    tasks = [asyncio.create_task(work) for work in (attending, open_doors(), stopping.wait())]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    # The device closes a recording, with its finished trials, when its connection goes.
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, conversations.end_jobs(), runner.cleanup(), return_exceptions=True)
    for task in done:
        task.result()
