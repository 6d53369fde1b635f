"""Reads a page set from a file or from the default one, and writes one as TOML."""

import json
import logging
from pathlib import Path

import msgspec
from msgspec.structs import replace

from velle_device.communication.page_sets.page_set import Button, Page, PageSet, Row, check_page_set, summary
from velle_device.languages import catalogue
from velle_device.storage.toml_file import read_toml
from velle_shared.core.errors import VelleError

_log = logging.getLogger(__name__)

DAILY_NEEDS = Path(__file__).with_name("daily_needs.toml")
_OBF_SUFFIXES = (".obf", ".obz", ".json", ".zip")


def daily_needs(language: str, home: Path | None = None) -> PageSet:
    """The default page set, in English if the language's catalogue does not have it."""
    english, texts = read_page_set(DAILY_NEEDS), catalogue(language, home, "pages")
    if not texts:
        return english

    def said(text: str) -> str:
        return texts.get(text, text)

    def row(given: Row) -> Row:
        buttons = [one for one in given.buttons if isinstance(one, Button)]
        buttons = [replace(one, label=said(one.label), say=said(one.say), page=said(one.page)) for one in buttons]
        return replace(given, name=said(given.name), letters=said(given.letters), buttons=tuple(buttons))

    pages = tuple(Page(said(page.name), tuple(map(row, page.rows))) for page in english.pages)
    try:
        return check_page_set(PageSet(pages, language), f"The {language} catalogue")
    except VelleError as error:
        _log.warning("%s The phrases stay in English.", error)
        return english


def read_page_set(path: Path) -> PageSet:
    """Reads TOML or Open Board Format, by the file's ending."""
    page_set, warnings = read_with_warnings(path)
    if warnings:
        _log.warning("%s: %s.", path, summary(warnings))
    return page_set


def read_with_warnings(path: Path) -> tuple[PageSet, list[str]]:
    """A checked page set, and the warnings of its import if it is in the Open Board Format."""
    if not is_open_board(path):
        return check_page_set(read_toml(path, PageSet), str(path)), []
    from velle_device.communication.page_sets.obf import read_obf

    page_set, warnings = read_obf(path)
    return check_page_set(page_set, str(path)), warnings


def is_open_board(path: Path) -> bool:
    """Goes by the suffix alone."""
    return path.suffix.lower() in _OBF_SUFFIXES


def page_set_toml(page_set: PageSet) -> str:
    """One button a line, as a person would write it."""
    lines = [f"language = {_value(page_set.language)}"]
    if wording := msgspec.to_builtins(page_set.wording):
        lines += ["", "[wording]", *_pairs(wording)]
    for page in page_set.pages:
        lines += ["", "[[pages]]", f"name = {_value(page.name)}"]
        for row in page.rows:
            fields = msgspec.to_builtins(row)
            buttons = [f"    {_value(button)}," for button in fields.pop("buttons", ())]
            lines += ["", "[[pages.rows]]", *_pairs(fields), *(["buttons = [", *buttons, "]"] if buttons else [])]
    return "\n".join(lines) + "\n"


def _pairs(table: dict[str, object]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items()]


def _value(value: object) -> str:
    if isinstance(value, dict):
        return _value(value["label"]) if len(value) == 1 else f"{{ {', '.join(_pairs(value))} }}"
    # JSON's strings are TOML's, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
