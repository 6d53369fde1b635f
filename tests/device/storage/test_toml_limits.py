"""TOML that is made to exhaust memory, and large ordinary files that must still open."""

import tomllib

import pytest

from tests.memory import peak_under_mb
from tools.bench_limits import DOTTED_KEY
from velle_device.communication.page_sets.page_set import PageSet
from velle_device.control.settings_editor import read_document
from velle_device.storage.toml_file import parse_leniently, parse_toml
from velle_shared import VelleError

ROW = '[[pages]]\nname = "Home"\n[[pages.rows]]\n'
COSTLY = {
    "dotted key": (DOTTED_KEY, "line 1: a key has more than 8 parts"),
    "header": ("x = 1\n[" + "a . " * 9000 + "a]", "line 2: a key has more than 8 parts"),
    "quoted parts": ('"a#\\"".\'b\\\'.' * 4000 + "a = 1", "more than 8 parts"),
    "inline key": ("x = {" + "a." * 9000 + "a = 1}", "more than 8 parts"),
    "after a title": (f"Zoe's '''\n{DOTTED_KEY}", "line 2: a key has more than 8 parts"),
    "after a long string": (f'x = """a\\\\""""\n{DOTTED_KEY}', "line 2: a key has more than 8 parts"),
    "odd spaces": ("x = 1\n" + "a.\u00a0" * 9000 + "a = 1", "more than 8 parts"),
    "nesting": ("x = " + "[{a = " * 5000, "more than 8 brackets"),
    "many keys": ("".join(f"k{n}.a.a.a.a.a.a.a=1\n" for n in range(40_000)), "more than 64000 tables"),
    "many tables": ("".join(f"[k{n}]\n" for n in range(100_000)), "more than 64000 tables"),
    "long number": ("x = 0." + "1" * 900_000, "more than 1000 characters"),
    "open string": ('x = "' + '\\"' * 100_000, "line 1: can't read"),
    "long unknown key": (f'"{"é" * 400_000}" = 1\n{ROW}', "line 1: there is no setting 'é{80}'"),
}


@pytest.mark.parametrize("case", COSTLY)
def test_a_costly_file_is_refused_in_little_memory_with_its_cause(case):
    text, words = COSTLY[case]
    with peak_under_mb(25), pytest.raises(VelleError, match=words):
        parse_toml(text, PageSet, "f")


@pytest.mark.parametrize("text", ["#\n" * 60_000, "pins = [" + '"",' * 20_000 + "]"], ids=["lines", "values"])
def test_settings_too_large_to_edit_never_reach_the_editor(text):
    with peak_under_mb(8), pytest.raises(VelleError, match="only a file of pages may"):
        read_document(text.encode(), "settings.toml")


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_strings_and_comments_may_hold_anything(quote):
    prose = "a.b." * 20 + "[{" * 20 + "\u00a0#" + "x" * 2000 + ("\nx = 1,5\n" if len(quote) == 3 else "")
    text = f"# it's {prose.splitlines()[0]}\nsay = {quote}{prose}{quote}\n"
    assert parse_leniently(text, "f") == (tomllib.loads(text), text.split("\n"))


def test_a_page_set_of_the_most_buttons_opens_with_a_table_for_each():
    text = ROW + '[[pages.rows.buttons]]\nlabel = "Well... no."\n' * 19_999
    assert len(parse_toml(text, PageSet, "f").pages[0].rows[0].buttons) == 19_999


def test_mending_and_finding_a_line_parse_the_text_only_twice(monkeypatch):
    text = ROW * 200 + "buttons = [\n" + '\u00a0"Yes",\n' * 500 + '{ label = "No", urgnet = true },\n]\n' + ROW
    parsed, loads = [], tomllib.loads
    monkeypatch.setattr(tomllib, "loads", lambda text: parsed.append(len(text)) or loads(text))
    with pytest.raises(VelleError, match=f"line {3 * 200 + 1 + 500 + 1}: there is no setting 'urgnet'"):
        parse_toml(text, PageSet, "f")
    assert sum(parsed) <= 2 * len(text)
