"""Answers one request of a host."""

import os
from pathlib import Path
from typing import IO

import msgspec

from velle_device.link.client import connect
from velle_device.remote.protocol import MARK, VERSION, Done, Flash, Flashed, Refused, Reply, Request, Sending
from velle_device.remote.recordings import offer_recordings, read_blocks
from velle_device.store import ModelStore
from velle_shared.bundle.members import MOST_BYTES
from velle_shared.errors import VelleError

_MOST_REQUEST_BYTES = 16_000_000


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
    return Flashed(str(home.absolute()), model, _running(home))


def _running(home: Path) -> bool:
    try:
        link = connect(home) if os.name == "posix" else None
    except (VelleError, OSError):
        return False
    if link is not None:
        link.close()
    return link is not None


def _read_request(source: IO[bytes]) -> Request:
    try:
        request: Request = msgspec.json.decode(source.readline(_MOST_REQUEST_BYTES), type=Request)
        if request.version <= VERSION:
            return request
    except (msgspec.DecodeError, ValueError):
        pass
    raise VelleError("Its Velle does not understand this request. Update Velle on the device.")
