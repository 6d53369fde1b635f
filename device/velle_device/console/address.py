"""Opens the console's port, and tells the user how to reach it."""

import errno
import fcntl
import io
import ipaddress
import socket
import sys
from contextlib import suppress

import segno

from velle_shared.errors import VelleError

# SIOCGIFADDR in netdevice(7), which fills a 40-byte `ifreq` that starts with the interface's name.
_GET_ADDRESS = 0x8915


def listen(host: str, port: int) -> socket.socket:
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


def link_to(listener: socket.socket, token: str | None) -> str:
    address, port = listener.getsockname()[:2]
    if ipaddress.ip_address(address).is_unspecified:
        address = _network_address() or f"{socket.gethostname().partition('.')[0]}.local"
    host = f"[{address}]" if ":" in address else address
    return f"http://{host}:{port}/" + (f"?token={token}" if token else "")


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


def qr_code(link: str) -> str:
    """Block characters, for a terminal with light text on a dark ground."""
    drawing = io.StringIO()
    segno.make(link, micro=False).terminal(drawing, compact=True, border=2)
    return drawing.getvalue()
