import base64
import io
import json
import tomllib
import tracemalloc
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from velle_device.communication.page_sets.files import DAILY_NEEDS, page_set_toml, read_page_set
from velle_device.communication.page_sets.page_set import Button, Page, PageSet, Row
from velle_device.communication.page_sets.store import (
    export_page_set,
    import_page_set,
    keep_good_page_set,
    load_page_set,
    load_picture,
    save_page_set,
    spare_page_set,
)
from velle_device.voice.settings import SpeechSettings
from velle_shared.core.errors import VelleError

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
            archive.writestr(name, content if isinstance(content, bytes) else json.dumps(content))
    return path


def test_a_saved_board_reads_back_the_same(tmp_path):
    board = read_page_set(DAILY_NEEDS)
    assert read_page_set(save_page_set(board, tmp_path / "new")) == board


@given(st.text())
def test_any_text_is_written_as_that_text(text):
    board = PageSet((Page(text, (Row(buttons=(Button(text, say=f"{text}!"),)),)),))
    (page,) = tomllib.loads(page_set_toml(board))["pages"]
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
        read_page_set(tmp_path / "board.toml")


@pytest.mark.parametrize("folder", ["", "My export/"])
def test_an_obz_keeps_its_grid_links_and_vocalizations(tmp_path, listen, folder):
    board = read_page_set(write_obz(tmp_path / "aid.obz", {folder + name: value for name, value in MEMBERS.items()}))
    assert board.language == "es-es"
    assert board.pages[0].rows == (Row(buttons=(Button("Comida", page="Comida"), Button("Hola", "¡Hola a todos!"))),)
    wearer = listen(file="aid.obz")
    wearer.choose("Comida", "Pan")
    assert wearer.said == ["Pan"]


def test_an_obf_with_a_sentence_bar_gathers_words_and_letters(tmp_path, listen):
    buttons = [{"id": "1", "label": "two"}, {"id": "2", "label": "s", "action": "+s"}, {"id": "3", "action": ":speak"}]
    (tmp_path / "keys.obf").write_text(json.dumps({"buttons": buttons}), encoding="utf-16")
    wearer = listen(file="keys.obf")
    wearer.choose("two", "s", "speak")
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
        read_page_set(tmp_path / "aid.obf")


def test_an_obz_without_a_linked_board_names_the_button(tmp_path, caplog):
    members = {name: value for name, value in MEMBERS.items() if "food" not in name}
    assert read_page_set(write_obz(tmp_path / "aid.obz", members)).buttons[0] == Button("Comida")
    (warning,) = caplog.messages
    assert "button '2' ('Comida')" in warning


def test_an_obz_neither_writes_nor_reads_outside_itself(tmp_path, monkeypatch):
    inner = tmp_path / "a" / "b"
    inner.mkdir(parents=True)
    monkeypatch.chdir(inner)
    path = write_obz(inner / "aid.obz", {**MEMBERS, "../../escaped.png": "", f"{tmp_path}/absolute.obf": FOOD})
    read_page_set(path)
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]
    (inner.parent / "outside.obf").write_text(json.dumps(FOOD))
    with pytest.raises(VelleError, match=r"has no '\.\./outside\.obf'"):
        read_page_set(write_obz(path, {"manifest.json": {"root": "../outside.obf"}}))


