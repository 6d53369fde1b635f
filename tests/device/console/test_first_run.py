"""From a device with no model to a first phrase, on a phone, with each built-in model on an emulated Cyton."""

import re

import numpy as np
from playwright.sync_api import expect

from tests.device.console.rig import console, demo_console, until, wearing
from tests.device.console.using import PHONE_PX, assert_accessible, button, follow_confirmations
from tests.device.runtime.test_following import record
from tests.support import need_program
from velle_device.control.client import ask_if_running
from velle_device.control.protocol import GetStatus
from velle_device.control.settings_editor import show_settings
from velle_device.storage.models import ModelStore
from velle_device.storage.trend import save_days
from velle_host.simulation.wearer import ELECTRODES
from velle_shared import load_bundle

MOST_TAPS = 10
# The browser counts, so that no step of the test can go uncounted. Turns pass too quickly to be polled for.
WATCH = """() => {
    Object.assign(globalThis, { taps: 0, seen: new Set() });
    addEventListener("pointerdown", () => taps++, { capture: true });
    const text = (id) => document.getElementById(id).textContent;
    new MutationObserver(() => seen.add([text("turn-phase"), text("sides"), text("turn-share")].join("|")))
        .observe(document.getElementById("turns"), { subtree: true, childList: true });
}"""


def place_and_check(page, way):
    page.evaluate(WATCH)
    page.get_by_role("button", name=way).click()
    expect(page.locator("#guide")).to_contain_text("5: C4")
    button(page, "They are on").click()
    expect(page.locator("#guide-news")).to_have_text("Good: 8 of 8")
    button(page, "Next: try it").click()


def test_the_jaw_switch_says_a_first_phrase_within_ten_taps(open_page, tmp_path):
    need_program("espeak-ng")
    # So slow a scan that two clenches in a row pick its first phrase.
    with wearing(most_speed=3) as (wearer, source), console(tmp_path, source, "--pace=30") as link:
        page = open_page(link, PHONE_PX)
        place_and_check(page, "Jaw switch")
        expect(page.locator("#guide-news")).to_have_text("Clenches seen: 0 of 3")
        follow_confirmations(page, wearer, "clench", 0.5)
        wearer.clenching = True
        expect(page.locator("#guide-news")).to_have_text("The switch works.")
        assert ask_if_running(tmp_path, GetStatus()).last_command is None, "a trial clench must not act"
        button(page, "Next: a first phrase").click()
        expect(page.locator("#guide h2")).to_have_text("That was the first phrase")
        assert page.evaluate("taps") <= MOST_TAPS
        page.close()
        until(lambda: [path for path in tmp_path.glob("speech/[0-9]*.wav") if "notice" not in path.name])
    assert [model.name for model in ModelStore(tmp_path).installed()] == ["builtin:switch"]
    assert show_settings(tmp_path).values["speech"]["board"], "it must still talk after a restart"


def test_imagery_answers_a_question_and_says_a_first_phrase_within_ten_taps(open_page, tmp_path):
    need_program("espeak-ng")
    (tmp_path / "settings.toml").write_text('[speech]\nwav_dir = "speech"\nprompts = false\n')
    (tmp_path / "board.toml").write_text(
        '[[pages]]\nname = "Home"\n[[pages.rows]]\nbuttons = ["Hello", "A drink", "Good night"]\n'
    )
    with demo_console(tmp_path) as link:
        page = open_page(link, PHONE_PX)
        place_and_check(page, "Imagined movement")
        expect(page.locator("#condition")).to_have_text("Listening")
        button(page, "Ask a question").click()
        expect(page.locator("#answer")).to_contain_text(re.compile(r"Yes9\d% sure"))
        button(page, "Next: a first phrase").click()
        button(page, "Wake").click()
        expect(page.locator("#speech")).to_have_text("A drink", timeout=150_000)
        expect(page.locator("#speech-kind")).to_have_text("Said")
        assert page.evaluate("taps") <= MOST_TAPS
        phases, sides, shares = zip(*(entry.split("|") for entry in page.evaluate("[...seen]")), strict=True)
        assert {"Get ready: 1", "Imagine it now", "Stop, and relax"} <= set(phases)
        assert {"LeftYesRightNo", "LeftNoRightYes"} & set(sides)
        assert len(set(shares)) > 2
        assert_accessible(page)
        page.close()


def test_another_phone_takes_up_the_guide_and_it_stays_within_reach_of_the_phrases(open_page, tmp_path):
    ModelStore(tmp_path).install_builtin("switch")
    with wearing(most_speed=3) as (wearer, source), console(tmp_path, source) as link:
        page = open_page(link, PHONE_PX)
        page.get_by_role("link", name="Back to getting started").click()
        expect(page.locator("#guide")).to_contain_text("Step 4 of 5")
        wearer.clenching = True
        expect(button(page, "Next: a first phrase")).to_have_attribute("aria-disabled", "false")
        wearer.clenching, wearer.intent = False, "rest"
        button(page, "Next: a first phrase").click()
        expect(page.locator("#board li").first).to_be_visible()
        button(page, "Show the phrases").click()
        expect(page.locator("#board")).to_be_in_viewport()
        button(page, "Show").click()
        expect(page.locator("#guide h2")).to_be_in_viewport()
        page.close()


def test_a_weakening_jaw_is_plotted_and_the_guide_hands_over_to_the_eyelid(open_page, tmp_path):
    ModelStore(tmp_path).install_builtin("switch")
    (tmp_path / "settings.toml").write_text("[speech]\nboard = true\n")
    save_days(tmp_path, record(np.linspace(20, 12, 40), model=load_bundle("builtin:switch").checksum))
    cap = (*ELECTRODES[:6], "Fp1", "Fp2")
    with wearing(most_speed=3, electrodes=cap) as (wearer, source), console(tmp_path, source) as link:
        page = open_page(link, PHONE_PX)
        expect(page.locator("#findings")).to_contain_text("growing weaker for weeks")
        page.get_by_role("link", name="See the record").click()
        expect(page.get_by_role("img", name="Jaw switch: 20 dB at first, and 12 dB now")).to_be_visible()
        assert_accessible(page)
        button(page, "Try the eyelid switch").click()
        expect(page.locator("#guide")).to_contain_text("7: Fp1")
        button(page, "They are on").click()
        expect(page.locator("#guide-news")).to_have_text("Good: 8 of 8")
        button(page, "Next: try it").click()
        expect(page.locator("#guide-news")).to_have_text("Long blinks seen: 0 of 3")
        wearer.blinking = True
        expect(page.locator("#guide-news")).to_have_text("The switch works.")
        expect(page.get_by_role("meter")).to_have_count(2)
        expect(page.locator("#findings")).to_be_empty()
        page.close()
    assert [model.name for model in ModelStore(tmp_path).installed()] == ["builtin:blink", "builtin:switch"]
