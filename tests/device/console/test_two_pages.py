"""Two carers' pages on one device: no edit is lost, and each page shows what is so."""

import json
import re
import shutil
import tomllib
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.device.console.rig import console, running, until
from tests.device.console.using import PHONE_PX, assert_accessible, button, card, download, save, tab, upload
from tests.support import need_program
from velle_device.communication.page_sets.files import read_page_set
from velle_device.control.backup import make_backup, restore_backup
from velle_device.control.client import ask_if_running
from velle_device.control.protocol import GetStatus
from velle_device.control.settings_editor import save_settings
from velle_device.storage.models import ModelStore

pytestmark = pytest.mark.xdist_group("console-two-pages")

SETTINGS = '[source]\nname = "cyton:{home}/unplugged"\n\n[speech]\nboard = true\nwav_dir = "speech"\npace_s = 30\n'
PAGES = '[[pages]]\nname = "Home"\n[[pages.rows]]\nbuttons = ["{}"]\n'


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    need_program("espeak-ng")
    home = tmp_path_factory.mktemp("home")
    (home / "settings.toml").write_text(SETTINGS.format(home=home))
    ModelStore(home).install_builtin("switch")
    with ExitStack() as service:

        def start():
            service.enter_context(running("run", "--wait", "--home", home))
            until(lambda: ask_if_running(home, GetStatus()))

        start()
        with console(home, "--service") as link:
            yield SimpleNamespace(
                home=home,
                link=link,
                start=start,
                stop=service.close,
                backup=make_backup(home),
                status=lambda: ask_if_running(home, GetStatus()),
                settings=lambda: tomllib.loads((home / "settings.toml").read_text()),
                labels=lambda: [one.label for one in read_page_set(home / "board.toml").buttons],
            )


@pytest.fixture
def device(started):
    yield started
    restore_backup(started.home, started.backup)


def editing(open_page, device):
    page = open_page(f"{device.link}#talk")
    button(page, "Edit phrases").click()
    return page


def relabel(page, number, label):
    page.get_by_role("textbox", name="Button").nth(number).fill(label)


def save_phrases(page):
    button(page, "Save phrases").click()
    expect(page.locator("#editor")).to_be_hidden()


def test_both_pages_phrases_are_kept_and_a_clash_is_the_carers_to_settle(device, open_page):
    one, two, three = (editing(open_page, device) for _ in range(3))
    for page, number, label in ((one, 0, "Aye"), (two, 2, "Cheers"), (three, 0, "Yep")):
        relabel(page, number, label)
    save_phrases(one)
    save_phrases(two)
    assert device.labels()[:3] == ["Aye", "No", "Cheers"]
    button(three, "Save phrases").click()
    expect(three.locator("#editor-clash")).to_contain_text("Someone else has changed")
    assert device.labels()[0] == "Aye"
    button(three, "Save mine in their place").click()
    expect(one.locator("#board li").first).to_have_text("Yep")


def test_settings_and_outputs_follow_the_other_page_and_keep_what_was_typed(device, open_page):
    one, two = (open_page(f"{device.link}#settings") for _ in range(2))
    for page, port in ((one, "9001"), (two, "9002")):
        expect(card(page, "Pace")).to_be_visible()
        page.get_by_label("Kind of output").select_option("osc")
        button(page, "Add an output").click()
        card(page, "OSC").get_by_label("Address").fill("127.0.0.1")
        card(page, "OSC").get_by_label("Port").fill(port)
    card(two, "Pace").get_by_label("Follow the wearer").check()
    card(one, "Pace").get_by_label("Seconds on each").fill("28,5")
    save(card(one, "Pace"))
    save(card(one, "OSC"))
    expect(card(two, "Pace").get_by_label("Seconds on each")).to_have_value("28.5")
    expect(card(two, "OSC")).to_have_count(2)
    save(card(two, "OSC").first)
    save(card(two, "Pace"))
    assert [output["port"] for output in device.settings()["outputs"]] == [9001, 9002]
    assert device.settings()["speech"].items() >= {"pace_s": 28.5, "adapt_pace": True}.items()
    expect(card(one, "Pace").get_by_role("status")).to_be_hidden()

    card(one, "OSC").first.get_by_label("Port").fill("9003")
    card(two, "OSC").last.get_by_label("Port").fill("9004")
    save(card(two, "OSC").last)
    expect(card(one, "OSC").first).to_contain_text("Someone else has changed this")
    expect(card(one, "OSC").first.get_by_label("Port")).to_have_value("9003")


