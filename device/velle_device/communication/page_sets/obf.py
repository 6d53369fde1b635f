"""Reads and writes Open Board Format, in which communication aids exchange page sets.

A `.obf` file is one page as JSON, and a `.obz` is a zip of linked pages and their pictures. Real exports are untidy,
so a fault costs only its own button, link, picture or page. No name in an archive ever reaches the disk.
"""

import base64
import codecs
import io
import posixpath
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Annotated, Any, NamedTuple, TypeVar, get_args
from urllib.parse import unquote, unquote_to_bytes

import msgspec
from msgspec import Meta, Raw, Struct
from msgspec.structs import replace

from velle_device.communication.page_sets.page_set import (
    MOST_BUTTONS,
    MOST_CHARACTERS,
    MOST_PICTURE_BYTES,
    Action,
    Button,
    Page,
    PageSet,
    Picture,
    Row,
    Wording,
)
from velle_device.languages import current_language, in_language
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
_ALL_PICTURES_BYTES = 200_000_000
_MOST_FAULTS_TOLD = 8
_GRIDLESS_COLUMNS = 5
_AGAIN = "Export it again from the aid that made it."
_FORMAT = "open-board-0.1"
_ACTIONS: dict[str, Action] = {
    ":back": "back",
    ":backspace": "undo",
    ":clear": "clear",
    ":home": "home",
    ":space": "space",
    ":speak": "speak",
}
_ACTIONS |= {f":ext_velle_{action}": action for action in get_args(Action) if action not in _ACTIONS.values()}
_DAMAGE = (RuntimeError, ValueError)
# Text may be cut before an ASCII character: none is the rest of a letter, and only a line feed the rest of a line end.
_LAST_CUT = re.compile(rb"(?s).*(?=[ -~])")
_WHOLE_ESCAPES = re.compile("(?s).{1,65536}[^%]{0,2}")


class _Button(Struct, frozen=True):
    """A button as the format has it. Fields that start with `ext_` are an aid's own."""

    id: _Text = None
    label: _Text = None
    vocalization: _Text = None
    action: Any = None
    actions: Any = None
    load_board: Any = None
    image_id: Any = None
    hidden: Any = None
    ext_velle_urgent: bool = False
    ext_velle_type: str = ""
    ext_velle_output: Annotated[str, Meta(pattern=r"^[^\x00-\x1f]*\Z")] = ""


class _Image(Struct, frozen=True):
    """A picture that is inline as `data`, or at a `path` in the archive. One at a `url` is never fetched."""

    id: _Text = None
    data: str | None = None
    path: str | None = None
    url: str | None = None


class _Board(Struct, frozen=True):
    """The format's word for a page. Its buttons and images are decoded one by one."""

    buttons: list[Raw] | dict[str, Raw] | None = None
    images: list[Raw] | dict[str, Raw] | None = None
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
        for field in (*_Board.__struct_fields__, *_Manifest.__struct_fields__)
        if field not in ("buttons", "images")
    ],
)


class _Loaded(NamedTuple):
    """A board, with the name of its page and its usable buttons."""

    board: _Board
    name: str
    buttons: list[_Button]


class _TooLargeError(VelleError):
    """A limit was passed. Unlike any other fault, this ends the reading."""


def read_obf(path: Path, keep_picture: Callable[[str, bytes], None] | None = None) -> tuple[PageSet, list[str]]:
    """The page set, and one warning if anything in it was amiss. `keep_picture` is given each key and picture."""
    with _explained(path), path.open("rb") as file:
        if file.read(2) != b"PK" and not zipfile.is_zipfile(file):
            file.seek(0)
            return _Importer(_Export(path, file), keep_picture).page_set()
        return _Importer(_Export(path, Archive(file)), keep_picture).page_set()


