import json
import tomllib
import tracemalloc
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from velle_device.speech.board import Board, Button, Page, Row
from velle_device.speech.board_file import DEFAULT_BOARD, board_toml, read_board, save_board
from velle_shared.errors import VelleError

START = '[[pages]]\nname = "Home"\n[[pages.rows]]\n'
MAIN = {
    "format": "open-board-0.1",
    "id": "1",
    "locale": "es_ES",
    "name": "Inicio",
    "buttons": [
        {"id": 1, "label": "Hola", "vocalization": "¡Hola a todos!", "image_id": "9"},
        {"id": "2", "label": "Comida", "load_board": {"id": "7", "path": "boards/food.obf"}},
        {"id": "3", "label": "Secreto", "hidden": True},
        {"id": "4", "image_id": "9"},
    ],
    "grid": {"rows": 3, "columns": 2, "order": [["2", 1], [None, None], ["3", "4"]]},
    "images": [{"id": "9", "path": "../../escaped.png"}],
}
FOOD = {"id": "7", "name": "Comida", "buttons": [{"id": "a", "label": "Pan"}], "grid": {"order": [["a"]]}}
MEMBERS = {"manifest.json": {"root": "boards/main.obf"}, "boards/food.obf": FOOD, "boards/main.obf": MAIN}


def write_obz(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, json.dumps(content))
    return path


def test_a_saved_board_reads_back_the_same(tmp_path):
    board = read_board(DEFAULT_BOARD)
    assert read_board(save_board(board, tmp_path / "new")) == board


@given(st.text())
def test_any_text_is_written_as_that_text(text):
    board = Board((Page(text, (Row(buttons=(Button(text, say=f"{text}!"),)),)),))
    (page,) = tomllib.loads(board_toml(board))["pages"]
    assert page == {"name": text, "rows": [{"buttons": [{"label": text, "say": f"{text}!"}]}]}


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ('buttons = ["Yes" "No"]', "line 4"),
        ('buttons = [\n"Yes",\n{ label = "Help", urgnet = true },\n]', "line 6.*'urgent'"),
        ('buttons = [{ label = "Go", action = "bakc" }]', "line 4.*'back'"),
        ('buttons = ["Yes", { label = "More", page = "Hom" }]', r"row 1, button 2 \('More'\).*Did you mean 'Home'"),
        ('buttons = ["Yes", " "]', "button 2.*no label"),
        (f'buttons = ["{"a" * 1001}"]', "button 1.*1000 characters"),
        ("buttons = []", "page 'Home', row 1 is empty"),
        (f'letters = "a"\n{START}letters = "b"', "'Home' is empty or used twice"),
    ],
    ids=range(8),
)
def test_a_broken_board_names_its_line_or_button(tmp_path, rest, words):
    (tmp_path / "board.toml").write_text(START + rest)
    with pytest.raises(VelleError, match=words):
        read_board(tmp_path / "board.toml")


@pytest.mark.parametrize("folder", ["", "My export/"])
def test_an_obz_keeps_its_grid_links_and_vocalizations(tmp_path, listen, folder):
    board = read_board(write_obz(tmp_path / "aid.obz", {folder + name: value for name, value in MEMBERS.items()}))
    assert board.language == "es-es"
    assert board.pages[0].rows == (Row(buttons=(Button("Comida", page="Comida"), Button("Hola", "¡Hola a todos!"))),)
    wearer = listen(file="aid.obz")
    wearer.choose("Comida", "Comida", "Pan")
    assert wearer.said == ["Pan"]


def test_an_obf_with_a_sentence_bar_gathers_words_and_letters(tmp_path, listen):
    buttons = [{"id": "1", "label": "two"}, {"id": "2", "label": "s", "action": "+s"}, {"id": "3", "action": ":speak"}]
    (tmp_path / "keys.obf").write_text(json.dumps({"buttons": buttons}), encoding="utf-16")
    wearer = listen(file="keys.obf")
    wearer.choose("two", "two", "two", "s", "two", "speak")
    assert wearer.said == ["two", "two s"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"buttons": [\n{"id": "1"},\n{"id" "2"}\n]}', "line 3"),
        ('{"buttons": [{"id": "1"}, {"id": "2", "label": []}]}', "button 2"),
        ('{"buttons": [{"id": "1"}], "grid": {"order": [["9"]]}}', "button '9'"),
        ('{"buttons": [], "x": ' + "[" * 100_000, "line 1"),
        ("", "line 1"),
    ],
    ids=range(5),
)
def test_a_broken_obf_names_its_line_or_button(tmp_path, text, words):
    (tmp_path / "aid.obf").write_text(text)
    with pytest.raises(VelleError, match=words):
        read_board(tmp_path / "aid.obf")


def test_an_obz_without_a_linked_board_names_the_button(tmp_path):
    members = {name: value for name, value in MEMBERS.items() if "food" not in name}
    with pytest.raises(VelleError, match=r"button '2' \('Comida'\)"):
        read_board(write_obz(tmp_path / "aid.obz", members))


def test_an_obz_neither_writes_nor_reads_outside_itself(tmp_path, monkeypatch):
    inner = tmp_path / "a" / "b"
    inner.mkdir(parents=True)
    monkeypatch.chdir(inner)
    path = write_obz(inner / "aid.obz", {**MEMBERS, "../../escaped.png": "", f"{tmp_path}/absolute.obf": FOOD})
    read_board(path)
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]
    (inner.parent / "outside.obf").write_text(json.dumps(FOOD))
    with pytest.raises(VelleError, match=r"has no '\.\./outside\.obf'"):
        read_board(write_obz(path, {"manifest.json": {"root": "../outside.obf"}}))


def test_an_obz_is_not_unpacked_past_the_limit(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.obz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:  # noqa: SIM117
        with archive.open("board.obf", "w") as member:
            member.writelines([b" " * 10**6] * 200)
    tracemalloc.start()
    try:
        with pytest.raises(VelleError, match="limit of 32 MB"):
            read_board(tmp_path / "big.obz")
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()
    with pytest.raises(VelleError, match="ordinary zip"):
        read_board(write_obz(tmp_path / "other.obz", MEMBERS, zipfile.ZIP_BZIP2))


@given(st.integers(0, 700), st.integers(0, 255))
def test_a_damaged_obz_is_read_or_refused_but_never_crashes(tmp_path, place, byte):
    content = bytearray(write_obz(tmp_path / "aid.obz", MEMBERS).read_bytes())
    content[place % len(content)] = byte
    (tmp_path / "aid.obz").write_bytes(content)
    try:
        outcome = read_board(tmp_path / "aid.obz").pages[0].name
    except VelleError as error:
        outcome = str(error)
    assert outcome == "Inicio" or "aid.obz" in outcome
