"""Reaches the device that is running in a home folder."""

import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec

from velle_device.control.protocol import Reply, Request, Status
from velle_device.storage.home import SOCKET_FILE
from velle_shared.core.digest import sha256_hex
from velle_shared.core.errors import VelleError

# Long enough for the device to measure impedance on sixteen pins.
_PATIENCE_S = 90.0
_LONGEST_ADDRESS = 100


class LinkClient:
    """Asks the running device one thing at a time."""

    def __init__(self, connection: socket.socket) -> None:
        connection.settimeout(_PATIENCE_S)
        self._connection = connection
        self._lines = connection.makefile("rb")

    def ask(self, request: Request) -> Status:
        try:
            self._connection.sendall(msgspec.json.encode(request) + b"\n")
            reply = msgspec.json.decode(self._lines.readline(), type=Reply)
        except (OSError, msgspec.DecodeError) as error:
            raise VelleError("The running device stopped answering. Start it again.") from error
        return reply.checked()

    def close(self) -> None:
        self._lines.close()
        self._connection.close()


def ask_if_running(home: Path, request: Request) -> Status | None:
    """One request, or None where no device is running."""
    if connection := connect(home):
        with closing(LinkClient(connection)) as client:
            return client.ask(request)
    return None


def connect(home: Path) -> socket.socket | None:
    """A connection to the running device, or None where there is none."""
    connection = socket.socket(socket.AF_UNIX)
    try:
        with socket_address(home) as address:
            connection.connect(address)
    except OSError as error:
        connection.close()
        if isinstance(error, PermissionError):
            raise VelleError(f"You may not use the device in {home}. Run this as the user who owns it.") from error
        return _connect_to_spare(home)
    return connection


def _connect_to_spare(home: Path) -> socket.socket | None:
    connection = socket.socket(socket.AF_UNIX)
    with suppress(OSError):
        if address := spare_address(home):
            connection.connect(address)
            if (user := peer_user(connection)) in (0, os.geteuid()) or user == home.stat().st_uid:
                return connection
    connection.close()
    return None


@contextmanager
def socket_address(home: Path) -> Iterator[str]:
    """An address to bind or connect to. A Unix socket's is short, so a deep folder is reached by descriptor."""
    path = home / SOCKET_FILE
    if len(bytes(path)) <= _LONGEST_ADDRESS:
        yield str(path)
        return
    folder = os.open(home, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_FILE}"
    finally:
        os.close(folder)


def spare_address(home: Path) -> str | None:
    """For a home that can't be written: Linux's abstract socket, which has no file, and so no permissions either."""
    digest = sha256_hex(os.fsencode(os.path.realpath(home)))
    return f"\0velle-{digest[:32]}" if sys.platform == "linux" else None


def peer_user(connection: socket.socket) -> int:
    """Who is at the other end of a spare socket. Each end checks it."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    return struct.unpack("iII", credentials)[1]