class _Export:
    """The boards in one file, by their paths in it, with the home page first."""

    def __init__(self, path: Path, source: IO[bytes] | Archive) -> None:
        self.path = path
        self.faults: list[str] = []
        self.boards: dict[str, _Board] = {}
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
            self.boards[""] = self._decode(iter(partial(source.read, BLOCK_BYTES), b""), _Board, str(path))

    def find(self, kind: str, id_: Any, path: Any, beside: str = "") -> str | None:
        """The member at a path, however an aid wrote it, or else the one that the manifest lists for an id."""
        given = [_text(path), unquote(_text(path)), _text(_get(_get(self._paths, kind), _text(id_)))]
        names = [_member_name(posixpath.join(start, name)) for name in given if name for start in ("", beside)]
        exact = (name for name in names if name in self._members)
        return next(exact, None) or next(filter(None, (self._lower_case.get(name.lower()) for name in names)), None)

    def member(self, name: str) -> zipfile.ZipInfo:
        return self._members[name]

    def blocks(self, name: str) -> Iterator[bytes]:
        try:
            yield from self._archive.blocks(self._members[name])
        except ArchiveMethodError as error:
            raise VelleError(f"{self.path} is not packed as an ordinary zip file. {_AGAIN}") from error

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
        if isinstance(listed := _get(manifest.paths, "boards"), dict):
            names = list(dict.fromkeys([*filter(None, (self.find("boards", id_, "") for id_ in listed)), *names]))
        if len(names) > _MOST_PAGES:
            raise VelleError(f"{self.path} holds more than {_MOST_PAGES} boards. Export fewer.")
        self.root = self.find("boards", manifest.root, manifest.root) or ""
        if not self.root and (manifest.root or not names):
            raise VelleError(f"{self.path} has no {_text(manifest.root) or 'board'!r} in it. {_AGAIN}")
        if self.root or len(names) == 1:
            self.root = self.root or names[0]
            self.boards[self.root] = self._read(self.root, _Board)
        for name in (name for name in names if name != self.root):
            try:
                self.boards[name] = self._read(name, _Board)
            except _TooLargeError:
                raise
            except (VelleError, OSError, *_DAMAGE):
                self.faults.append(f"the board {name!r} is damaged, and is left out")
        if not self.boards:
            raise VelleError(f"{self.path} has no board that can be read. {_AGAIN}")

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
            raise VelleError(f"{name}: {error}. {_AGAIN}") from error
        except (ValueError, RecursionError) as error:
            byte = re.search(r"\(byte (\d+)\)", str(error))
            line = 1 + content.count(b"\n", 0, int(byte[1]) if byte else None)
            raise VelleError(f"{name}, line {line}: {error}. {_AGAIN}") from error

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


