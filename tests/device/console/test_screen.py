"""Flicker in a real browser: what is drawn, and all that keeps it safe."""

from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.signal import lombscargle

from tests.device.console.rig import console, cues_in, until, wearing
from velle_device.storage.models import ModelStore
from velle_host.simulation.wearer import OCCIPUT

WCAG_AREA_PX = 341 * 256 / 4
# A crowded machine drops real frames. Here they are even, but for those that a test drops.
EVEN_FRAMES = """
let clock = 0, due = [];
window.drop = 0;
performance.now = () => clock;
window.requestAnimationFrame = (callback) => due.push(callback);
setInterval(() => {
  clock += (1000 / 60) * (1 + (due.length && Math.random() < 0.1 ? window.drop : 0));
  for (const callback of due.splice(0)) callback(clock);
}, 16);
"""
WATCH = """
window.sent = [];
const send = WebSocket.prototype.send;
WebSocket.prototype.send = function (line) {
  window.socket = this;
  sent.push(JSON.parse(line).request);
  send.call(this, line);
};
window.byId = (id) => document.getElementById(id);
window.flashing = () => [...document.querySelectorAll(".light")].filter((light) => light.style.opacity !== "");
"""


@pytest.fixture
def rig(tmp_path, open_page):
    ModelStore(tmp_path).install_builtin("flicker")
    with wearing(2, OCCIPUT) as (wearer, source), console(tmp_path, source, "--board") as link:
        pages = []

        def page_at(view, script=EVEN_FRAMES):
            page = open_page(f"{link}#{view}")
            page.add_init_script(script + WATCH)
            page.reload()
            pages.append(page)
            return page

        yield SimpleNamespace(home=tmp_path, wearer=wearer, page_at=page_at)
        for page in pages:
            page.close()


def turn_on(rig):
    page = rig.page_at("settings", "")
    card = page.get_by_role("form", name="Flicker")
    expect(card).to_contain_text("epilepsy")
    card.get_by_role("checkbox").check()
    card.get_by_role("button", name="Save").click()
    expect(card).to_contain_text("Saved.")
    page.get_by_role("link", name="Talk").click()
    expect(page.locator("#condition")).to_have_text("Listening")
    return page


def choose_screen(rig, script=EVEN_FRAMES):
    page = rig.page_at("talk", script)
    wait_for(page, "performance.now() > 700")
    page.locator("#be-screen").click()
    expect(page.locator("#screen")).to_be_visible()
    return page


def wait_for(page, script):
    until(lambda: page.evaluate(script))


def wait_for_flicker(page):
    wait_for(page, "flashing().length > 0")


def reports(page):
    return [one["whole"] for one in page.evaluate("sent") if one["type"] == "report_drawn"]


def test_nothing_flickers_until_a_carer_turns_it_on(rig):
    page = rig.page_at("talk")
    expect(page.locator("#screen-words")).to_contain_text("Flicker is off")
    expect(page.locator("#be-screen")).to_be_hidden()
    expect(page.locator("#notices")).to_contain_text("No screen is showing")
    for request in ("'be_screen', { on: true }", "'calibrate', { task: 'flicker', n_each: 2 }", "'play'"):
        answer = page.evaluate(f"import('./connection.js').then((line) => line.send({request}))")
        assert "Flicker is off" in answer["error"]
    expect(page.locator(".light")).to_have_count(0)


def test_a_wearer_answers_on_the_one_chosen_screen(rig):
    carer, first = turn_on(rig), choose_screen(rig)
    screen = choose_screen(rig)
    expect(first.locator("#screen-topic")).to_have_text("The flicker is stopped")
    carer.locator("#ask").click()

    def look_at_no():
        target = screen.evaluate(
            "[...document.querySelectorAll('.target')].find((one) => one.textContent === 'No')?.dataset.command"
        )
        rig.wearer.intent = target or "rest"
        return screen.locator("#screen-said").text_content()

    assert until(look_at_no, 150) == "No"
    assert True in reports(screen)
    assert carer.locator(".light").count() == first.locator(".light").count() == 0


def test_a_tap_a_key_or_a_lost_link_stops_it_and_spoils_the_turn(rig):
    carer, page = turn_on(rig), choose_screen(rig)
    carer.locator("#ask").click()
    for stop in (lambda: page.mouse.click(600, 600), lambda: page.keyboard.press("a")):
        wait_for_flicker(page)
        stop()
        assert page.locator(".light").count() == 0
        expect(carer.locator("#notices")).to_contain_text("No screen is showing")
        stopped_ms = page.evaluate("performance.now()")
        wait_for(page, f"performance.now() > {stopped_ms + 700}")
        page.locator("#screen-start").click()
    wait_for_flicker(page)
    at_loss = page.evaluate("""async () => {
      const { on } = await import("./connection.js");
      socket.close();
      return new Promise((tell) => on("lost", () => tell([flashing().length, byId("screen-topic").textContent])));
    }""")
    assert at_loss == [0, "The connection is lost"]
    # The wearer can't press a button, so the screen comes back with the link.
    wait_for_flicker(page)


