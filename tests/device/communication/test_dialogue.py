"""The dialogue, with a model that says whatever a test likes."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from velle_device.communication.messages import OutputAsked, Prompt, Spoken
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.page_sets.page_set import Button, Page, PageSet, Row, check_page_set
from velle_device.communication.scanning.scan import speaking_s
from velle_device.communication.turns import dialogue as rules
from velle_device.communication.turns.dialogue import Dialogue
from velle_device.communication.turns.evidence import Evidence, Trust
from velle_device.communication.turns.menu import Menu, board_groups, board_phrases
from velle_device.communication.turns.messages import Answer, Labelled, Turn, TurnSettings
from velle_device.communication.turns.pacer import Pacer
from velle_device.communication.turns.speller import Speller
from velle_device.voice.voice import Silence

BOARD = read_page_set(DAILY_NEEDS)


class Rig:
    """A wearer whose turns give `strength` toward the goal, or a model that says `blind()` whatever the turn."""

    commands, turn_s, after_s = ("left", "right"), 4.0, 2.5

    def __init__(self, strength=2.5, blind=None, seed=0, board=BOARD, home=None):
        self.strength, self.blind, self.rng = strength, blind, np.random.default_rng(seed)
        self.told, self.t, self.goal, self.listening = [], 0.0, None, True
        self.pacer = Pacer(self, Silence(), self.told.append, aloud=True)
        self.dialogue = Dialogue(self.pacer, Silence(), self.told.append, Trust())
        self.dialogue.use(board, Speller(board, home, Silence()) if home else None)

    def seed(self):
        return int(self.rng.integers(2**32))

    def read(self, go_s, stop_s):
        if self.blind:
            return np.array([self.blind(), 0.0])
        options = self.of(Turn)[-1].options.values()
        return self.strength * np.array([self.goal in texts or "wake" in texts for texts in options], float)

    def of(self, kind):
        return [message for message in self.told if isinstance(message, kind)]

    def run(self, seconds, until=lambda: False):
        """The wearer's self-paced commands come every few seconds, as in real rest."""
        ends_s = self.t + seconds
        while self.t < ends_s and not until():
            self.t = max(self.t + 0.125, self.pacer.due_s) if self.dialogue.busy else self.t + 5
            self.dialogue.stir(self.t)
            self.dialogue.tick(self.t, self.listening)

    def get(self, goal, kind=Spoken):
        """The next message of a kind, and how many turns it took."""
        self.goal, n_before, n_turns = goal, len(self.of(kind)), len(self.of(Turn))
        self.run(1500, lambda: len(self.of(kind)) > n_before)
        return self.of(kind)[n_before], len(self.of(Turn)) - n_turns

    def answer(self, goal):
        self.dialogue.ask(self.t)
        return self.get(goal, Answer)


def test_every_phrase_of_the_default_board_can_be_said_by_short_prompts():
    phrases = board_phrases(BOARD)
    assert len(phrases) == len(set(phrases)) >= 50
    for seed, phrase in enumerate(phrases):
        rig = Rig(seed=seed)
        assert rig.get(phrase)[0].text == phrase
        assert max(len(prompt.text) for prompt in rig.of(Prompt)) < 70
        for before, turn in pairwise(rig.told):
            if isinstance(turn, Turn):
                assert turn.go_s - turn.t >= max(1, speaking_s(before.text, True) if isinstance(before, Prompt) else 0)


def test_a_wrong_turn_is_outvoted():
    rig = Rig()
    rig.dialogue.wake(0)
    rig.goal = "I am cold."
    rig.run(30)
    assert rig.get("Hello")[0].text == "Hello"


def test_an_urgent_phrase_needs_more_evidence():
    def turns_to_say(urgent):
        buttons = (Button("Help", urgent=urgent), "One", "Two", "Three")
        rig = Rig(1.5, board=check_page_set(PageSet((Page("Home", (Row("All", buttons),)),)), "It"))
        spoken, n_turns = rig.get("Help")
        assert spoken.urgent == urgent
        return n_turns

    assert turns_to_say(True) >= turns_to_say(False) + 2


