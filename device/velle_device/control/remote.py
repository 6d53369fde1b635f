"""The device's end of `velle flash` and `velle pull`, whether they come over SSH or to a folder.

Over SSH, the request is one line of JSON, and a flash's bundle follows it. Each reply is `MARK` and a line of JSON, and
a recording's bytes follow theirs. So no name or path is ever on a command line, where a shell would read it.
"""

import hashlib
import os
import sys
import time
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Annotated

import msgspec
from msgspec import Meta, Struct

from velle_device.control.client import LinkClient, connect
from velle_device.control.protocol import GetStatus, Status
from velle_device.storage.home import RECORDINGS_FOLDER, expand_path
from velle_device.storage.model_list import Entry
from velle_device.storage.models import ModelStore
from velle_shared.bundle.members import MOST_BYTES
from velle_shared.core.errors import VelleError

VERSION = 1
# A login script may print before the first reply.
MARK = b"velle-reply "


class Flash(Struct, frozen=True, tag="flash"):
    """Asks the device to install the bundle that follows."""

    version: int
    home: str
    """Empty for the device's default."""
    name: str


class Pull(Struct, frozen=True, tag="pull"):
    """Asks for the recordings that the host lacks."""

    version: int
    home: str
    have: frozenset[str]
    """The SHA-256 of each recording that the host has."""


class Flashed(Struct, frozen=True, tag="flashed"):
    """The bundle is installed."""

    home: str
    model: Entry
    running: bool
    """A device runs from that home, so it takes the model now."""
    problem: str | None = None
    """Why the running device can't use it, such as an electrode that is on no pin."""


class Sending(Struct, frozen=True, tag="sending"):
    """A recording's bytes follow."""

    name: str
    n_bytes: Annotated[int, Meta(ge=0)]
    sha256: str


class Skipped(Struct, frozen=True, tag="skipped"):
    """A recording is not sent."""

    name: str
    growing: bool
    """It is still being recorded. Otherwise the host has it."""


class Done(Struct, frozen=True, tag="done"):
    """The last reply to a request that was met."""


class Refused(Struct, frozen=True, tag="refused"):
    """The last reply to a request that was not."""

    message: str


Request = Flash | Pull
Reply = Flashed | Sending | Skipped | Done | Refused


_MOST_REQUEST_BYTES = 16_000_000
_NOTICE_S = 10.0
Offer = tuple[Sending | Skipped, IO[bytes]]
"""What comes next, and the stream from which a `Sending`'s bytes must be read before the next offer."""

# The recorder writes at least every 2 s.
_SETTLE_S = 2.5
_BLOCK_BYTES = 1 << 20


def serve(default_home: Path, source: IO[bytes], sink: IO[bytes]) -> None:
    def reply(message: Reply) -> None:
        sink.write(b"\n" + MARK + msgspec.json.encode(message) + b"\n")

    try:
        request = _read_request(source)
        home = Path.home() / expand_path(request.home) if request.home else default_home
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


def offer_recordings(home: Path, have: Collection[str]) -> Generator[Offer, None, None]:
    """A recording that still grows is left: a copy of its first part would put the same trials in two files."""
    folder = home / RECORDINGS_FOLDER
    try:
        if not home.is_dir():
            raise VelleError(f"There is no device folder {home}. Give the folder that the device has as --home.")
        for path in recordings_in(folder):
            name = path.name.encode(errors="replace").decode()
            with path.open("rb") as file:
                sending = None if is_being_recorded(file) else _once_still(path, name)
                if sending is None or sending.sha256 in have:
                    yield Skipped(name, growing=sending is None), file
                else:
                    yield sending, file
    except OSError as error:
        raise VelleError(f"Can't read {error.filename or folder}: {error.strerror}.") from error


def recordings_in(folder: Path) -> list[Path]:
    paths = sorted(folder.iterdir()) if folder.exists() else []
    return [path for path in paths if path.suffix.lower() == ".bdf" and path.name[0] != "." and path.is_file()]


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_blocks(stream: IO[bytes], n_bytes: int) -> Iterator[bytes]:
    """The next `n_bytes`, or fewer if the stream ends."""
    while n_bytes and (block := stream.read(min(n_bytes, _BLOCK_BYTES))):
        n_bytes -= len(block)
        yield block


def _once_still(path: Path, name: str) -> Sending | None:
    before = path.stat()
    sha256 = sha256_of(path)
    # A date in the future is from another clock, as on a mounted card, and says nothing.
    if 0 <= (age_s := time.time() - before.st_mtime) < _SETTLE_S:
        time.sleep(_SETTLE_S - age_s)
    after = path.stat()
    still = (before.st_size, before.st_mtime_ns) == (after.st_size, after.st_mtime_ns)
    return Sending(name, before.st_size, sha256) if still else None


def is_being_recorded(file: IO[bytes]) -> bool:
    """The recorder holds a lock, even while a stalled board gives it nothing to write."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
