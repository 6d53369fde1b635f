"""What the wearer hears from the page."""

from playwright.sync_api import expect

from tests.device.console.rig import console, wearing
from tests.device.console.using import await_trials, button, tab

LISTEN = """() => {
    globalThis.pitches = [];
    OscillatorNode.prototype.stop = function () { pitches.push(this.frequency.value); };
}"""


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