BLIND_MODELS = st.one_of(
    st.just([6.0]), st.lists(st.floats(-20, 20), min_size=1, max_size=30), st.just([-1.0, 1.0, 0.5, -2.0])
)


@given(BLIND_MODELS, st.lists(st.booleans(), min_size=3, max_size=3))
def test_whatever_a_model_says_the_odds_are_a_martingale(said, held):
    trust, evidence = Trust([1.0, -0.5]), Evidence((3, 2, 1), Trust().weights)
    for log_odds in map(trust.unbiased, said):
        tails = Evidence(evidence.odds, np.ones(5))
        tails._odds, before = evidence._odds.copy(), evidence.odds
        evidence.add(np.array(held), log_odds)
        tails.add(np.array(held), -log_odds)
        np.testing.assert_allclose((evidence.odds + tails.odds) / 2, before)


@settings(max_examples=8)
@given(BLIND_MODELS, st.integers(0, 1000))
def test_a_model_that_ignores_the_turns_speaks_no_more_often_than_the_bound(said, seed):
    """The real bound is too rare to count, so this lowers the odds until a breach would show."""
    rng, board = np.random.default_rng(seed), check_page_set(PageSet((Page("Home", (Row("", ("A", "B")),)),)), "It")
    n_tries, n_spoke = 150, 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rules, "WAKE_ODDS", 2.0)
        patch.setattr(rules, "PHRASE_ODDS", 8.0)
        for number in range(n_tries):
            rig = Rig(blind=lambda: rng.choice(said), seed=(seed, number), board=board)
            rig.dialogue.stir(0)
            rig.run(600, lambda rig=rig: rig.of(Spoken) or not rig.dialogue.busy)
            n_spoke += bool(rig.of(Spoken))
    assert n_spoke <= n_tries / 8 + 2 * np.sqrt(n_tries / 8)


@pytest.mark.parametrize("always_left", [True, False])
def test_an_idle_night_is_quiet_and_night_hours_are_quieter(always_left):
    def night(hours):
        rng = np.random.default_rng(1)
        rig = Rig(blind=lambda: 4.0 if always_left else rng.normal(0, 1.5))
        rig.dialogue.night = hours
        rig.run(8 * 3600)
        assert len(rig.of(Spoken)) <= 1
        assert len(rig.of(Prompt)) <= 480
        return len(rig.of(Turn))

    assert night(True) < 0.7 * night(False)


def test_the_wearer_can_still_wake_it_in_night_hours():
    rig = Rig(blind=lambda: np.random.default_rng(int(rig.t)).normal(0, 2))
    rig.dialogue.night = True
    rig.run(3600)
    rig.blind, began_s = None, rig.t
    assert rig.get("I am cold.")[0].t - began_s < 600


@pytest.mark.parametrize(
    ("hours", "inside", "outside"), [("22:00-07:00", (22 * 60, 0, 419), (420, 1319)), ("1:30 - 5:00", (90,), (0, 300))]
)
def test_night_hours_may_cross_midnight(hours, inside, outside):
    assert all(map(TurnSettings(hours).is_night, inside))
    assert not any(map(TurnSettings(hours).is_night, outside))


def test_a_question_is_answered_or_given_up_within_two_minutes():
    assert [Rig().answer(goal)[0].text for goal in ("yes", "no")] == ["yes", "no"]
    silent, _ = Rig(0.0).answer("yes")
    assert silent.text is None
    assert 100 < silent.t < 120
    deaf = Rig()
    deaf.listening = False
    assert deaf.answer("yes") == (Answer(pytest.approx(110, abs=10), None, pytest.approx(0.417)), 0)