def test_unsaved_edits_outlast_another_view_and_phrases_a_reload(device, open_page):
    page = editing(open_page, device)
    relabel(page, 0, "Aye")
    page.reload()
    tab(page, "Settings").click()
    card(page, "Pace").get_by_label("Seconds on each").fill("7")
    tab(page, "Talk").click()
    save_phrases(page)
    assert device.labels()[0] == "Aye"
    tab(page, "Settings").click()
    save(card(page, "Pace"))
    assert device.settings()["speech"]["pace_s"] == 7


def test_after_a_restore_the_restored_phrases_are_edited(device, open_page, tmp_path):
    shutil.copy(device.home / "settings.toml", tmp_path)
    with (tmp_path / "settings.toml").open("a") as file:
        file.write('file = "theirs.toml"\n')
    (tmp_path / "theirs.toml").write_text(PAGES.format("Soup"))
    page = open_page(f"{device.link}#settings")
    upload(page, "Restore a backup", "backup.zip", make_backup(tmp_path))
    expect(page.locator("#restore-news")).to_have_text("The backup is restored.")
    tab(page, "Talk").click()
    button(page, "Edit phrases").click()
    expect(page.get_by_role("textbox", name="Button")).to_have_value("Soup")


def test_an_upload_keeps_the_way_to_call_and_can_be_undone(device, open_page):
    page = open_page(f"{device.link}#settings", PHONE_PX)
    upload(page, "Upload phrases", "soup.toml", PAGES.format("Soup").encode())
    expect(page.locator("#import-notes")).to_contain_text(re.compile("Help, Breathing.*Pause"))
    assert device.labels()[:2] == ["Soup", "Help"]
    assert_accessible(page)
    button(page, "Go back to the earlier phrases").click()
    expect(page.locator("#import-news")).to_contain_text("The earlier phrases are in use")
    tab(page, "Talk").click()
    expect(page.locator("#board li").first).to_have_text("Yes")


def test_with_the_device_stopped_edits_are_kept_and_other_requests_are_refused_aloud(device, open_page):
    page = editing(open_page, device)
    relabel(page, 0, "Aye")
    device.stop()
    try:
        expect(page.locator("#condition")).to_have_text("Not running")
        save_phrases(page)
        expect(page.locator("#refusal")).to_be_hidden()
        tab(page, "Models").click()
        expect(page.locator("#models .pill")).to_have_text("Not running")
        tab(page, "Electrodes").click()
        button(page, "Measure contact").click()
        expect(page.locator("#refusal")).to_contain_text("not running, so that was not done")
    finally:
        device.start()
    expect(page.locator("#condition")).to_have_text("No board")
    button(page, "Measure contact").click()
    expect(page.locator("#refusal")).to_contain_text("There is no signal")
    tab(page, "Talk").click()
    expect(page.locator("#board li").first).to_have_text("Aye")