class _Importer:
    """Turns an export's boards into pages, and notes what it had to mend or leave out."""

    def __init__(self, export: _Export, keep_picture: Callable[[str, bytes], None] | None) -> None:
        self._export, self._keep_picture, self._faults = export, keep_picture, export.faults
        self._n_buttons = 0
        self._count(sum(len(board.buttons or ()) for board in export.boards.values()))
        self._pages: dict[str, _Loaded] = {}
        self._by_key: dict[tuple[str, str], str] = {}
        self._images: dict[tuple[str, str], _Image] = {}
        self._picture_keys: dict[tuple[str, str], str] = {}
        self._picture_bytes_left = _ALL_PICTURES_BYTES
        names = set[str]()
        for member, board in export.boards.items():
            name = _text(board.name)[:MOST_CHARACTERS] or "Page"
            while name in names:
                name += f" ({len(names) + 1})"
            names.add(name)
            self._pages[member] = _Loaded(board, name, list(self._buttons(board, name)))
            for field in ("id", "url", "data_url", "name"):
                self._by_key.setdefault((field, _text(getattr(board, field))), member)
            for number, image in _records(board.images, _Image):
                if image:
                    self._images[member, _text(image.id)] = image
                else:
                    self._faults.append(f"picture {number} of {name[:40]!r} is damaged or too large, and is left out")
        buttons = [button for page in self._pages.values() for button in page.buttons]
        self._has_speak = any(_action(button) == ":speak" for button in buttons)
        self._root = export.root or self._likeliest_root()
        self._language = _text(self._pages[self._root].board.locale) or current_language()
        self._translate = in_language(self._language)
        self._n_buttons = 0

    def page_set(self) -> tuple[PageSet, list[str]]:
        pages = [self._page(member) for member in dict.fromkeys([self._root, *self._pages])]
        faults = list(dict.fromkeys(self._faults))
        told = "; ".join(faults[:_MOST_FAULTS_TOLD])
        told += f"; and {len(faults) - _MOST_FAULTS_TOLD} more" if len(faults) > _MOST_FAULTS_TOLD else ""
        if not pages[0].rows:
            raise VelleError(
                f"{self._export.path} has no button to use on its first page{told and ': '}{told}. {_AGAIN}"
            )
        page_set = PageSet(tuple(pages), self._language, self._pages[self._root].board.ext_velle_wording)
        return page_set, [f"{self._export.path}: {told}."] if faults else []

    def _count(self, n_buttons: int) -> None:
        self._n_buttons += n_buttons
        if self._n_buttons > MOST_BUTTONS:
            raise VelleError(f"{self._export.path} has more than {MOST_BUTTONS} buttons. Export fewer boards.")

    def _buttons(self, board: _Board, name: str) -> Iterator[_Button]:
        for number, button in _records(board.buttons, _Button):
            if button:
                yield button
            else:
                self._faults.append(f"button {number} of {name[:40]!r} is damaged, and is left out")

    def _likeliest_root(self) -> str:
        """With no manifest: of the boards that fewest others link to, the one with most links of its own."""
        links = {
            member: {self._target(button, member) for button in page.buttons} - {None, member}
            for member, page in self._pages.items()
        }
        linked = Counter(target for targets in links.values() for target in targets)
        return min(links, key=lambda member: (linked[member] > 0, -len(links[member])))

    def _page(self, member: str) -> Page:
        _, (board, name, _buttons) = self._translate, self._pages[member]
        grid = [tuple(filter(None, (self._button(cell, member) for cell in cells))) for cells in self._grid(member)]
        own = [*(board.ext_velle_rows or ()), *[Row()] * len(grid)]
        rows = [replace(row, buttons=buttons, letters="") for row, buttons in zip(own, grid, strict=False)]
        rows = [row for row in rows if row.buttons or row.predictions]
        if not self._has_speak and board.ext_velle_rows is None and any(one.type for cells in grid for one in cells):
            # Other aids have these in a bar above the board, so their exports often lack them.
            rows.append(Row(_("Sentence"), (Button(_("Say it"), action="speak"), Button(_("Undo"), action="undo"))))
        if not rows and member != self._root:
            rows.append(Row(buttons=(Button(_("Back"), action="back"),)))
        return Page(name, tuple(rows))

    def _grid(self, member: str) -> list[list[_Button]]:
        """The rows that the grid gives, and then rows of the buttons that it leaves out."""
        board, name, buttons = self._pages[member]
        places: dict[str, list[int]] = {}
        for place, button in enumerate(buttons):
            places.setdefault(_text(button.id), []).append(place)
        rows = []
        for ids in _order(board.grid):
            gone = (id_ for id_ in ids if id_ not in places)
            self._faults += [f"the grid of {name[:40]!r} names a button {id_[:40]!r} that is gone" for id_ in gone]
            # Buttons that share an id take its cells in turn. A wide button fills several cells.
            shared = [places[id_] for id_ in ids if id_ in places]
            rows.append(list(dict.fromkeys(same.pop(0) if len(same) > 1 else same[0] for same in shared)))
            self._count(len(rows[-1]))
        placed = {place for row in rows for place in row}
        outside = [place for place, button in enumerate(buttons) if place not in placed and not _is_hidden(button)]
        if placed:
            labels = (_text(buttons[place].label)[:40] for place in outside)
            self._faults += [f"{label!r} is outside the grid of {name[:40]!r}, and goes last" for label in labels]
        rows += [outside[start : start + _GRIDLESS_COLUMNS] for start in range(0, len(outside), _GRIDLESS_COLUMNS)]
        return [[buttons[place] for place in row] for row in rows]

    def _button(self, given: _Button, member: str) -> Button | None:
        """None for a button that is hidden, has no words, or does what only its own aid can."""
        action, say, target = _action(given), _text(given.vocalization), self._target(given, member)
        page = self._pages[target].name if target is not None else ""
        label = _text(given.label) or say or action[1:].strip() or page
        if _is_hidden(given) or not (label or _text(given.image_id)):
            return None
        place = f"button {_text(given.id)[:40]!r} ({label[:40]!r}) of {self._pages[member].name[:40]!r}"
        texts = (label, say, action, given.ext_velle_type, given.ext_velle_output)
        if not label or max(map(len, texts)) > MOST_CHARACTERS:
            self._faults.append(f"{place} has {'too many' if label else 'no'} words, and is left out")
            return None
        image = self._picture(member, _text(given.image_id))
        output = given.ext_velle_output if given.ext_velle_output.isprintable() else ""
        button = Button(label, urgent=given.ext_velle_urgent, output=output, image=image)
        if action in _ACTIONS:
            return replace(button, action=_ACTIONS[action])
        if action.startswith("+") and action[1:]:
            return replace(button, type=action[1:], page=page)
        if action and not (page or say):
            self._faults.append(f"{place} does what only its own aid can, and is left out")
            return None
        if given.load_board and not page:
            self._faults.append(f"{place} leads to a board that is not there, and only says its words")
        if page or self._pages[member].board.ext_velle_rows is not None:
            return replace(button, say=say, page=page, type=given.ext_velle_type)
        if self._has_speak:
            return replace(button, say=say or label, type=f"{(say or label)[: MOST_CHARACTERS - 1]} ")
        return replace(button, say="" if say == label else say)

    def _target(self, button: _Button, member: str) -> str | None:
        link = {"id": button.load_board} if isinstance(button.load_board, str | int) else button.load_board
        found = self._export.find("boards", _get(link, "id"), _get(link, "path"), posixpath.dirname(member))
        if found in self._pages:
            return found
        keys = [(field, _text(_get(link, field))) for field in ("id", "data_url", "url")]
        # Two boards may share a name, so it counts only where the link gives nothing better.
        if not (_get(link, "path") or any(key for _field, key in keys)):
            keys = [("name", _text(_get(link, "name")))]
        return next((self._by_key[key] for key in keys if key[1] and key in self._by_key), None)

    def _picture(self, member: str, id_: str) -> str:
        """Its key, which is its checksum and size. An archive lists both, so the device reads no picture from one."""
        if id_ and (member, id_) not in self._picture_keys:
            try:
                self._picture_keys[member, id_] = self._read_picture(member, id_)
            except _DAMAGE:
                self._picture_keys[member, id_] = ""
                self._faults.append(f"the picture {id_[:40]!r} is damaged or too large, and is left out")
        return self._picture_keys.get((member, id_), "")

    def _read_picture(self, member: str, id_: str) -> str:
        image, content = self._images.get((member, id_), _Image()), None
        name = self._export.find("images", id_, image.path, posixpath.dirname(member))
        if inline := image.data or (image.url if (image.url or "").startswith("data:") else None):
            header, _comma, body = inline.partition(",") if inline.startswith("data:") else (";base64", "", inline)
            # Whole, a text of many escapes would take 60 times its size to unquote.
            content = b"".join(unquote_to_bytes(piece[0]) for piece in _WHOLE_ESCAPES.finditer(body))
            content = base64.b64decode(content + b"==") if header.endswith(";base64") else content
            checksum, size = zlib.crc32(content), len(content)
        elif name:
            checksum, size = self._export.member(name).CRC, self._export.member(name).file_size
        else:
            return ""
        if size > min(MOST_PICTURE_BYTES, self._picture_bytes_left):
            raise ValueError(size)
        self._picture_bytes_left -= size
        key = f"{checksum:08x}{size:x}"
        if self._keep_picture and name and content is None:
            with suppress(VelleError):
                content = b"".join(self._export.blocks(name))
        if self._keep_picture and content:
            self._keep_picture(key, content)
        return key


