"""Reads a text file however it was saved, and writes a file so that it is either whole or as it was before."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from velle_shared.core.errors import VelleError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
# Western words seldom have three accented letters in a row. Greek, Cyrillic and East Asian ones nearly always do.
_OTHER_SCRIPT = re.compile(rb"[\xa1-\xaa\xac-\xba\xbc-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
# Half of a Shift-JIS letter can be ASCII. Its first bytes are punctuation in Windows-1252, which seldom comes three
# times in six bytes, and those of kana and of many kanji are hardly used at all.
_SHIFT_JIS = re.compile(
    rb"(?:[\x82-\x9f][\x40-\xfc]){3}|[\x82\x83\x88\x89\x8b\x98][\x40-\xfc][\x82-\x9f\xe0-\xea]"
    rb"|[\x82-\x9f\xe0-\xea][\x40-\xfc][\x82\x83\x88\x89\x8b\x98]|[\x83\x88-\x8c\x95\x98]\\"
)


def detect_encoding(head: bytes) -> str:
    """By its byte-order mark, by UTF-16's zero bytes, as UTF-8 where that is valid, and else as Windows-1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode_text(content: bytes, name: str | None = None) -> str:
    """The text, with composed accents, and every kind of line end as a line feed.

    Give the file's `name` where its words matter. A code page for another script is then refused, not garbled.
    """
    encoding = detect_encoding(content)
    if encoding.startswith(("utf-16", "utf-32")):
        text = content.decode(encoding, errors="replace")
    else:
        text = _decode_bytes(content.removeprefix(codecs.BOM_UTF8), name)
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")


def _decode_bytes(content: bytes, name: str | None) -> str:
    """UTF-8, in which an edit on another system may have left some Windows-1252, or else that throughout."""
    text = content.decode("utf-8", errors="surrogateescape")
    n_strays = len(_STRAY.findall(text))
    if not n_strays or len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * n_strays:
        return _STRAY.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", errors="replace"), text)
    if name and (_OTHER_SCRIPT.search(content) or _is_shift_jis(content)):
        raise VelleError(f"{name} has text in a code page that it doesn't name. Save it as UTF-8.")
    return content.decode("cp1252", errors="replace")


def _is_shift_jis(content: bytes) -> bool:
    return bool(_SHIFT_JIS.search(content)) and "\ufffd" not in content.decode("cp932", errors="replace")


def check_writable(path: Path) -> None:
    """Refuses an output path at once, before the long work that would end in writing it."""
    if path.is_dir():
        raise VelleError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise VelleError(f"Can't write {path}: there is no folder {path.parent}. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise VelleError(f"Can't write {path}: you may not write in {path.parent}. Choose another folder.")


def check_folder(path: Path) -> None:
    """As `check_writable`, for a folder that `make_folder` will make if it isn't there."""
    nearest = next(one for one in (path, *path.absolute().parents) if os.path.lexists(one))
    if not nearest.is_dir():
        raise VelleError(f"{nearest} is a file. Give the name of a folder.")
    if not os.access(nearest, os.W_OK):
        raise VelleError(f"You may not write in {nearest}. Choose another folder.")


def make_folder(path: Path) -> None:
    """With its parents. A failure is a `VelleError`."""
    check_folder(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise VelleError(f"Can't make the folder {path}: {error.strerror}. Choose another.") from error


@contextmanager
def replacing(path: Path, private: bool = True) -> Iterator[Path]:
    """Yields a scratch path beside `path`, which takes its place once written and on the disk.

    Nearly all that Velle writes tells of the wearer, and so is for its owner alone.
    """
    check_writable(path)
    scratch = path.with_name(f".partial-{os.urandom(4).hex()}{path.suffix}")
    try:
        scratch.touch(0o600 if private else 0o666, exist_ok=False)
        if private:
            _give_to_folders_owner(scratch)
        yield scratch
        _sync(scratch, os.O_RDWR)
        scratch.replace(path)
        if os.name == "posix":
            _sync(path.parent, os.O_RDONLY)
    except OSError as error:
        raise VelleError(f"Can't write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_atomic(path: Path, content: bytes, private: bool = True) -> None:
    """A stop at any moment leaves the old file or the new."""
    with replacing(path, private) as scratch:
        scratch.write_bytes(content)


def _give_to_folders_owner(path: Path) -> None:
    """What is flashed under sudo must stay readable by the device. A FAT card has no owners."""
    if os.name == "posix" and os.geteuid() == 0:
        with suppress(OSError):
            folder = path.parent.stat()
            os.chown(path, folder.st_uid, folder.st_gid)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