def test_a_model_that_does_not_fit_the_pins_is_not_called_in_use(device, open_page):
    save_settings(device.home, {"pins": ["O1", "O2"]})
    page = open_page(f"{device.link}#practise")
    page.get_by_label("Sensitivity").press("End")
    until(lambda: device.status().sensitivity == 2)
    tab(page, "Models").click()
    button(page, "Use imagined movement").click()
    expect(page.locator("#models-news")).to_have_text("Built-in imagined movement is installed, but it is not running.")
    expect(page.locator("#models .pill")).to_have_text(["Not running", "In use"])
    save_settings(device.home, {"pins": None})
    expect(page.locator("#models .pill")).to_have_text(["In use", "In use"])
    expect(page.locator("#models-news")).to_be_hidden()
    assert [model.sensitivity for model in device.status().models] == [1, 2]


def test_a_test_is_red_when_the_voice_or_the_output_fails_and_a_verdict_goes_with_an_edit(device, open_page):
    page = open_page(f"{device.link}#settings")
    voice = card(page, "Voice and volume")
    button(voice, "Test").click()
    expect(voice.locator(".outcome .note")).to_have_attribute("data-grade", "good")
    expect(voice.get_by_role("status")).to_contain_text("said a sample")
    voice.get_by_label("Read out each choice").uncheck()
    expect(voice.get_by_role("status")).to_be_hidden()
    save(voice)
    shutil.rmtree(device.home / "speech")
    (device.home / "speech").touch()
    try:
        button(voice, "Test").click()
        expect(voice.get_by_role("status")).to_contain_text("The voice did not work")
        expect(voice.locator(".outcome .note")).to_have_attribute("data-grade", "off")
    finally:
        (device.home / "speech").unlink()


def test_a_new_page_is_linked_among_the_topics_and_its_link_can_be_moved(device, open_page):
    def row_of_link():
        rows = read_page_set(device.home / "board.toml").pages[0].rows
        return next(row.name for row in rows if "Garden" in [one.page for one in row.buttons])

    page = editing(open_page, device)
    page.once("dialog", lambda question: question.accept("Garden"))
    button(page, "Add a page").click()
    relabel(page, 0, "Roses")
    save_phrases(page)
    assert row_of_link() == "Topics"
    button(page, "Edit phrases").click()
    page.locator("#editor-rows summary", has_text="Topics").click()
    page.get_by_label("More: Garden").click()
    page.get_by_label("Move to the row").filter(visible=True).select_option("Home: Needs")
    assert_accessible(page)
    save_phrases(page)
    assert row_of_link() == "Needs"


def test_the_space_bar_does_not_pause_again(device, open_page):
    page = open_page(f"{device.link}#talk")
    expect(page.locator("#board li").first).to_be_visible()
    button(page, "Pause").click()
    button(page, "Resume commands").click()
    expect(button(page, "Select")).to_have_attribute("aria-disabled", "false")
    page.keyboard.press("Space")
    expect(page.locator("#board li[aria-current]")).to_have_text("Yes")
    assert not device.status().paused


def test_a_recording_is_deleted(device, open_page):
    (device.home / "recordings").mkdir(exist_ok=True)
    (device.home / "recordings/night-run.bdf").write_bytes(bytes(100))
    page = open_page(f"{device.link}#calibrate", PHONE_PX)
    page.get_by_text("Other recordings").click()
    assert_accessible(page)
    page.once("dialog", lambda question: question.accept())
    button(page, "Delete night-run.bdf").click()
    expect(page.locator("#recordings-card")).to_be_hidden()
    assert not list(device.home.glob("recordings/*"))


