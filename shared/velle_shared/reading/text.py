"""Decodes a text file however it was saved."""

import codecs
import re
import unicodedata

from velle_shared.errors import VelleError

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
