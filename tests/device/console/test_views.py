"""Each view in a browser, on a console that is attached to a running device."""

import math
import re
import shlex
from base64 import b64encode
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.device.console.rig import console, cues_in, running, until, wearing
from tests.device.console.using import assert_accessible, await_trials, button, follow_cues, key, tab
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.page_sets.store import load_page_set
from velle_device.console.recordings import alphabet_in_use
from velle_device.control.client import LinkClient, connect
from velle_device.control.protocol import GetStatus, Practise, ReloadSettings
from velle_device.storage.models import ModelStore
from velle_device.voice.settings import SpeechSettings
from velle_shared import save_bundle

pytestmark = pytest.mark.xdist_group("console-views")

MARKUP = '<img src=x onerror="alert(1)">'
PAUSE_IN_A_REST = """() => {
    const cue = document.getElementById("cue");
    const watch = new MutationObserver(() => {
        if (cue.dataset.kind !== "rest") return;
        watch.disconnect();
        document.getElementById("stage-pause").click();
    });
    watch.observe(cue, { childList: true });
}"""
STEPPING = ("--board", "--select=right", "--step=left")


@pytest.fixture(scope="module")
def set_up(tmp_path_factory, bundle_path):
    home = tmp_path_factory.mktemp("Zoë's home")
    ModelStore(home).install(bundle_path.read_bytes(), "first.velle")
    impedances_ohm = [8_000, 2_000_000, *[8_000] * 6]
    with (
        wearing(impedances_ohm=impedances_ohm) as (wearer, source),
        running("run", "--wait", "--home", home, source, *STEPPING, "--wav-dir", home / "speech"),
    ):
        link = LinkClient(until(lambda: connect(home)))
        with console(home) as address:
            yield SimpleNamespace(
                home=home, wearer=wearer, link=address, ask=link.ask, status=lambda: link.ask(GetStatus())
            )
        assert link.ask(GetStatus()).state != "stopped", "the console must leave a device that is not its own running"
        link.close()


def test_the_game_counts_a_wearer_who_follows_its_cues(set_up, open_page):
    page = open_page(f"{set_up.link}#practise")
    follow_cues(page, set_up.wearer)
    expect(page.get_by_role("meter")).to_have_count(2)
    key(page, button(page, "Play"))
    expect(page.get_by_role("dialog")).to_be_visible()
    before = set_up.status().last_command
    await_trials(page, 5)
    assert set_up.status().last_command == before, "a game's commands must reach no output"
    key(page, button(page, "Finish"))
    expect(button(page, "Play again")).to_be_visible()
    set_up.wearer.intent = "rest"
    hits, wrong, missed, _ = map(int, page.locator("#result dd").all_inner_texts())
    assert 4 <= hits + wrong + missed <= 10
    assert hits >= 3
    expect(page.locator("#result")).to_contain_text(re.compile(r"cut off after \d of 10"))
    assert_accessible(page)


def test_the_sensitivity_reaches_the_device_and_other_pages(set_up, open_page):
    page, other = open_page(f"{set_up.link}#practise"), open_page(f"{set_up.link}#practise")
    key(page, page.get_by_label("Sensitivity"), "Home")
    expect(other.locator("#sensitivity-text")).to_have_text("50%")
    assert set_up.status().sensitivity == 0.5
    expect(other.locator("#result"), "the game's score was of another sensitivity").to_be_hidden()


def test_a_second_phone_takes_over_a_run_and_a_third_finishes_it(set_up, open_page):
    first, second, third = (open_page(f"{set_up.link}#practise") for _ in range(3))
    button(first, "Play").click()
    button(second, "Go on here").click()
    expect(first.get_by_role("dialog")).to_be_hidden()
    expect(second.locator("#cue-word")).to_have_text("Paused")
    button(second, "Resume").click()
    await_trials(second, 1)
    button(third, "Finish").click()
    expect(second.get_by_role("dialog")).to_be_hidden()


def test_closing_the_page_keeps_the_trials_so_far(set_up, open_page):
    page = open_page(f"{set_up.link}#calibrate")
    page.get_by_role("radio", name="Words").check()
    page.get_by_label("The words").fill(f"{MARKUP}, ça va")
    button(page, "Start calibration").click()
    await_trials(page, 3)
    page.close()
    recording = until(lambda: not (found := set_up.status().recording).active and found)
    trials = cues_in(recording.path)
    assert 3 <= len(trials) < 50
    assert {(duration_s, label) for _, duration_s, label in trials} == {(3, MARKUP), (3, "ça va")}
    assert set_up.status().state != "calibrating"

    page = open_page(f"{set_up.link}#calibrate")
    expect(page.locator("#recordings li").first).to_contain_text(MARKUP)
    key(page, page.get_by_text("Train on another computer"))
    pull, train, _ = map(shlex.split, page.locator("#commands code").all_inner_texts())
    assert pull[2].endswith(f":{set_up.home}")
    assert train[:5] == ["velle", "train", f"recordings/{recording.path.rpartition('/')[2]}", "--decoder", "tfr-cnn"]
    assert_accessible(page)


def test_an_alphabet_is_cued_by_its_words_and_a_replaced_one_is_remembered(set_up, open_page):
    page = open_page(f"{set_up.link}#calibrate")
    page.get_by_label("Alphabet").check()
    expect(page.get_by_label("Usual")).to_have_accessible_name(re.compile("66 cues"))
    page.get_by_label("Only these new words").fill("b:balloon")
    assert_accessible(page)
    button(page, "Start calibration").click()
    page.wait_for_function("() => document.getElementById('cue').textContent === 'BalloonB'")
    await_trials(page, 2)
    page.locator("#stage-stop").click()
    expect(page.locator("#recordings")).to_contain_text("Alphabet")
    words = alphabet_in_use(set_up.home)
    assert (len(words), words[:3]) == (33, ["a:alfa", "b:balloon", "c:charlie"])
    for path in set_up.home.glob("recordings/*-alphabet-*"):
        path.unlink()


