"""What a carer changes and answers from the page. With no EEG board there, the page is the switch too."""

import base64
import json
import re
import socket
import tomllib
import zipfile
from contextlib import closing
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.device.console.rig import console, running, until
from tests.device.console.using import PHONE_PX, assert_accessible, button, card, download, save, tab, upload
from tests.support import need_program
from velle_device.communication.page_sets.files import read_page_set
from velle_device.control.client import ask_if_running
from velle_device.control.protocol import GetStatus, ReloadSettings
from velle_device.storage.models import ModelStore

pytestmark = pytest.mark.xdist_group("console-carer")

SETTINGS = """# Set up on Monday.
[source]
name = "cyton:{home}/unplugged"

[speech]
board = true
wav_dir = "speech"
pace_s = 30  # tired in the evening
"""
KEYBOARD = '\n[[outputs]]\ntype = "bluetooth-keyboard"\nadapter = "{adapter}"\ntype_phrases = true\n'
URGENT = '[[pages]]\nname = "Home"\n[[pages.rows]]\nbuttons = [{ label = "Help <b>", urgent = true }, "Hello"]\n'
SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><script>document.title = "ran"</script></svg>'
COUNT_NOTES = """() => {
    globalThis.notes = 0;
    OscillatorNode.prototype.stop = () => notes++;
}"""


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    need_program("espeak-ng")
    home = tmp_path_factory.mktemp("home")
    (home / "settings.toml").write_text(SETTINGS.format(home=home))
    ModelStore(home).install_builtin("switch")
    with running("run", "--wait", "--home", home):
        until(lambda: ask_if_running(home, GetStatus()))
        with console(home) as link:
            yield SimpleNamespace(
                home=home,
                link=link,
                status=lambda: ask_if_running(home, GetStatus()),
                settings=lambda: tomllib.loads((home / "settings.toml").read_text()),
            )


def test_settings_are_saved_with_their_comments_and_can_be_tested(device, open_page):
    page = open_page(f"{device.link}#settings", PHONE_PX)
    night = card(page, "Night hours")
    night.get_by_label("From").fill("22:00")
    night.get_by_label("Until").fill("07:00")
    button(night, "Test").click()
    expect(night.get_by_role("status")).to_contain_text(re.compile(r"clock says \d\d:\d\d"))
    card(page, "Pace").get_by_label("Seconds on each choice").fill("29")
    save(card(page, "Pace"))
    assert "pace_s = 29  # tired in the evening" in (device.home / "settings.toml").read_text()
    assert device.settings()["turns"] == {"night": "22:00-07:00"}

    expect(page.get_by_role("slider", name="Volume")).to_have_value("1")
    heard = set(device.home.glob("speech/*.wav"))
    button(card(page, "Voice and volume"), "Test").click()
    until(lambda: set(device.home.glob("speech/*.wav")) - heard)

    board = card(page, "EEG board and pins")
    board.get_by_label("Pin 2").fill("FC3")
    button(board, "Save").click()
    expect(page.locator("#refusal")).to_contain_text("FC3")
    assert "pins" not in device.settings()
    assert_accessible(page)


def test_an_output_is_added_tested_and_removed(device, open_page):
    page = open_page(f"{device.link}#settings")
    expect(card(page, "Pace")).to_be_visible()
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(60)
        page.get_by_label("Kind of output").select_option("osc")
        button(page, "Add an output").click()
        osc = card(page, "OSC")
        osc.get_by_label("Address").fill("127.0.0.1")
        osc.get_by_label("Port").fill(str(receiver.getsockname()[1]))
        button(osc, "Test").click()
        expect(osc.get_by_role("status")).to_have_text("A test was sent.")
        assert b"test" in receiver.recv(1000)
    page.once("dialog", lambda question: question.accept())
    button(osc, "Remove").click()
    expect(osc).to_have_count(0)
    assert "outputs" not in device.settings()