def test_a_turn_with_dropped_frames_or_on_a_hidden_page_is_reported(rig):
    carer, page = turn_on(rig), choose_screen(rig, f"{EVEN_FRAMES}window.drop = 3;")
    carer.locator("#ask").click()
    expect(page.locator("#screen-warning")).to_contain_text("dropped frames")
    page.evaluate("window.drop = 0")
    expect(page.locator("#screen-warning")).to_be_hidden()
    hide = """() => {
      if (!flashing().length) return false;
      sent.length = 0;
      Object.defineProperty(document, "hidden", { value: true });
      return document.dispatchEvent(new Event("visibilitychange"));
    }"""
    wait_for(page, hide)
    assert reports(page) == [False]
    assert page.evaluate("flashing().length") == 0
    expect(carer.locator("#notices")).to_contain_text("No screen is showing")


def test_a_calibration_flickers_at_the_set_rates_and_a_tap_pauses_it(rig):
    (rig.home / "settings.toml").write_text("[flicker]\non = true\nrates_hz = [8.5, 11, 14]\n")
    page = rig.page_at("settings")
    page.get_by_role("form", name="Flicker").get_by_label("Light 1").fill("9")
    page.get_by_role("form", name="Flicker").get_by_role("button", name="Save").click()
    expect(page.get_by_role("form", name="Flicker")).to_contain_text("Saved.")
    page.get_by_role("link", name="Calibrate").click()
    page.locator("[name=task][value=flicker]").check()
    expect(page.locator("#plan-warning")).to_be_hidden()
    page.get_by_role("button", name="Start calibration").click()
    in_a_later_trial = """() => {
      // A stall of a whole second is taken for a lost link, and pauses the run.
      if (byId("cue-word")?.textContent === "Paused") byId("stage-pause").click();
      const ringed = document.querySelectorAll(".target[data-ringed]");
      return parseInt(byId("stage-count").textContent) > 0 && flashing().length === 3 && ringed.length === 1;
    }"""
    wait_for(page, in_a_later_trial)
    page.mouse.click(600, 500)
    assert page.evaluate("flashing().length") == 0
    expect(page.locator("#cue-word")).to_have_text("Paused")
    page.locator("#stage-stop").click()
    expect(page.locator("#stage")).to_be_hidden()
    (recording,) = (rig.home / "recordings").glob("*flicker*")
    assert set() < {label for *_, label in cues_in(recording)} <= {"9Hz", "11Hz", "14Hz"}


SHOW = """async (rates) => {
  const { Targets } = await import("./targets.js");
  document.getElementById("screen").showModal();
  window.targets = new Targets(document.getElementById("screen-targets"), () => {});
  targets.set(rates.map((hz) => ({ command: `${hz}Hz`, shown: true })));
}"""


def test_the_flashing_area_is_within_wcag_at_every_size_and_has_no_colour(rig):
    page = rig.page_at("talk", "")
    for rates in ([13, 17, 21], range(8, 16)):
        page.evaluate(SHOW, list(rates))
        for width, height in ((240, 320), (320, 568), (768, 1024), (1024, 768), (1920, 1080), (3840, 2160)):
            page.set_viewport_size({"width": width, "height": height})
            boxes = [light.bounding_box() for light in page.locator(".light").all()]
            assert len(boxes) == len(rates)
            assert 0 < sum(np.pi / 4 * box["width"] * box["height"] for box in boxes) <= WCAG_AREA_PX
    expect(page.locator(".light").first).to_have_css("border-radius", "50%")
    expect(page.locator(".light").first).to_have_css("background-color", "rgb(255, 255, 255)")
    expect(page.locator("#screen-targets")).to_have_css("background-color", "rgb(0, 0, 0)")


def test_each_light_is_a_sine_of_the_frames_own_time_stamps_and_stops_in_silence(rig):
    page = rig.page_at("talk", "")
    page.evaluate(SHOW, [13, 17, 21])
    frames = page.evaluate("""() => new Promise((resolve) => {
      const frames = [];
      targets.start(600);
      const note = (stamp) => {
        if (!targets.isFlickering && frames.length >= 120) return resolve(frames);
        // A stall of a whole second is taken for a lost link.
        if (!targets.isFlickering) frames.splice(0), targets.start(600);
        if (frames.length < 120) targets.keep();
        if (flashing().length) frames.push([stamp / 1000, ...flashing().map((one) => +getComputedStyle(one).opacity)]);
        requestAnimationFrame(note);
      };
      requestAnimationFrame(note);
    })""")
    times_s, *levels = np.array(frames).T
    rates_hz = np.arange(5, 29, 0.02)
    for hz, level in zip((13, 17, 21), levels, strict=True):
        shares = lombscargle(times_s, level**2.2 - 0.5, 2 * np.pi * rates_hz, normalize=True)
        assert rates_hz[shares.argmax()] == pytest.approx(hz, abs=0.3)
