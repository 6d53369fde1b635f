"""Reads Open Board Format: one board as JSON (.obf), or a zip of linked boards (.obz).

An archive is only ever read into memory, within a limit, so no name in it can reach the disk.
"""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeVar

import msgspec
from msgspec import Struct

from velle_shared.errors import VelleError
from velle_shared.reading.text import decode_text

Record = TypeVar("Record", bound=Struct)
# The format asks for strings, but some aids write numbers.
Id = str | int

MOST_BYTES = 32_000_000
_MOST_VALUES = 2_000_000
_MOST_BOARDS = 2000
_AGAIN = "Export it again from the aid that made it."


class Link(Struct, frozen=True):
    id: Id | None = None
    path: str | None = None


class ObfButton(Struct, frozen=True):
    id: Id
    label: Id | None = None
    vocalization: str | None = None
    action: str | None = None
    actions: tuple[str, ...] | None = None
    load_board: Link | None = None
    hidden: bool | None = None


class Grid(Struct, frozen=True):
    order: tuple[tuple[Id | None, ...], ...] = ()


class ObfBoard(Struct, frozen=True):
    buttons: tuple[ObfButton, ...]
    id: Id | None = None
    name: str | None = None
    locale: str | None = None
    grid: Grid | None = None


class _Paths(Struct, frozen=True):
    boards: dict[str, str] = {}


class _Manifest(Struct, frozen=True):
    root: str
    paths: _Paths = _Paths()


def read_boards(path: Path) -> dict[str, ObfBoard]:
    """Each board by its path in the archive, with the root first."""
    with _explained(path), path.open("rb") as file:
        reader = _Reader(path)
        if not zipfile.is_zipfile(file) and path.suffix.lower() == ".obf":
            file.seek(0)
            return {"": reader.read(file, ObfBoard, str(path))}
        with zipfile.ZipFile(file) as archive:
            return _read_archive(archive, reader, path)


def member_name(path: str) -> str:
    return posixpath.normpath(path.replace("\\", "/"))


class _Reader:
    """Counts the bytes as they come, since an archive can lie about its sizes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._bytes_left = MOST_BYTES
        self._values_left = _MOST_VALUES

    def read(self, file: IO[bytes], kind: type[Record], name: str) -> Record:
        content = file.read(self._bytes_left + 1)
        self._bytes_left -= len(content)
        self._values_left -= content.count(b",")
        if self._bytes_left < 0 or self._values_left < 0:
            raise VelleError(
                f"{self._path} holds more than the limit of {MOST_BYTES // 10**6} MB, or {_MOST_VALUES} values, "
                "of boards. Export fewer boards, or leave out their pictures."
            )
        content = decode_text(content, name).encode()
        try:
            return msgspec.json.decode(content, type=kind)
        except msgspec.ValidationError as error:
            button = re.search(r"buttons\[(\d+)\]", str(error))
            raise VelleError(
                f"{name}{f', button {int(button[1]) + 1}' if button else ''}: {error}. {_AGAIN}"
            ) from error
        except (msgspec.DecodeError, RecursionError) as error:
            byte = re.search(r"\(byte (\d+)\)", str(error))
            line = 1 + content[: int(byte[1]) if byte else None].count(b"\n")
            raise VelleError(f"{name}, line {line}: {error}. {_AGAIN}") from error


def _read_archive(archive: zipfile.ZipFile, reader: _Reader, path: Path) -> dict[str, ObfBoard]:
    members = {member_name(info.filename): info for info in archive.infolist()}
    manifests = [name for name in members if posixpath.basename(name) == "manifest.json"]
    # Zipping a folder by hand puts everything one level down.
    folder = min(manifests, key=len, default="").removesuffix("manifest.json")

    def read(name: str, kind: type[Record]) -> Record:
        info = members.get(folder + name)
        if info is None:
            raise VelleError(f"{path} has no {name!r} in it. {_AGAIN}")
        # Python unpacks the other methods without a bound.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise VelleError(f"{path} is not packed as an ordinary zip file. {_AGAIN}")
        with archive.open(info) as file:
            return reader.read(file, kind, f"{path}, {name!r}")

    names = [name.removeprefix(folder) for name in members if name.endswith(".obf") and name.startswith(folder)]
    names = [name for name in names if not posixpath.basename(name).startswith("._")]
    if manifests or len(names) != 1:
        manifest = read("manifest.json", _Manifest)
        listed = [name for name in map(member_name, manifest.paths.boards.values()) if folder + name in members]
        names = list(dict.fromkeys([member_name(manifest.root), *listed, *names]))
    if len(names) > _MOST_BOARDS:
        raise VelleError(f"{path} holds more than {_MOST_BOARDS} boards. Export fewer.")
    return {name: read(name, ObfBoard) for name in names}


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise VelleError(f"Can't read {path}: {error.strerror or error}. Check the path.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise VelleError(f"{path} is not a readable .obz archive ({error}). {_AGAIN}") from error
