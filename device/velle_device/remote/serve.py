"""Answers one request of a host."""

import os
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import IO

import msgspec

from velle_device.link.client import LinkClient, connect
from velle_device.link.protocol import GetStatus, Status
from velle_device.remote.protocol import MARK, VERSION, Done, Flash, Flashed, Refused, Reply, Request, Sending
from velle_device.remote.recordings import offer_recordings, read_blocks
from velle_device.store.models import ModelStore
from velle_shared.bundle.members import MOST_BYTES
from velle_shared.errors import VelleError

_MOST_REQUEST_BYTES = 16_000_000
_NOTICE_S = 10.0


def serve(default_home: Path, source: IO[bytes], sink: IO[bytes]) -> None:
    def reply(message: Reply) -> None:
        sink.write(b"\n" + MARK + msgspec.json.encode(message) + b"\n")

    try:
        request = _read_request(source)
        home = Path.home() / f"{request.home}/".removeprefix("~/") if request.home else default_home
        if isinstance(request, Flash):
            reply(take_bundle(home, source.read(MOST_BYTES + 1), request.name))
        else:
            for offer, file in offer_recordings(home, request.have):
                reply(offer)
                if isinstance(offer, Sending):
                    sink.writelines(read_blocks(file, offer.n_bytes))
        reply(Done())
    except VelleError as error:
        reply(Refused(str(error)))


def take_bundle(home: Path, content: bytes, name: str) -> Flashed:
    model = ModelStore(home).install(content, name)
    status = _status_once_noticed(home) if os.name == "posix" else None
    return Flashed(str(home.absolute()), model, status is not None, status.problems.get("model") if status else None)


def _status_once_noticed(home: Path) -> Status | None:
    """The running device's status after it has next looked for new models, which it does each second of signal."""
    status = None
    until_s = time.monotonic() + _NOTICE_S
    with suppress(VelleError, OSError):
        if connection := connect(home):
            with closing(LinkClient(connection)) as client:
                connection.settimeout(_NOTICE_S)
                first = status = client.ask(GetStatus())
                while status.t < first.t + 1.25 and time.monotonic() < until_s:
                    time.sleep(0.1)
                    status = client.ask(GetStatus())
    return status


def _read_request(source: IO[bytes]) -> Request:
    try:
        request: Request = msgspec.json.decode(source.readline(_MOST_REQUEST_BYTES), type=Request)
        if request.version <= VERSION:
            return request
    except (msgspec.DecodeError, ValueError):
        pass
    raise VelleError("Its Velle does not understand this request. Update Velle on the device.")