def test_an_obz_is_not_unpacked_past_the_limit(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.obz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:  # noqa: SIM117
        with archive.open("board.obf", "w") as member:
            member.writelines([b" " * 10**6] * 200)
    tracemalloc.start()
    try:
        with pytest.raises(VelleError, match="limit of 32 MB"):
            read_page_set(tmp_path / "big.obz")
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()
    with pytest.raises(VelleError, match="ordinary zip"):
        read_page_set(write_obz(tmp_path / "other.obz", MEMBERS, zipfile.ZIP_BZIP2))


@given(st.integers(0, 700), st.integers(0, 255))
def test_a_damaged_obz_is_read_or_refused_but_never_crashes(tmp_path, place, byte):
    content = bytearray(write_obz(tmp_path / "aid.obz", MEMBERS).read_bytes())
    content[place % len(content)] = byte
    (tmp_path / "aid.obz").write_bytes(content)
    try:
        outcome = read_page_set(tmp_path / "aid.obz").pages[0].name
    except VelleError as error:
        outcome = str(error)
    assert outcome == "Inicio" or "aid.obz" in outcome


def labels(page):
    return [[button.label for button in row.all_buttons] for row in page.rows]


@pytest.mark.parametrize(
    ("name", "rows", "named"),
    [
        ("added-tile.obf", [["Water"], ["Toilet"], ["Blanket"]], "Blanket"),
        ("deleted-tile.obf", [["Water"], ["Toilet"]], "b3"),
        ("empty-folder.obz", [["Water"], ["Games"]], "Games"),
    ],
)
def test_a_stray_tile_or_dead_link_costs_only_itself_with_one_warning(data, caplog, name, rows, named):
    assert labels(read_page_set(data / "boards" / name).pages[0]) == rows
    (warning,) = caplog.messages
    assert named in warning


def test_communikate_keeps_every_button_and_every_link_that_leads_somewhere(data, caplog):
    with zipfile.ZipFile(data / "boards/communikate.obz") as archive:
        names = [name for name in archive.namelist() if name.endswith(".obf")]
        given = [button for name in names for button in json.loads(archive.read(name))["buttons"]]
    buttons = read_page_set(data / "boards/communikate.obz").buttons
    assert len(buttons) == len(given) == 1007
    scripted = [(one.say, one.page.split()[1]) for one in buttons if one.page and one.say]
    assert sorted(scripted) == [("I have a pain in my", "bodyparts"), ("ice cream", "flavors"), ("yoghurt", "flavors")]
    n_links = sum(one.get("load_board", {}).get("path") in names for one in given)
    assert sum(bool(one.page) for one in buttons) == n_links + len(scripted)
    assert len(caplog.messages) == 1


A, B = {"id": "a", "label": "A"}, {"id": "b", "label": "B"}


@pytest.mark.parametrize(
    ("buttons", "grid"),
    [
        ([A, None, B], {"order": [None, ["a", "b"]]}),
        ([A, B], {"columns": 2, "order": ["a", "b"]}),
        ([A, B], {"order": [[None, None]]}),
        ([A, B], []),
        ({"a": A, "b": B}, {"order": [["a", "a", "b", {}]]}),
        ([A, B | {"id": "a"}], {"order": [["a", "a"]]}),
        ([A | {"id": 1.0}, B | {"id": 2}], {"order": [["1", 2]]}),
        ([{"label": "A"}, {"label": "B\n"}], None),
        ([A | {"load_board": "", "action": "", "hidden": "false"}, B | {"load_board": {}, "actions": []}], None),
        ([A, {"id": "c", "label": {}}, "d", {"id": "e", "label": "e" * 1001}, B], None),
        ([A, {"id": "c", "label": "Plural", "action": ":plural"}, B | {"image_id": 7}], None),
    ],
    ids=range(11),
)
def test_an_untidy_export_keeps_its_good_buttons(tmp_path, caplog, buttons, grid):
    board = {"name": 7, "locale": None, "buttons": buttons, "grid": grid, "images": [None, {"id": 7, "data": "a"}]}
    (tmp_path / "aid.obf").write_text(json.dumps(board))
    assert labels(read_page_set(tmp_path / "aid.obf").pages[0]) == [["A", "B"]]
    assert len(caplog.messages) <= 1


@pytest.mark.parametrize(
    "link",
    [{"path": path} for path in ("/boards/my food.obf", "my food.obf", "boards\\My%20Food.obf")]
    + [
        {"id": 7, "path": "moved.obf"},
        {"id": "listed"},
        {"data_url": "https://aid.example/7"},
        {"name": "Comida"},
        "7",
    ],
    ids=range(8),
)
def test_a_link_is_followed_however_it_is_written(tmp_path, link):
    members = {
        "manifest.json": {"root": "./boards/main.obf", "paths": {"boards": {"listed": "boards/my food.obf"}}},
        "boards/main.obf": {"buttons": [{"id": "1", "load_board": link}]},
        "boards/my food.obf": FOOD | {"data_url": "https://aid.example/7"},
    }
    assert read_page_set(write_obz(tmp_path / "aid.obz", members)).buttons[0] == Button("Comida", page="Comida")


def test_a_damaged_page_or_a_lost_manifest_costs_no_other_page(tmp_path, caplog):
    members = {"boards/cut.obf": b'{"buttons": [', "boards/food.obf": FOOD, "boards/main.obf": MAIN}
    assert [page.name for page in read_page_set(write_obz(tmp_path / "aid.obz", members)).pages] == ["Inicio", "Comida"]
    (warning,) = caplog.messages
    assert "cut.obf" in warning


SVG = b'<?xml version="1.0"?>\n<svg xmlns="http://www.w3.org/2000/svg"/>'


@pytest.fixture
def pictured(tmp_path):
    """An archive with a picture in each of the format's ways, and the pictures that should show."""
    png, jpeg = io.BytesIO(), io.BytesIO()
    Image.new("RGB", (4, 4), "red").save(png, "PNG")
    Image.new("RGB", (4, 4), "blue").save(jpeg, "JPEG")
    images = [
        {"id": 0, "path": "images/a.png", "content_type": "image/png"},
        {"id": 1, "data": f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"},
        {"id": 3, "url": "https://aid.example/3.png"},
        {"id": 4, "path": "images/page.png"},
    ]
    members = {
        "manifest.json": {"root": "main.obf", "paths": {"images": {"2": "images/c.svg"}}},
        "main.obf": {"buttons": [{"id": k, "label": f"B{k}", "image_id": k} for k in range(5)], "images": images},
        "images/a.png": jpeg.getvalue(),
        "images/c.svg": SVG,
        "images/page.png": b"<html><svg></svg></html>",
    }
    shown = [(jpeg.getvalue(), "image/jpeg"), (png.getvalue(), "image/png"), (SVG, "image/svg+xml"), None, None]
    return write_obz(tmp_path / "aid.obz", members), shown


def pictures(settings, home):
    return [load_picture(button.image, settings, home) for button in load_page_set(settings, home).buttons]


def test_pictures_reach_the_view_and_outlast_an_edit_and_their_file(tmp_path, listen, pictured):
    path, shown = pictured
    settings = SpeechSettings(file="aid.obz")
    keys = [key for row in listen(file="aid.obz").talker.view().rows for key in row.images or ("",)]
    assert [load_picture(key, settings, tmp_path) for key in keys] == shown
    save_page_set(read_page_set(path), tmp_path / "other", SpeechSettings(file=str(path)))
    path.unlink()
    assert pictures(SpeechSettings(), tmp_path / "other") == shown


def test_a_pictures_key_names_nothing_outside_the_folder(tmp_path):
    (tmp_path / "pictures").mkdir()
    (tmp_path / "private.svg").write_bytes(SVG)
    for key in ("../private.svg", str(tmp_path / "private.svg"), "", "\0"):
        assert load_picture(key, SpeechSettings(), tmp_path) is None


def test_an_export_carries_its_pictures_and_an_import_keeps_the_edit_before(tmp_path, pictured):
    (tmp_path / "out.obz").write_bytes(export_page_set(SpeechSettings(file="aid.obz"), tmp_path))
    before = save_page_set(read_page_set(DAILY_NEEDS), tmp_path / "other").read_bytes()
    assert import_page_set(tmp_path / "out.obz", tmp_path / "other", SpeechSettings()).warnings == []
    assert pictures(SpeechSettings(), tmp_path / "other")[: len(pictured[1])] == pictured[1]
    assert (tmp_path / "other/board-before-import.toml").read_bytes() == before


def test_the_default_page_set_is_exported_as_the_format_asks_and_reads_back_whole(tmp_path, caplog):
    def contents(page_set):
        rows = [(page.name, row) for page in page_set.pages for row in page.rows]
        return [(name, row.name, row.predictions, row.likeliest, row.all_buttons) for name, row in rows]

    (tmp_path / "out.obz").write_bytes(export_page_set(SpeechSettings(), tmp_path))
    assert contents(read_page_set(tmp_path / "out.obz")) == contents(read_page_set(DAILY_NEEDS))
    assert not caplog.messages
    with zipfile.ZipFile(tmp_path / "out.obz") as archive:
        manifest = json.loads(archive.read("manifest.json"))
        paths = manifest["paths"]["boards"]
        assert manifest["root"] in paths.values()
        for id_, path in paths.items():
            board = json.loads(archive.read(path))
            grid, links = board["grid"], [one["load_board"] for one in board["buttons"] if "load_board" in one]
            assert (board["format"], board["id"]) == ("open-board-0.1", id_)
            assert [len(row) for row in grid["order"]] == [grid["columns"]] * grid["rows"]
            assert [cell for row in grid["order"] for cell in row if cell] == [one["id"] for one in board["buttons"]]
            assert all(paths[link["id"]] == link["path"] for link in links)


def test_the_spare_page_set_is_the_last_that_opened_or_else_the_default(tmp_path):
    mine = read_page_set(write_obz(tmp_path / "aid.obz", MEMBERS))
    keep_good_page_set(mine, SpeechSettings(file="aid.obz"), tmp_path)
    assert spare_page_set(SpeechSettings(file="aid.obz"), tmp_path) == mine
    assert spare_page_set(SpeechSettings(), tmp_path) == read_page_set(DAILY_NEEDS)