def test_a_question_in_the_middle_of_a_phrase_loses_neither():
    rig = Rig()
    rig.goal = "My leg hurts."
    rig.run(600, lambda: rig.dialogue.view().state == "choosing" and rig.dialogue.view().leaders[0][1] > 0.1)
    leaders = rig.dialogue.view().leaders
    assert rig.answer("no")[0].text == "no"
    assert [name for name, _ in rig.dialogue.view().leaders] == [name for name, _ in leaders]
    assert rig.dialogue.view().leaders[0][1] == leaders[0][1]
    assert rig.get("My leg hurts.")[0].text == "My leg hurts."


def test_a_settled_answer_labels_its_turns_and_a_strong_wearer_gets_quicker():
    rig = Rig(0.7)
    counts = [rig.answer(goal)[1] for goal in ("yes", "no") * 5]
    assert counts[-1] < counts[0]
    turns = {turn.go_s: turn for turn in rig.of(Turn)}
    for labelled, goal in zip(rig.of(Labelled), ("yes", "no") * 5, strict=True):
        assert all(turns[go_s].options[side] == (goal,) for go_s, _, side in labelled.trials)


def test_nothing_is_learned_from_what_the_carer_or_the_wearer_takes_back():
    rig = Rig()
    rig.answer("yes")
    rig.dialogue.take_back()
    assert not rig.dialogue.trust.settled
    rig.get("Hello")
    hello = rig.of(Labelled)[-1]
    assert rig.get("Undo")[0].text == BOARD.wording.mistake
    withdrawn, undo = rig.of(Labelled)[-2:]
    assert withdrawn == Labelled(hello.trials, withdrawn=True)
    assert len(rig.dialogue.trust.settled) == len(undo.trials)


def test_a_button_works_an_output_and_pause_only_rests():
    buttons = (Button("Light", output="light"), Button("Pause", action="pause"), "Hello")
    rig = Rig(board=check_page_set(PageSet((Page("Home", (Row("All", buttons),)),)), "It"))
    assert rig.get("Light", OutputAsked)[0].label == "light"
    rig.get("Pause", Labelled)
    assert (rig.dialogue.view().state, rig.of(Spoken)) == ("resting", [])
    assert rig.get("Hello")[0].text == "Hello"


def test_a_word_is_spelled_and_said(tmp_path):
    rig = Rig(home=tmp_path)
    for goal in ("Spell", "Z", "X", "Undo", "O", "E"):
        rig.get(goal, Labelled)
        rig.run(1, lambda: True)
    assert rig.dialogue.view().sentence.lower() == "zoe"
    assert rig.get("Say it")[0].text.lower() == "zoe"


def test_a_large_board_is_split_near_the_half():
    rows = tuple(Row(f"Row {row}", tuple(f"Phrase {row}.{k}" for k in range(20))) for row in range(500))
    menu = Menu(board_groups(check_page_set(PageSet((Page("Home", rows),)), "It")))
    probabilities = np.random.default_rng(0).dirichlet(np.ones(10_000))
    held, words = menu.split(probabilities)
    assert probabilities[held].sum() == pytest.approx(0.5, abs=0.03)
    first, last = np.flatnonzero(held)[[0, -1]] // 20
    assert words == f"Row {first} to Row {last}"


def test_spelling_by_turns_uses_the_language_model_and_keeps_its_sentence(tmp_path, monkeypatch):
    monkeypatch.setattr(Silence, "later", lambda self, work: work())

    def turns_for(goal):
        (tmp_path / "spelling.txt").write_text("Thank \n")
        rig = Rig(home=tmp_path)
        rig.get("Spell", Labelled)
        assert rig.of(Prompt)[-1].text.startswith("Thank. Words: you")
        return rig.get(goal, Labelled)[1]

    assert turns_for("Z") >= 3 * turns_for("you")
    assert Rig(home=tmp_path).dialogue.view().sentence == "Thank you "
