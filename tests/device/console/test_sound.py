"""What the wearer hears from the page."""

from playwright.sync_api import expect

from tests.device.console.rig import console, wearing
from tests.device.console.using import await_trials, button, tab

LISTEN = """() => {
    globalThis.pitches = [];
    OscillatorNode.prototype.stop = function () { pitches.push(this.frequency.value); };
}"""
# The two rules of Safari on an iPhone whose silent switch is on.
IPHONE = """
    globalThis.heard = [];
    navigator.audioSession = { type: "auto" };
    OscillatorNode.prototype.stop = function () {
        if (navigator.audioSession.type === "playback") heard.push(this.frequency.value);
    };
    let allowed = false;
    globalThis.SpeechSynthesisUtterance = class { constructor(text) { this.text = text; } };
    Object.defineProperty(globalThis, "speechSynthesis", { value: {
        getVoices: () => [{ lang: "en-US", localService: true }],
        cancel() {},
        speak({ text }) {
            allowed ||= globalThis.event?.type === "click" && event.isTrusted;
            if (allowed && text) heard.push(text);
        },
    } });
"""


def test_a_silenced_iphone_rings_for_a_call_and_speaks_a_cue(open_page, tmp_path):
    with console(tmp_path, "--service") as link:
        page = open_page(link)
        page.add_init_script(IPHONE)
        page.reload()
        page.evaluate("async () => { globalThis.sound = await import('./sound.js'); document.body.click(); }")
        page.mouse.click(1, 1)
        page.evaluate("async () => (await import('./views/call.js')).ring()")
        assert page.evaluate("heard.splice(0)") == [1319, 1047, 1319, 1047]
        page.evaluate("() => { sound.setSound(true); sound.soundCue('water'); }")
        assert page.evaluate("heard") == [784, "water"]
        page.close()


def test_the_same_tone_ends_every_trial(open_page, tmp_path):
    with wearing() as (_, source), console(tmp_path, source) as link:
        page = open_page(link)
        page.evaluate(LISTEN)
        expect(page.locator("#advice")).to_contain_text("All 8 electrodes are good")
        tab(page, "Calibrate").click()
        button(page, "Start calibration").click()
        await_trials(page, 3)
        button(page, "Finish").click()
        expect(page.locator("#saved")).to_contain_text("Saved")
        pitches = page.evaluate("pitches")
        page.close()
    assert set(pitches[::2]) == {587, 988}
    assert pitches[1::2] == [330] * len(pitches[::2])
