"""Translates what the wearer hears and a carer reads, from gettext `.po` catalogues that need no compiling."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from string import Formatter

_log = logging.getLogger(__name__)

LANGUAGES = Path(__file__).parent
"""A folder for each language. The home folder may have a `languages` of its own, which comes first."""
CATALOGUE = "messages.po"

_language = "en"
_home: Path | None = None
_texts: dict[str, str] = {}


def _(text: str) -> str:
    """This English text in the device's language. Call it as the text is used: at import, none has been set."""
    return _texts.get(text, text)


def set_language(code: str, home: Path | None = None) -> None:
    """For the whole process. Whatever the language's catalogues lack stays in English."""
    global _language, _home, _texts
    _language, _home, _texts = language_tag(code), home, catalogue(code, home)
    if not _texts and _language.partition("-")[0] != "en":
        _log.warning("There is no catalogue for the language %r, so notices stay in English.", code)


def current_language() -> str:
    """The code of the language that `_` translates into."""
    return _language


def in_language(code: str, context: str | None = None) -> Callable[[str], str]:
    """Like `_`, for a page set's language, which need not be the device's."""
    texts = catalogue(code, _home, context)
    return lambda text: texts.get(text, text)


def available_languages(home: Path | None = None) -> dict[str, str]:
    """The code of each language that has a catalogue, with its own name for itself."""
    roots = [LANGUAGES, home / LANGUAGES.name] if home else [LANGUAGES]
    codes = sorted({path.parent.name for root in roots for path in root.glob(f"*/{CATALOGUE}")} - {"en"})
    return {"en": "English"} | {code: catalogue(code, home, "language").get("English", code) for code in codes}


def language_tag(code: str) -> str:
    """`pt_BR` as `pt-br`."""
    return code.strip(" .").lower().replace("_", "-") or "en"


def language_files(code: str, name: str, home: Path | None = None) -> list[Path]:
    """A language's files of this name, best first: `es-mx` before `es`, and the home folder's before Velle's."""
    tag = language_tag(code)
    if not tag.replace("-", "").isalnum() or len(tag) > 35:
        return []
    roots = [home / LANGUAGES.name, LANGUAGES] if home else [LANGUAGES]
    paths = [root / folder / name for folder in dict.fromkeys([tag, tag.partition("-")[0]]) for root in roots]
    return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113, as Path's raises in a locked folder


def catalogue(code: str, home: Path | None = None, context: str | None = None, name: str = CATALOGUE) -> dict[str, str]:
    """Each English text that has a translation in this language, with that translation. `context` is a `msgctxt`."""
    texts: dict[str, str] = {}
    for path in reversed(language_files(code, name, home)):
        with suppress(OSError):
            texts |= _read(path, path.stat().st_mtime_ns).get(context, {})
    return texts


def placeholders(text: str) -> set[tuple[str, str | None, str | None]] | None:
    """Each `{name}` in a text, with its format. None if the braces don't pair."""
    try:
        return {(name, spec, kind) for _text, name, spec, kind in Formatter().parse(text) if name is not None}
    except ValueError:
        return None


@lru_cache(16)
def _read(path: Path, version: int) -> dict[str | None, dict[str, str]]:
    """By context. A fault costs only the entry, or at worst the file: an English notice is better than none."""
    import polib

    try:
        entries = polib.pofile(path.read_text(encoding="utf-8-sig")).translated_entries()
    except (OSError, ValueError) as error:
        _log.warning("%s is left out, as it is not a .po catalogue in UTF-8: %s", path, error)
        return {}
    texts: dict[str | None, dict[str, str]] = {}
    for entry in entries:
        if placeholders(entry.msgstr) != placeholders(entry.msgid):
            _log.warning("%s: %r is left out, as its placeholders are not those of the English.", path, entry.msgstr)
        elif entry.msgstr.strip():
            texts.setdefault(entry.msgctxt, {})[entry.msgid] = entry.msgstr
    return texts