def _records(given: list[Raw] | dict[str, Raw] | None, kind: type[Record]) -> Iterator[tuple[int, Record | None]]:
    """Each with its number from 1, and None for one that is damaged. Some aids leave a null where one was deleted."""
    for number, raw in enumerate(given.values() if isinstance(given, dict) else given or (), 1):
        if len(raw) > _MOST_RECORD_BYTES:
            yield number, None
        elif len(raw) != 4 or bytes(raw) != b"null":
            try:
                yield number, msgspec.json.decode(raw, type=kind)
            except (ValueError, RecursionError):
                yield number, None


def _order(grid: Any) -> list[list[str]]:
    """The ids in each row. A flat list is cut by the grid's columns."""
    order, columns = _get(grid, "order"), _get(grid, "columns")
    if not isinstance(order, list):
        return []
    if not any(isinstance(row, list) for row in order):
        width = columns if isinstance(columns, int) and columns > 0 else _GRIDLESS_COLUMNS
        order = [order[start : start + width] for start in range(0, len(order), width)]
    return [list(filter(None, map(_text, row))) if isinstance(row, list) else [] for row in order[:MOST_BUTTONS]]


def _action(button: _Button) -> str:
    """The first that Velle has, or else the first. `action` is the fallback for aids that do one thing a button."""
    given = [button.action, *(button.actions if isinstance(button.actions, list) else [button.actions])]
    actions = [action for action in given if isinstance(action, str) and action]
    return next((action for action in actions if action in _ACTIONS or action[0] == "+"), "".join(actions[:1]))