def test_a_tablet_may_pair_once_the_button_is_pressed(device, open_page):
    from tests.device.outputs.test_keyboards import Air

    with closing(Air()) as air:
        with (device.home / "settings.toml").open("a") as file:
            file.write(KEYBOARD.format(adapter=air.table["adapter"]))
        ask_if_running(device.home, ReloadSettings())
        page = open_page(f"{device.link}#settings")
        until(lambda: "paired" in device.status().problems.get("bluetooth-keyboard", ""))
        assert device.status().pairing_left_s == 0
        keyboard = card(page, "Bluetooth keyboard")
        button(keyboard, "Pair a tablet").click()
        expect(keyboard.get_by_role("timer")).to_contain_text(re.compile(r"Open for pairing: \d+ s"))
        assert device.status().pairing_left_s > 0
        page.once("dialog", lambda question: question.accept())
        button(keyboard, "Remove").click()
        expect(keyboard).to_have_count(0)


def test_a_password_is_kept_and_never_sent_to_a_page(device, open_page):
    page, frames = open_page(f"{device.link}#settings"), []
    expect(card(page, "Pace")).to_be_visible()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        page.get_by_label("Kind of output").select_option("mqtt")
        button(page, "Add an output").click()
        mqtt = card(page, "MQTT")
        typed = {"Address": "127.0.0.1", "Port": str(deaf.getsockname()[1]), "User name": "me", "Password": "sesame"}
        for name, text in typed.items():
            mqtt.get_by_label(name).fill(text)
        save(mqtt)
        page.on("websocket", lambda line: line.on("framereceived", lambda frame: frames.append(frame)))
        page.reload()
        expect(mqtt.get_by_label("Password")).to_have_attribute("placeholder", "Stored, and not shown")
        mqtt.get_by_label("Home Assistant").check()
        save(mqtt)
        assert device.settings()["outputs"][0].items() >= {"password": "sesame", "home_assistant": True}.items()
        assert any("has_password" in frame for frame in frames)
        assert not any("sesame" in frame for frame in frames)
        with zipfile.ZipFile(download(page, "Download a backup")) as backup:
            assert not any(b"sesame" in backup.read(name) for name in backup.namelist())
        page.once("dialog", lambda question: question.accept())
        button(mqtt, "Remove").click()
        expect(mqtt).to_have_count(0)


def test_the_page_and_the_phrases_follow_the_language_and_a_backup_undoes_it(device, open_page):
    page = open_page(f"{device.link}#settings", PHONE_PX)
    backup = download(page, "Download a backup").read_bytes()
    card(page, "Language").get_by_role("combobox").select_option(label="Deutsch")
    button(card(page, "Language"), "Save").click()
    expect(page.locator("html")).to_have_attribute("lang", "de")
    expect(card(page, "Tempo")).to_contain_text("Sekunden je Auswahl")
    assert_accessible(page)
    tab(page, "Reden").click()
    expect(page.locator("#board li").first).to_have_text("Ja")
    tab(page, "Optionen").click()
    upload(page, "Sicherung zurückspielen", "velle-backup.zip", backup)
    expect(page.locator("html")).to_have_attribute("lang", "en")
    assert "language" not in device.settings()


def test_pages_and_rows_are_added_and_removed(device, open_page):
    page = open_page(f"{device.link}#talk")

    def saved():
        button(page, "Save phrases").click()
        expect(page.locator("#editor")).to_be_hidden()
        return read_page_set(device.home / "board.toml")

    button(page, "Edit phrases").click()
    page.once("dialog", lambda question: question.accept("Garden"))
    button(page, "Add a page").click()
    button(page, "Save phrases").click()
    expect(page.locator("#refusal")).to_contain_text("The page Garden is empty")
    page.get_by_role("textbox", name="Button").fill("Roses")
    button(page, "Add a row").click()
    page.keyboard.type("Weeds")
    button(page, "Move the row up").click()
    page_set = saved()
    assert [row.buttons[0].label for row in page_set.pages[-1].rows] == ["Weeds", "Roses"]
    expect(page.locator("#board")).to_contain_text("Garden")

    button(page, "Edit phrases").click()
    button(page, "Remove the row").click()
    page.locator("#editor-page").select_option("Garden")
    page.once("dialog", lambda question: question.accept())
    button(page, "Remove this page").click()
    smaller = saved()
    assert smaller.pages[1:] == page_set.pages[1:-1]
    assert len(smaller.pages[0].rows) == len(page_set.pages[0].rows) - 1
    assert "Garden" not in [one.page for one in smaller.buttons]


