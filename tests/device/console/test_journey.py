"""From a new device to a spoken phrase, in a browser, by keyboard alone."""

import re
import wave

from playwright.sync_api import expect

from tests.device.console.rig import console, cues_in, until, wearing
from tests.device.console.using import assert_accessible, button, follow_confirmations, follow_cues, key, tab
from tests.support import need_program
from velle_device.communication.page_sets.store import page_set_path
from velle_device.storage.models import ModelStore
from velle_device.voice.settings import SpeechSettings


def test_a_helper_fits_the_cap_calibrates_trains_and_the_wearer_speaks(open_page, tmp_path):
    need_program("espeak-ng")
    # With these roles named, the page set is stepped through and not worked by turns.
    (tmp_path / "settings.toml").write_text('[speech]\nselect = "right"\nstep = "left"\n')
    with wearing() as (wearer, source), console(tmp_path, source) as link:
        wearer.loose = "C4"
        page = open_page(link)
        follow_cues(page, wearer)
        expect(page.locator("#advice")).to_contain_text("C4 (pin 5) is off")
        expect(page.locator(".site[data-grade=off]")).to_have_text("C4")
        assert_accessible(page)
        wearer.loose = None
        expect(page.locator("#advice")).to_contain_text("All 8 electrodes are good")

        key(page, page.get_by_role("link", name="Next: calibrate"))
        key(page, page.get_by_label("Usual"), "ArrowUp")
        key(page, button(page, "Start calibration"))
        expect(page.locator("#saved")).to_contain_text("Saved 20 trials", timeout=150_000)
        with page.expect_download() as download:
            key(page, page.get_by_role("link", name="Download"))
        download.value.save_as(tmp_path / "downloaded.bdf")
        assert sorted(label for *_, label in cues_in(tmp_path / "downloaded.bdf")) == ["left"] * 10 + ["right"] * 10
        assert len(list(tmp_path.glob("recordings/*-cued.bdf"))) == 1, "the manual trains on this pattern"

        key(page, button(page, "Train and install"))
        expect(page.locator("#training")).to_contain_text(re.compile("installed|did not work"), timeout=240_000)
        expect(page.locator("#training")).to_contain_text(re.compile("The new model is installed.*beats chance"))
        assert [model.classes for model in ModelStore(tmp_path).installed()] == [("left", "right", "rest")]
        expect(page.locator("#condition")).to_have_text("Listening")

        key(page, tab(page, "Talk"))
        key(page, button(page, "Turn the board on"))
        expect(page.locator("#scan-hint")).to_contain_text("“right” selects")
        follow_confirmations(page, wearer, "right", 4)
        wearer.repeating = "right"
        expect(page.locator("#speech-kind")).to_have_text("Said")
        spoken = page.locator("#speech").inner_text()
        page.close()
        assert spoken in page_set_path(SpeechSettings(), tmp_path).read_text()
        sounds = until(lambda: [path for path in tmp_path.glob("speech/[0-9]*.wav") if "notice" not in path.name])
    with wave.open(str(sounds[0])) as sound:
        assert sound.getnframes() > 0.2 * sound.getframerate()
