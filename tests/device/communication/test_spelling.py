import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tools.bench_board import Wearer, spelling, typeable
from tools.count_words import mended, pair_lines
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.paradigms.switch.scan import Pace
from velle_device.communication.spelling import vocabulary
from velle_device.communication.spelling.prediction import Predictor
from velle_device.languages import LANGUAGES
from velle_device.voice.settings import SpeechSettings
from velle_host.simulation.talking import is_wanted, next_in_spelling

PAGE_SET = read_page_set(DAILY_NEEDS)


def spell(wearer, text, until):
    """Takes each choice at once, as a helper's key does."""
    for _ in range(3000):
        view = wearer.talker.view()
        if until(view):
            return
        wearer.conversation.press(step=not is_wanted(view, next_in_spelling(view, text)))
    raise AssertionError(view)


def say(wearer, text):
    n_said = len(wearer.said)
    spell(wearer, text, lambda view: len(wearer.said) > n_said)
    return wearer.said[-1]


def offered(wearer):
    return [label for row in wearer.talker.view().rows for label in row.buttons]


@pytest.mark.parametrize("order", ["likeliest", "alphabet"])
def test_capitals_marks_numbers_and_new_words_can_all_be_spelled(listen, order):
    wearer = listen(spelling=order, prompts=False)
    for text in ("Don't tell McQuigg, it's 42!", "Where is my X-ray?", "No. I want the TV."):
        assert say(wearer, text) == text


def test_a_sentence_and_i_get_their_capitals_and_a_full_stop_unless_that_is_turned_off(listen):
    wearer = listen(prompts=False)
    assert say(wearer, "now i am hot") == "Now I am hot."
    wearer.talker.close()
    assert say(listen(prompts=False, auto_capitals=False), "now it is hot") == "now it is hot"


def test_the_word_before_decides_what_is_offered_first_and_every_letter_stays(listen):
    wearer = listen(prompts=False)
    spell(wearer, "Thank you", lambda view: view.sentence == "Thank ")
    assert offered(wearer)[0] == "you"
    assert set("ABCDEFGHIJKLMNOPQRSTUVWXYZ") <= set(offered(wearer))


def test_the_fixed_alphabet_keeps_its_order(listen):
    wearer = listen(spelling="alphabet", prompts=False)
    spell(wearer, "Thq", lambda view: view.sentence == "Th")
    assert "".join(label for label in offered(wearer) if len(label) == 1) == "ABCDEFGHIJKLMNOPQRSTUVWXYZ"


@settings(max_examples=30)
@given(st.text("aeqxt'- .?É1", max_size=12))
def test_what_may_come_next_adds_up_to_one_and_leaves_out_no_letter(text):
    pieces = Predictor("en").pieces(text)
    assert sum(piece.probability for piece in pieces) == pytest.approx(1)
    assert all(piece.probability >= 0 for piece in pieces)
    assert set("abcdefghijklmnopqrstuvwxyz") <= {piece.types for piece in pieces if piece.probability > 0}


def test_a_half_spelled_sentence_survives_a_restart_is_read_out_and_is_private(listen, tmp_path, monkeypatch):
    wearer = listen()
    say(wearer, "Yes")
    spell(wearer, "Call Zoe", lambda view: view.sentence == "Call Zo")
    wearer.talker.close()
    assert [(tmp_path / name).stat().st_mode & 0o077 for name in ("spelling.txt", "spelled.txt")] == [0, 0]
    later, echoed = listen(), []
    monkeypatch.setattr("velle_device.voice.voice.Voice.prompt", lambda self, text: echoed.append(text))
    later.choose("Spell")
    assert "Call Zo" in echoed
    assert say(later, "Call Zoe") == "Call Zoe."
    later.talker.close()
    assert listen().talker.view().sentence == ""


@pytest.mark.parametrize("content", [b"\0" * 9, b"cut sho", b"\xff\x00\x81\n"])
def test_a_damaged_draft_is_not_taken_for_the_wearers_words(listen, tmp_path, content):
    (tmp_path / "spelling.txt").write_bytes(content)
    assert listen().talker.view().sentence == ""


def test_the_pace_follows_a_quick_wearer_and_backs_off_for_mistakes_within_its_range():
    pace = Pace(2.0)
    for reaction_s in [0.5, 0.6] * 100:
        pace.reacted(reaction_s)
    assert pace.seconds == 1.0
    for _ in range(50):
        pace.corrected()
    assert pace.seconds == 6.0


def test_an_adapted_pace_speeds_up_a_wearer_whose_scan_was_set_too_slow(tmp_path):
    def letters_per_min(adapt):
        wearer = Wearer(PAGE_SET, SpeechSettings(pace_s=3.0, adapt_pace=adapt), tmp_path)
        texts = ["Margaret rang about Thursday", "That soup needed pepper", "Put the cricket on", "My heel is sore"]
        return spelling(texts, lambda seed: wearer)["letters_per_min"]

    assert letters_per_min(True) > 1.05 * letters_per_min(False)


@pytest.mark.parametrize("language", ["en", "es", "fr", "de"])
def test_a_language_takes_little_disk_and_memory(language):
    assert sum(path.stat().st_size for path in LANGUAGES.glob("*/*.txt")) < 2e6
    vocabulary.read_vocabulary.cache_clear()
    tracemalloc.start()
    try:
        Predictor(language).pieces("a")
        assert 2e5 < tracemalloc.get_traced_memory()[1] < 2.5e6
    finally:
        tracemalloc.stop()


def test_the_shipped_pairs_are_those_of_the_training_messages_alone(data):
    shipped = [line for line in (LANGUAGES / "en/pairs.txt").read_text("utf-8").splitlines() if line[0] != "#"]
    assert shipped == pair_lines(mended((data / "sentences/train.txt").read_text("utf-8").splitlines(), "en"))


def test_the_benchmark_prints_its_figures_for_any_file_of_messages(tmp_path):
    (tmp_path / "said.txt").write_text('Caf\u00e9 at 9: "OK"?!\r\n\r\ni can\u2019t... sorry\r\n', encoding="utf-8-sig")
    command = [sys.executable, "-m", "tools.bench_board", "--sentences", tmp_path / "said.txt", "--json"]
    figures = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[3]))
    assert typeable("i can\u2019t... sorry") == "i can't... sorry"
    assert figures["sentences"] == 2
    assert figures["letters_per_min"] > 0 < figures["selections_per_letter"]