def test_pictures_are_shown_and_exported_and_run_no_script(device, open_page, errors):
    board = {
        "format": "open-board-0.1",
        "id": "1",
        "buttons": [{"id": "a", "label": "Tea", "image_id": "cup"}],
        "images": [{"id": "cup", "data": f"data:image/svg+xml;base64,{base64.b64encode(SVG.encode()).decode()}"}],
        "grid": {"rows": 1, "columns": 1, "order": [["a"]]},
    }
    page = open_page(f"{device.link}#settings")
    upload(page, "Upload phrases", "tea.obf", json.dumps(board).encode())
    expect(page.locator("#import-news")).to_have_text("The phrases are in use.")
    with zipfile.ZipFile(download(page, "Download the phrases")) as exported:
        assert SVG.encode() in map(exported.read, exported.namelist())
    tab(page, "Talk").click()
    expect(page.locator("#board img")).to_have_js_property("naturalWidth", 9)
    page.goto(page.locator("#board img").evaluate("image => image.src"))
    assert page.title() != "ran"
    errors[:] = [text for text in errors if "sandboxed" not in text and "404" not in text]


def test_a_call_rings_on_every_open_page_until_one_acknowledges_it(device, open_page):
    page, other = open_page(f"{device.link}#settings"), open_page(f"{device.link}#models", PHONE_PX)
    other.evaluate(COUNT_NOTES)
    other.locator("h1:visible").click()
    upload(page, "Upload phrases", "urgent.toml", URGENT.encode())
    tab(page, "Talk").click()
    expect(page.locator("#board li").first).to_have_text("Help <b>")
    button(page, "Select").dblclick()
    expect(page.locator("#board li")).to_have_text(["Confirm"])
    picked_s = device.status().t
    until(lambda: device.status().t > picked_s + 1)
    assert device.status().call is None
    button(page, "Select").click()
    for each in (page, other):
        expect(each.locator("#call")).to_contain_text("Help <b>")
    until(lambda: other.evaluate("notes") >= 8)
    page.set_viewport_size({"width": PHONE_PX, "height": 500})
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    banner = page.locator("#call").bounding_box
    until(lambda: page.locator("#said").bounding_box()["y"] >= banner()["y"] + banner()["height"])
    assert_accessible(other)
    button(other, "Acknowledge").click()
    expect(page.locator("#call")).to_be_hidden()
    assert device.status().call is None


def test_a_pause_has_a_timer_and_can_be_ended(device, open_page):
    page = open_page(f"{device.link}#talk")
    page.get_by_label("Length of the pause").select_option("15")
    button(page, "Pause").click()
    expect(page.locator("#notices")).to_contain_text("within 15 min")
    assert device.status().pause_left_s == pytest.approx(900, abs=60)
    assert not re.search("--|`|velle-device", page.locator("main").inner_text()), "flags belong in the fold"
    for name in ("Select", "Ask"):
        expect(button(page, name)).to_have_attribute("aria-disabled", "true")
    button(page, "Resume commands").click()
    until(lambda: not device.status().paused)


def test_a_question_is_cancelled_or_answered_with_the_space_bar(device, open_page):
    page = open_page(f"{device.link}#talk")
    button(page, "Ask").click()
    expect(button(page, "Cancel the question")).to_be_visible()
    assert_accessible(page)
    button(page, "Cancel the question").click()
    expect(page.locator("#answer")).to_contain_text("Couldn't tell")
    button(page, "Ask").click()
    expect(button(page, "Select")).to_be_focused()
    expect(page.locator("#sides")).to_have_text("Yes")
    page.keyboard.press("Space")
    expect(page.locator("#answer b")).to_have_text("Yes")
