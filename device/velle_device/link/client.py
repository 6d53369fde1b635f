"""Reaches the device that is running in a home folder."""

import socket
from pathlib import Path

import msgspec

from velle_device.link.address import socket_address
from velle_device.link.protocol import Reply, Request, Status
from velle_shared.errors import VelleError

# Long enough for the device to measure impedance on sixteen pins.
_PATIENCE_S = 90.0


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
        return None
    return connection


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
        if reply.error:
            raise VelleError(reply.error)
        return reply.status

    def close(self) -> None:
        self._lines.close()
        self._connection.close()