def test_pause_holds_the_cues_and_redo_strikes_out_a_trial(set_up, open_page):
    page = open_page(f"{set_up.link}#calibrate")
    key(page, button(page, "Start calibration"))
    await_trials(page, 2)
    page.evaluate(PAUSE_IN_A_REST)
    expect(page.locator("#cue-word")).to_have_text("Paused")
    paused = set_up.status()
    assert_accessible(page)
    until(lambda: set_up.status().t > paused.t + 10)
    assert set_up.status().recording.trials == paused.recording.trials
    n_kept = sum(paused.recording.trials.values()) - 1
    key(page, button(page, "Redo trial"))
    until(lambda: sum(set_up.status().recording.trials.values()) == n_kept)
    key(page, button(page, "Finish"))
    expect(page.locator("#saved")).to_contain_text(f"Saved {n_kept} trial")
    assert [label for *_, label in cues_in(paused.recording.path)].count("BAD redone") == 1


def test_an_edited_phrase_is_shown_as_text_and_said_with_the_space_bar(set_up, open_page):
    # In practice, no false command of the wearer's moves the board.
    set_up.ask(Practise(True))
    # An earlier one may have opened another page, and this starts the board afresh.
    set_up.ask(ReloadSettings(forgiving=True))
    page = open_page(f"{set_up.link}#talk")
    key(page, button(page, "Edit phrases"))
    key(page, page.get_by_role("textbox", name="Button").nth(1), "Control+a")
    page.keyboard.type(MARKUP)
    assert_accessible(page)
    key(page, button(page, "Save phrases"))
    expect(page.locator("#board li").nth(1)).to_have_text(MARKUP)
    for name in ("Space", "ArrowRight", "Space"):
        page.keyboard.press(name)
    expect(page.locator("#speech")).to_have_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)
    assert_accessible(page)
    set_up.ask(Practise(False))
    saved = load_page_set(SpeechSettings(), set_up.home)
    assert saved.pages[1:] == read_page_set(DAILY_NEEDS).pages[1:]


def test_a_model_is_uploaded_checked_and_rolled_back(set_up, open_page, errors, bundle, tmp_path):
    save_bundle(replace(bundle, scores=None), tmp_path / "second.velle")
    content = (tmp_path / "second.velle").read_bytes()
    page = open_page(set_up.link)
    key(page, tab(page, "Models"))

    def upload(name, buffer):
        with page.expect_file_chooser() as chooser:
            key(page, button(page, "Upload a model"))
        chooser.value.set_files({"name": name, "mimeType": "application/octet-stream", "buffer": buffer})

    upload("cut.velle", content[:-500])
    expect(page.locator("#refusal")).to_contain_text("cut.velle")
    assert "422" in errors.pop()
    upload(f"{MARKUP}.velle", content)
    in_use = page.locator("#models li").filter(has_text="In use")
    expect(in_use).to_contain_text(f"{MARKUP}.velle")
    until(lambda: set_up.status().models[0].verdict is None)
    expect(page.locator("#models-news")).to_have_text(f"{MARKUP}.velle is installed and in use.")
    assert_accessible(page)

    page.once("dialog", lambda question: question.accept())
    key(page, button(page, "Roll back to the one before"))
    expect(in_use).to_contain_text("first.velle")
    expect(in_use).to_contain_text(bundle.scores.verdict)
    until(lambda: set_up.status().models[0].verdict)


def test_measuring_contact_finds_a_weak_electrode(set_up, open_page):
    page = open_page(set_up.link)
    key(page, button(page, "Measure contact"))
    expect(page.locator("#advice")).to_contain_text("FC4 (pin 2) is poor")
    expect(page.get_by_role("row").filter(has_text="FC3")).to_contain_text("kΩ")


def test_the_spectrum_finds_a_rhythm_under_an_offset_and_mains_hum(set_up, open_page):
    time_s = np.arange(2500) / 250
    samples_uv = 30_000 + 20 * np.sin(2 * np.pi * 10 * time_s) + 500 * np.sin(2 * np.pi * 50 * time_s)
    spectrum_uv = open_page(f"{set_up.link}#models").evaluate(
        """async (steps) => {
            const { decodeRows, Trace } = await import("./signal.js");
            const trace = new Trace(250, true);
            for (const step of steps) trace.push(decodeRows(step, 2)[1], false);
            return trace.spectrum(50);
        }""",
        [b64encode(np.array([0 * step, step], dtype="<f4").tobytes()).decode() for step in np.split(samples_uv, 100)],
    )
    assert spectrum_uv[9] == pytest.approx(20, rel=0.03)
    assert max(spectrum_uv[12:]) < 0.5


def test_the_head_map_has_odd_sites_on_the_left_and_the_nose_at_the_top(set_up, open_page):
    names = ["Cz", "C3", "C4", "T8", "Fp1", "Oz", "ch1"]
    cz, c3, c4, t8, fp1, oz, unnamed = open_page(f"{set_up.link}#models").evaluate(
        'async (names) => names.map((await import("./views/head_map.js")).place)', names
    )
    assert c3[0] < cz[0] == 0 < c4[0] < t8[0]
    assert fp1[1] < cz[1] == 0 < oz[1]
    assert math.hypot(*fp1) == pytest.approx(math.hypot(*t8))
    assert unnamed is None