def _is_hidden(button: _Button) -> bool:
    return button.hidden in (True, "true")


def _get(record: Any, key: str) -> Any:
    return record.get(key) if isinstance(record, dict) else None


def _text(value: Any) -> str:
    """A string or a number on one line. Anything else is nothing."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return " ".join(str(value)[:_LONGEST_TEXT].split()) if isinstance(value, str | int | float) else ""


def _member_name(path: str) -> str:
    return posixpath.normpath(" ".join(path.split()).replace("\\", "/")).lstrip("/")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise VelleError(f"Can't read {path}: {error.strerror or error}. Check the path.") from error
    except _DAMAGE as error:
        raise VelleError(f"{path} is not a readable .obz archive ({error}). {_AGAIN}") from error


def obz_bytes(page_set: PageSet, picture: Callable[[str], Picture | None]) -> bytes:
    """An archive for other aids. What the format lacks goes in `ext_velle` fields, so Velle reads it back whole."""
    ids = {page.name: str(number) for number, page in enumerate(page_set.pages, 1)}
    paths = {id_: f"boards/{id_}.obf" for id_ in ids.values()}
    images: dict[str, dict[str, str]] = {}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for key in dict.fromkeys(button.image for button in page_set.buttons if button.image):
            if found := picture(key):
                path = f"images/{len(images) + 1}.{re.split('[/+]', found.content_type)[1]}"
                images[key] = {"id": key, "path": path, "content_type": found.content_type}
                archive.writestr(path, found.content)
        for page in page_set.pages:
            board = _written_board(page, ids, images) | {"locale": page_set.language}
            archive.writestr(paths[ids[page.name]], _json(board | {"ext_velle_wording": page_set.wording}))
        listed = {"boards": paths, "images": {key: image["path"] for key, image in images.items()}, "sounds": {}}
        archive.writestr("manifest.json", _json({"format": _FORMAT, "root": paths["1"], "paths": listed}))
    return content.getvalue()


def _written_board(page: Page, ids: dict[str, str], images: dict[str, dict[str, str]]) -> dict[str, object]:
    cells = [
        {f"{ids[page.name]}-{down}-{across}": button for across, button in enumerate(row.all_buttons, 1)}
        for down, row in enumerate(page.rows, 1)
    ]
    buttons = {id_: button for row in cells for id_, button in row.items()}
    width = max(1, *map(len, cells))
    order = [[*row, *[None] * (width - len(row))] for row in cells]
    return {
        "format": _FORMAT,
        "id": ids[page.name],
        "name": page.name,
        "buttons": [_written_button(id_, button, ids, button.image in images) for id_, button in buttons.items()],
        "grid": {"rows": len(cells), "columns": width, "order": order},
        "images": [images[key] for key in dict.fromkeys(one.image for one in buttons.values()) if key in images],
        "sounds": [],
        "ext_velle_rows": [replace(row, buttons=(), letters="") for row in page.rows],
    }


def _written_button(id_: str, button: Button, ids: dict[str, str], has_picture: bool) -> dict[str, object]:
    actions = [name for name, action in _ACTIONS.items() if action == button.action]
    fields = {
        "id": id_,
        "label": button.label,
        "vocalization": button.say,
        "action": actions[0] if actions else button.type and not button.say and f"+{button.type}",
        "load_board": button.page and {"id": ids[button.page], "path": f"boards/{ids[button.page]}.obf"},
        "image_id": has_picture and button.image,
        "ext_velle_urgent": button.urgent,
        "ext_velle_type": button.say and button.type,
        "ext_velle_output": button.output,
    }
    return {name: value for name, value in fields.items() if value}


def _json(record: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(record), indent=1)
