"""A carer banks messages from a phone."""

import pytest
from playwright.sync_api import expect

from tests.device.console.rig import console
from tests.device.console.using import PHONE_PX, assert_accessible, button
from tests.device.voice.sounds import encoded, measured, tone
from velle_device.communication.page_sets.files import read_page_set

PAGES = '[[pages]]\nname = "Home"\n[[pages.rows]]\nbuttons = [{ label = "Love", say = "I love you!" }, "Tea"]\n'


@pytest.fixture
def page(tmp_path, open_page):
    (tmp_path / "board.toml").write_text(PAGES)
    with console(tmp_path, f"--source=cyton:{tmp_path}/unplugged") as link:
        page = open_page(f"{link}#talk", PHONE_PX)
        button(page, "Edit phrases").click()
        yield page
        page.close()


def saved(page, home):
    button(page, "Save phrases").click()
    expect(page.locator("#editor")).to_be_hidden()
    buttons = read_page_set(home / "board.toml").buttons
    return {one.label: one.page or (one.sound and measured(home / "sounds" / one.sound)) for one in buttons}


def choose(page, name, files):
    with page.expect_file_chooser() as chooser:
        button(page, name).click()
    chooser.value.set_files(files)


def test_a_recording_is_added_and_heard_and_never_outlasts_its_words_unasked(page, tmp_path):
    page.get_by_label("More: Tea").click()
    choose(page, "Add a recording", {"name": "Memo 1.m4a", "mimeType": "audio/mp4", "buffer": encoded("ipod", 1, 500)})
    with page.expect_response("**/sounds/*") as heard:
        button(page, "Hear the recording").click()
    assert heard.value.ok
    label = page.get_by_role("textbox", name="Button").nth(1)
    label.fill("A tea")
    expect(button(page, "Keep the recording")).to_be_visible()
    assert_accessible(page)
    button(page, "Keep the recording").click()
    assert saved(page, tmp_path) == {"Love": "", "A tea": (1, 500)}
    button(page, "Edit phrases").click()
    label.fill("No tea")
    assert saved(page, tmp_path) == {"Love": "", "No tea": ""}


def test_a_folder_is_added_by_its_names_and_each_refusal_says_why(page, tmp_path, errors):
    files = {"i love you.mp3": encoded("mp3", 2, 300), "Good night.wav": tone(1, 600), ".DS_Store": b"x"}
    files |= {"Good_night.wav": tone(1, 600), "Hush.wav": tone(peak=0), "Notes.txt": b"words", "Story.wav": tone(61)}
    files |= {"Half.wav": tone(2)[:30_000]}
    (folder := tmp_path / "bank").mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    page.get_by_text("Add many recordings").click()
    choose(page, "Choose a folder", folder)
    expect(page.locator("#sounds-news li")).to_contain_text(
        ["same words", "Half.wav: It is damaged", "Hush.wav: It is silent", "Notes.txt: It is damaged", "60 seconds"]
    )
    assert_accessible(page)
    assert saved(page, tmp_path) == {"Love": (2, 300), "Tea": "", "My voice": "My voice", "Good night": (1, 600)}
    errors[:] = [error for error in errors if "422" not in error]
    button(page, "Edit phrases").click()
    page.get_by_label("More: Love").click()
    button(page, "Remove the recording").click()
    assert saved(page, tmp_path)["Love"] == ""