@pytest.mark.parametrize("language", ["de", "es", "fr"])
def test_every_view_fits_a_narrow_phone_and_refuses_in_the_carers_language(device, open_page, errors, language):
    save_settings(device.home, {"language": language, "outputs": [{"type": "osc"}]})
    page = open_page(f"{device.link}#settings", 320)
    night = page.locator("#settings-cards form:has([type=time])")
    expect(night).to_be_visible()
    for field in night.locator("input").all():
        field.fill("21:00")
    night.locator(".save").click()
    refusal = page.locator("#refusal .lines > span")
    expect(refusal).to_contain_text({"de": "selben Zeit", "es": "misma hora", "fr": "même heure"}[language])
    page.once("dialog", lambda question: question.accept())
    with page.expect_file_chooser() as chooser:
        page.locator("#restore").click()
    chooser.value.set_files({"name": "x.zip", "mimeType": "application/zip", "buffer": b"no zip"})
    expect(refusal).to_contain_text({"de": "beschädigt", "es": "dañado", "fr": "endommagé"}[language])
    assert "422" in errors.pop()
    assert not re.search(r"\+[fm]\d|plughw", page.locator("#settings-cards").text_content())
    for view in ("settings", "models", "talk", "practise", "calibrate", "electrodes"):
        page.locator(f"nav [href='#{view}']").click()
        expect(page.locator({"models": "#models li", "talk": "#board"}.get(view, f"#{view}-view"))).to_be_visible()
        assert_accessible(page)
        assert not re.search(r"\{\w+\}", page.locator("main").inner_text())


def test_a_refused_download_is_explained(device, open_page, errors):
    page = open_page(f"{device.link}#settings")
    assert download(page, "Download a backup").stat().st_size > 1000
    (device.home / "pictures").mkdir(exist_ok=True)
    with (device.home / "pictures/huge.png").open("wb") as file:
        file.truncate(101_000_000)
    page.get_by_role("link", name="Download a backup").click()
    expect(page.locator("#refusal")).to_contain_text("The backup would be too large")
    assert "422" in errors.pop()
    (device.home / "pictures/huge.png").unlink()


def test_a_file_is_tried_without_the_wearer_getting_it(device, open_page):
    board = {
        "buttons": [{"id": 1, "label": "I"}, {"id": 2, "label": "<b>eat"}, {"id": 3, "label": "Go", "action": ":speak"}]
    }
    page = open_page(f"{device.link}#settings", PHONE_PX)
    with page.expect_file_chooser() as chooser:
        button(page, "Try a file first").click()
    chooser.value.set_files({"name": "a.obf", "mimeType": "text/plain", "buffer": json.dumps(board).encode()})
    for label in ("I", "<b>eat"):
        button(page.get_by_role("dialog"), label).click()
    expect(page.locator("#preview-sentence")).to_have_text("Sentence so far: I <b>eat")
    button(page, "Go").click()
    expect(page.locator("#preview-said")).to_have_text("Says: I <b>eat")
    assert_accessible(page)
    button(page, "Close").click()
    assert not (device.home / "board.toml").exists()

    tab(page, "Talk").click()
    button(page, "Edit phrases").click()
    relabel(page, 0, "Aye")
    button(page, "Try these pages").click()
    button(page.get_by_role("dialog"), "Aye").click()
    expect(page.locator("#preview-said")).to_have_text("Says: Aye")


def test_a_carer_keeps_a_sentence_erases_the_rest_and_offers_choices(device, open_page):
    (device.home / "spelled.txt").write_text("Ring Margaret\nOpen the window\n")
    page = open_page(f"{device.link}#talk", PHONE_PX)
    page.get_by_text("The wearer's sentences").click()
    page.get_by_role("checkbox", name="Ring Margaret").check()
    expect(page.locator("#board li", has_text="Ring Margaret")).to_be_visible()
    assert_accessible(page)
    page.once("dialog", lambda question: question.accept())
    button(page, "Erase the history").click()
    expect(page.locator("#sentences li")).to_have_text(["Ring Margaret"])
    page.get_by_text("Offer choices").click()
    page.get_by_label("Choices, with commas").press_sequentially("hot tea, coffee")
    button(page, "Offer them").click()
    expect(page.locator("#sides b")).to_have_text("hot tea")
    expect(page.locator("#sides")).to_contain_text("hot tea · coffee · None of these")
    expect(button(page, "Select")).to_be_focused()
    page.keyboard.press("Space")
    expect(page.locator("#answer b")).to_have_text("Hot tea")
