"""The running device's end of the link. It never waits for a client."""

import fcntl
import os
import selectors
import socket
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec

from velle_device.control.client import peer_user, socket_address, spare_address
from velle_device.control.protocol import Reply, Request, Status, Watch
from velle_device.core.refusal import reason_of
from velle_device.storage.home import SOCKET_FILE
from velle_shared.core.errors import VelleError

_MOST_CLIENTS = 16
_LONGEST_REQUEST = 65_536
# About ten seconds of ticks. A client further behind misses them, and one four times as far is dropped.
_MOST_UNSENT = 500_000
_REQUESTS = msgspec.json.Decoder(Request)


class Client:
    """One connection, with what it has yet to finish sending and to take."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.watching = False
        self.unread = b""
        self.unsent = bytearray()


class LinkServer:
    """Raises `BlockingIOError` where another device is already running in this home.

    Where it is `needed`, it makes the home folder, and does without one that can't be written.
    """

    def __init__(self, home: Path, needed: bool = False) -> None:
        self._held = ExitStack()
        self._listener = socket.socket(socket.AF_UNIX)
        self._spare = False
        try:
            self._bind(home, needed)
        except OSError:
            self._held.close()
            self._listener.close()
            raise
        self._listener.listen()
        self._listener.setblocking(False)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._clients: list[Client] = []

    @property
    def watched(self) -> bool:
        return any(client.watching for client in self._clients)

    def publish(self, message: msgspec.Struct) -> None:
        if self.watched:
            line = msgspec.json.encode(message) + b"\n"
            for client in self._clients:
                if client.watching and len(client.unsent) < _MOST_UNSENT:
                    client.unsent += line

    def serve(
        self, obey: Callable[[Request, object], None], status: Callable[[], Status], gone: Callable[[object], None]
    ) -> None:
        """Answers the requests that have come, and sends what it can."""
        for key, _ in self._selector.select(0):
            if key.data is None:
                self._accept()
            elif not self._answer(key.data, obey, status):
                self._drop(key.data, gone)
        for client in [client for client in self._clients if client.unsent]:
            if not self._flush(client):
                self._drop(client, gone)

    def close(self) -> None:
        for client in self._clients:
            self._flush(client)
            client.connection.close()
        self._selector.close()
        self._listener.close()
        with suppress(OSError):
            self._held.close()

    def _bind(self, home: Path, needed: bool) -> None:
        path = home / SOCKET_FILE
        try:
            if needed:
                home.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = os.open(path.with_suffix(".lock"), os.O_WRONLY | os.O_CREAT, 0o600)
            self._held.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            path.unlink(missing_ok=True)
            with socket_address(home) as address:
                self._listener.bind(address)
        except OSError as error:
            if isinstance(error, BlockingIOError) or not (needed and (spare := spare_address(home))):
                raise
            self._listener.bind(spare)
            self._spare = True
        else:
            self._held.callback(path.unlink)
            path.chmod(0o600)

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
        except OSError:
            return
        if len(self._clients) >= _MOST_CLIENTS or (self._spare and peer_user(connection) not in (0, os.geteuid())):
            connection.close()
            return
        connection.setblocking(False)
        self._clients.append(Client(connection))
        self._selector.register(connection, selectors.EVENT_READ, self._clients[-1])

    def _answer(self, client: Client, obey: Callable[[Request, object], None], status: Callable[[], Status]) -> bool:
        """False once the client has gone."""
        try:
            received = client.connection.recv(_LONGEST_REQUEST)
        except OSError:
            return False
        *lines, client.unread = (client.unread + received).split(b"\n")
        for line in lines:
            error = reason = None
            try:
                request = _REQUESTS.decode(line)
                if isinstance(request, Watch):
                    client.watching = request.on
                else:
                    obey(request, client)
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, VelleError) as refusal:
                error, reason = str(refusal), reason_of(refusal)
            client.unsent += msgspec.json.encode(Reply(status(), error, reason)) + b"\n"
        return bool(received) and len(client.unread) < _LONGEST_REQUEST

    def _flush(self, client: Client) -> bool:
        """False once the client has gone, or has stopped reading its replies."""
        try:
            del client.unsent[: client.connection.send(client.unsent)]
        except BlockingIOError:
            pass
        except OSError:
            return False
        return len(client.unsent) < 4 * _MOST_UNSENT

    def _drop(self, client: Client, gone: Callable[[object], None]) -> None:
        self._selector.unregister(client.connection)
        self._clients.remove(client)
        client.connection.close()
        gone(client)
