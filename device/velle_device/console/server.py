"""Opens the console's port, tells the user how to reach it, and serves until it is told to stop."""

import asyncio
import errno
import fcntl
import io
import ipaddress
import signal
import socket
import sys
from contextlib import suppress

import segno
from aiohttp import web

from velle_device.console.device import DeviceRefusedError
from velle_device.console.guard import Guard
from velle_device.console.hub import ConsoleSettings, Hub
from velle_device.console.routes import PageSessions, make_app
from velle_device.control.backup import clear_litter
from velle_device.core.program import MISTAKE
from velle_shared.core.errors import VelleError

# SIOCGIFADDR in netdevice(7), which fills a 40-byte `ifreq` that starts with the interface's name.
_GET_ADDRESS = 0x8915
_KEEP_THIS = (
    "The link above ends when this machine gets a new address. If the phone opens the one below, bookmark that:"
)


def serve_console(settings: ConsoleSettings) -> int:
    """Prints the link once the device answers, and returns the exit status."""
    with _listen(settings.host, settings.port) as listener:
        try:
            asyncio.run(_serve(settings, listener))
        except DeviceRefusedError:
            return MISTAKE
    return 0


async def _serve(settings: ConsoleSettings, listener: socket.socket) -> None:
    hub = Hub(settings)
    clear_litter(hub.home)
    guard = Guard(settings.host, hub.home if settings.service else None)
    sessions = PageSessions(hub, guard.lasting_link(listener.getsockname()[1]) if guard.token else None)
    # An access log would hold the token. Open pages never finish, so shutting down does not wait for them.
    runner = web.AppRunner(make_app(hub, sessions, guard), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)

    async def publish() -> None:
        if not settings.service:
            await hub.device.answered.wait()
        await web.SockSite(runner, listener).start()
        print(invitation(guard, *listener.getsockname()[:2]), flush=True)
        await hub.keep_showing()

    attached = hub.device.keep_attached() if settings.service else hub.device.keep_running(settings.device_flags)
    tasks = [asyncio.create_task(work) for work in (attached, publish(), stopping.wait())]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    # The device closes a recording, with its finished trials, when its connection goes.
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, sessions.end_jobs(), runner.cleanup(), return_exceptions=True)
    for task in done:
        task.result()


def _listen(host: str, port: int) -> socket.socket:
    """Port 0 takes any free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        number = getattr(error, "errno", None)
        if number == errno.EADDRINUSE:
            cure = "it is in use, perhaps by another console. Stop that, or choose another --port"
        elif number == errno.EACCES:
            cure = "only root may. Choose a --port above 1023"
        else:
            cure = "this machine has no such address. Give --host one of its own, or 0.0.0.0 for all of them"
        raise VelleError(f"Can't listen on {host} port {port}: {cure}.") from error


def invitation(guard: Guard, address: str, port: int) -> str:
    """What the console prints. The first line is a link and nothing else, and the last link is the one to keep."""
    lasting = guard.lasting_link(port)
    if ipaddress.ip_address(address).is_unspecified:
        address = _network_address() or ("" if lasting else "localhost")
    host = f"[{address}]" if ":" in address else address
    link = f"http://{host}:{port}/"
    if not guard.token:
        return link
    link += f"?token={guard.token}"
    if lasting and address:
        return "\n".join([link, _qr_code(link), _KEEP_THIS, lasting, _qr_code(lasting)])
    return f"{lasting or link}\n{_qr_code(lasting or link)}"


def _network_address() -> str | None:
    """This machine's address on Wi-Fi, or else on Ethernet: not every phone can look up a `.local` name."""
    if sys.platform != "linux":
        return None
    names = [name for _, name in socket.if_nameindex() if name.startswith(("w", "e"))]
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for name in sorted(names, reverse=True):
            with suppress(OSError):
                return socket.inet_ntoa(fcntl.ioctl(probe, _GET_ADDRESS, name.encode().ljust(40, b"\0"))[20:24])
    return None


def _qr_code(link: str) -> str:
    """Block characters, for a terminal with light text on a dark ground."""
    drawing = io.StringIO()
    segno.make(link, micro=False).terminal(drawing, compact=True, border=2)
    return drawing.getvalue()
