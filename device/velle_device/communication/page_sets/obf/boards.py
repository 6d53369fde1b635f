"""The boards of an Open Board Format file, as the format has them, read within limits that hold on a Pi."""

import codecs
import io
import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Annotated, Any, TypeVar
from urllib.parse import unquote

import msgspec
from msgspec import Meta, Raw, Struct

from velle_device.communication.page_sets.page_set import (
    MOST_BUTTONS,
    MOST_CHARACTERS,
    Row,
    Wording,
)
from velle_shared.core.archives import BLOCK_BYTES, Archive, ArchiveMethodError
from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text, detect_encoding

Record = TypeVar("Record")
# The format asks for strings, but some aids write numbers.
_Text = str | int | float | None

MOST_BYTES = 32_000_000
# Parsed, a value can take 100 bytes and a list or an object 200. Real exports reach the limit on bytes first.
_MOST_VALUES = 1_000_000
_MOST_BRACKETS = 250_000
# Of all that is parsed at once, which leaves out buttons and images. 2,000 grids of 100 cells take half of each.
_MOST_LAYOUT_VALUES = 400_000
_MOST_LAYOUT_BYTES = 8_000_000
# One button or image: room for the largest picture in base64.
_MOST_RECORD_BYTES = 7_000_000
_MOST_PAGES = 2000
# Far more than any button may have. Split into words, a text takes 20 times its size.
_LONGEST_TEXT = 10 * MOST_CHARACTERS
GRIDLESS_COLUMNS = 5
AGAIN = "Export it again from the aid that made it."
DAMAGE = (RuntimeError, ValueError)
# Text may be cut before an ASCII character: none is the rest of a letter, and only a line feed the rest of a line end.
_LAST_CUT = re.compile(rb"(?s).*(?=[ -~])")


class ObfButton(Struct, frozen=True):
    """A button as the format has it. Fields that start with `ext_` are an aid's own."""

    id: _Text = None
    label: _Text = None
    vocalization: _Text = None
    action: Any = None
    actions: Any = None
    load_board: Any = None
    image_id: Any = None
    sound_id: Any = None
    hidden: Any = None
    url: Any = None
    ext_coughdrop_link_disabled: Any = None
    ext_coughdrop_add_to_vocalization: Any = None
    ext_coughdrop_add_vocalization: Any = None
    ext_coughdrop_apps: Any = None
    ext_coughdrop_integration: Any = None
    ext_coughdrop_video: Any = None
    ext_velle_suffix: bool = False
    ext_velle_urgent: bool = False
    ext_velle_type: str = ""
    ext_velle_output: Annotated[str, Meta(pattern=r"^[^\x00-\x1f]*\Z")] = ""


class Media(Struct, frozen=True):
    """A picture or a sound that is inline as `data`, or at a `path` in the archive. One at a `url` is never fetched."""

    id: _Text = None
    data: str | None = None
    path: str | None = None
    url: str | None = None
    data_url: Any = None


class Board(Struct, frozen=True):
    """The format's word for a page. Its buttons, images and sounds are decoded one by one."""

    buttons: list[Raw] | dict[str, Raw] | None = None
    images: list[Raw] | dict[str, Raw] | None = None
    sounds: list[Raw] | dict[str, Raw] | str | int | bool | None = None
    id: Any = None
    name: Any = None
    locale: Any = None
    grid: Any = None
    url: Any = None
    data_url: Any = None
    ext_velle_rows: tuple[Row, ...] | None = None
    ext_velle_wording: Wording = Wording()


class _Manifest(Struct, frozen=True):
    """Names an archive's home page, and perhaps the path of each board and image by its id."""

    root: _Text = None
    paths: Any = None


_Layout = msgspec.defstruct(
    "_Layout",
    [
        (field, Raw, Raw())
        for field in (*Board.__struct_fields__, *_Manifest.__struct_fields__)
        if field not in ("buttons", "images", "sounds")
    ],
)


class _TooLargeError(VelleError):
    """A limit was passed. Unlike any other fault, this ends the reading."""


class Export:
    """The boards in one file, by their paths in it, with the home page first."""

    def __init__(self, path: Path, source: IO[bytes] | Archive) -> None:
        self.path = path
        self.faults: list[str] = []
        self.boards: dict[str, Board] = {}
        self.root = ""
        self._paths: Any = None
        self._members: dict[str, zipfile.ZipInfo] = {}
        self._lower_case: dict[str, str] = {}
        self._bytes_left, self._values_left, self._brackets_left = MOST_BYTES, _MOST_VALUES, _MOST_BRACKETS
        self._layout_bytes_left, self._layout_values_left = _MOST_LAYOUT_BYTES, _MOST_LAYOUT_VALUES
        if isinstance(source, Archive):
            self._archive = source
            self._read_archive()
        else:
            self.boards[""] = self._decode(iter(partial(source.read, BLOCK_BYTES), b""), Board, str(path))

    def find(self, kind: str, id_: Any, path: Any, beside: str = "") -> str | None:
        """The member at a path, however an aid wrote it, or else the one that the manifest lists for an id."""
        given = [text_of(path), unquote(text_of(path)), text_of(field_of(field_of(self._paths, kind), text_of(id_)))]
        names = [_member_name(posixpath.join(start, name)) for name in given if name for start in ("", beside)]
        exact = (name for name in names if name in self._members)
        return next(exact, None) or next(filter(None, (self._lower_case.get(name.lower()) for name in names)), None)

    def member(self, name: str) -> zipfile.ZipInfo:
        return self._members[name]

    def blocks(self, name: str) -> Iterator[bytes]:
        try:
            yield from self._archive.blocks(self._members[name])
        except ArchiveMethodError as error:
            raise VelleError(f"{self.path} is not packed as an ordinary zip file. {AGAIN}") from error

    def _read_archive(self) -> None:
        members = {_member_name(info.filename): info for info in self._archive.members}
        manifests = [name for name in members if posixpath.basename(name) == "manifest.json"]
        # Zipping a folder by hand puts everything one level down.
        folder = min(manifests, key=len, default="").removesuffix("manifest.json")
        self._members = {name.removeprefix(folder): info for name, info in members.items() if name.startswith(folder)}
        self._lower_case = {name.lower(): name for name in self._members}
        manifest = self._read("manifest.json", _Manifest) if manifests else _Manifest()
        self._paths = manifest.paths
        names = [name for name in self._members if name.lower().endswith(".obf") and "/._" not in f"/{name}"]
        if isinstance(listed := field_of(manifest.paths, "boards"), dict):
            names = list(dict.fromkeys([*filter(None, (self.find("boards", id_, "") for id_ in listed)), *names]))
        if len(names) > _MOST_PAGES:
            raise VelleError(f"{self.path} holds more than {_MOST_PAGES} boards. Export fewer.")
        self.root = self.find("boards", manifest.root, manifest.root) or ""
        if not self.root and (manifest.root or not names):
            raise VelleError(f"{self.path} has no {text_of(manifest.root) or 'board'!r} in it. {AGAIN}")
        if self.root or len(names) == 1:
            self.root = self.root or names[0]
            self.boards[self.root] = self._read(self.root, Board)
        for name in (name for name in names if name != self.root):
            try:
                self.boards[name] = self._read(name, Board)
            except _TooLargeError:
                raise
            except (VelleError, OSError, *DAMAGE):
                self.faults.append(f"the board {name!r} is damaged, and is left out")
        if not self.boards:
            raise VelleError(f"{self.path} has no board that can be read. {AGAIN}")

    def _read(self, name: str, kind: type[Record]) -> Record:
        return self._decode(self.blocks(name), kind, f"{self.path}, {name!r}")

    def _decode(self, blocks: Iterator[bytes], kind: type[Record], name: str) -> Record:
        text = io.BytesIO()
        for piece in _as_utf8(self._counted(blocks), name):
            text.write(piece)
            if text.tell() > MOST_BYTES:
                raise self._too_large()
        content = text.getvalue()
        try:
            self._count_layout(msgspec.json.decode(content, type=_Layout))
            return msgspec.json.decode(content, type=kind)
        except msgspec.ValidationError as error:
            raise VelleError(f"{name}: {error}. {AGAIN}") from error
        except (ValueError, RecursionError) as error:
            byte = re.search(r"\(byte (\d+)\)", str(error))
            line = 1 + content.count(b"\n", 0, int(byte[1]) if byte else None)
            raise VelleError(f"{name}, line {line}: {error}. {AGAIN}") from error

    def _counted(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        for block in blocks:
            self._bytes_left -= len(block)
            self._values_left -= block.count(b",")
            self._brackets_left -= block.count(b"[") + block.count(b"{")
            if min(self._bytes_left, self._values_left, self._brackets_left) < 0:
                raise self._too_large()
            yield block

    def _count_layout(self, layout: Struct) -> None:
        for raw in msgspec.structs.astuple(layout):
            self._layout_bytes_left -= len(raw)
            self._layout_values_left -= bytes(raw).count(b",")
        if min(self._layout_bytes_left, self._layout_values_left) < 0:
            raise _TooLargeError(
                f"The grids and names in {self.path} pass the limit of {_MOST_LAYOUT_BYTES // 10**6} MB or "
                f"{_MOST_LAYOUT_VALUES} values. Export fewer boards."
            )

    def _too_large(self) -> _TooLargeError:
        return _TooLargeError(
            f"{self.path} holds more than the limit of {MOST_BYTES // 10**6} MB, {_MOST_VALUES} values or "
            f"{_MOST_BRACKETS} lists and objects of boards. Export fewer boards, or leave out their pictures."
        )


def _as_utf8(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """As `decode_text`, but by pieces: one emoji makes Python hold every character of a text in four bytes."""
    first = next(blocks, b"")
    blocks, encoding = chain([first], blocks), detect_encoding(first)
    if encoding.startswith(("utf-16", "utf-32")):
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, errors="replace"))
    held = next(blocks, b"")
    for block in blocks:
        cut = found.end() if (found := _LAST_CUT.match(block)) else len(block)
        yield decode_text(held + block[:cut], name).encode()
        held = block[cut:]
    yield decode_text(held, name).encode()


def records(given: list[Raw] | dict[str, Raw] | None, kind: type[Record]) -> Iterator[tuple[int, Record | None]]:
    """Each with its number from 1, and None for one that is damaged. Some aids leave a null where one was deleted."""
    for number, raw in enumerate(given.values() if isinstance(given, dict) else given or (), 1):
        if len(raw) > _MOST_RECORD_BYTES:
            yield number, None
        elif len(raw) != 4 or bytes(raw) != b"null":
            try:
                yield number, msgspec.json.decode(raw, type=kind)
            except (ValueError, RecursionError):
                yield number, None


def grid_order(grid: Any) -> list[list[str]]:
    """The ids in each row. A flat list is cut by the grid's columns."""
    order, columns = field_of(grid, "order"), field_of(grid, "columns")
    if not isinstance(order, list):
        return []
    if not any(isinstance(row, list) for row in order):
        width = columns if isinstance(columns, int) and columns > 0 else GRIDLESS_COLUMNS
        order = [order[start : start + width] for start in range(0, len(order), width)]
    return [list(filter(None, map(text_of, row))) if isinstance(row, list) else [] for row in order[:MOST_BUTTONS]]


def is_hidden(button: ObfButton) -> bool:
    return is_set(button.hidden)


def is_set(flag: Any) -> bool:
    """Some aids write a flag as text."""
    return flag in (True, "true")


def field_of(record: Any, key: str) -> Any:
    """A field of parsed JSON, or None where the record is no object."""
    return record.get(key) if isinstance(record, dict) else None


def text_of(value: Any) -> str:
    """A string or a number on one line. Anything else is nothing."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return " ".join(str(value)[:_LONGEST_TEXT].split()) if isinstance(value, str | int | float) else ""


def _member_name(path: str) -> str:
    return posixpath.normpath(" ".join(path.split()).replace("\\", "/")).lstrip("/")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turns the errors of reading this archive into a `VelleError` that names it."""
    try:
        yield
    except OSError as error:
        raise VelleError(f"Can't read {path}: {error.strerror or error}. Check the path.") from error
    except DAMAGE as error:
        raise VelleError(f"{path} is not a readable .obz archive ({error}). {AGAIN}") from error
