"""Talking by turns, with a model that says whatever a test likes."""

import os
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from velle_device.communication.conversation import Conversation, Senses
from velle_device.communication.conversation.views import turn_view
from velle_device.communication.messages import Answer, Labelled, OutputAsked, Prompt, Spoken, Turn
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.page_sets.page_set import Button, Page, PageSet, Row, check_page_set
from velle_device.communication.paradigms.paradigm import Coin, Context, Gesture
from velle_device.communication.presenter import Presenter, speaking_s
from velle_device.communication.selection.menu import Menu, board_groups, board_phrases
from velle_device.communication.settings import PauseSettings, TurnSettings
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.voice import Silence

BOARD = read_page_set(DAILY_NEEDS)


class Rig:
    """A wearer whose turns give `strength` toward the goal, or a model that says `blind()` whatever the turn."""

    paradigm, commands, has_rest, reads_turns, checksum = "imagery", ("left", "right"), True, True, 0
    turn_s, after_s = 4.0, 2.5

    def __init__(self, strength=2.5, blind=None, seed=0, board=BOARD, home=Path(os.devnull)):
        self.strength, self.blind = strength, blind
        self.told, self.t, self.goal, self.listening = [], 0.0, None, True
        self.conversation = Conversation(Context(Presenter(Silence(), self.told.append), home, coin=Coin(seed)))
        self.conversation.use([self])
        self.conversation.configure(SpeechSettings(), board)
        self.trust = self.conversation.main.trust

    def read(self, go_s, stop_s):
        if self.blind:
            return np.array([self.blind(), 0.0])
        options = self.of(Turn)[-1].options.values()
        return self.strength * np.array([self.goal in texts or "wake" in texts for texts in options], float)

    def of(self, kind):
        return [message for message in self.told if isinstance(message, kind)]

    def view(self):
        return turn_view(self.conversation)

    def run(self, seconds, until=lambda: False):
        """The wearer's self-paced commands come every few seconds, as in real rest."""
        ends_s, conversation = self.t + seconds, self.conversation
        while self.t < ends_s and not until():
            self.t += 0.25 if conversation.slot else 5
            conversation.tick(self.t, Senses(self.listening))
            if not conversation.slot and not until():
                conversation.hear([Gesture(self.t, "left")])

    def get(self, goal, kind=Spoken):
        """The next message of a kind, and how many turns it took."""
        self.goal, n_before, n_turns = goal, len(self.told), len(self.of(Turn))
        self.run(1500, lambda: any(isinstance(message, kind) for message in self.told[n_before:]))
        place = next(place for place in range(n_before, len(self.told)) if isinstance(self.told[place], kind))
        return self.told[place], sum(isinstance(message, Turn) for message in self.told[:place]) - n_turns

    def answer(self, goal):
        self.conversation.ask()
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
    rig.conversation.set_awake(True)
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


@pytest.mark.parametrize("always_left", [True, False])
def test_an_idle_night_is_quiet_and_night_hours_are_quieter(always_left):
    def night(hours):
        rng = np.random.default_rng(1)
        rig = Rig(blind=lambda: 4.0 if always_left else rng.normal(0, 1.5))
        rig.conversation.backoff.night = hours
        rig.run(8 * 3600)
        assert len(rig.of(Spoken)) <= 1
        assert len(rig.of(Prompt)) <= 480
        return len(rig.of(Turn))

    assert night(True) < 0.7 * night(False)


def test_the_wearer_can_still_wake_it_in_night_hours():
    rig = Rig(blind=lambda: np.random.default_rng(int(rig.t)).normal(0, 2))
    rig.conversation.backoff.night = True
    rig.run(3600)
    rig.blind, began_s = None, rig.t
    assert rig.get("I am cold.")[0].t - began_s < 600


@pytest.mark.parametrize(
    ("hours", "inside", "outside"), [("22:00-07:00", (22 * 60, 0, 419), (420, 1319)), ("1:30 - 5:00", (90,), (0, 300))]
)
def test_night_hours_may_cross_midnight(hours, inside, outside):
    assert all(map(TurnSettings(hours).is_night, inside))
    assert not any(map(TurnSettings(hours).is_night, outside))


def test_a_question_is_answered_or_given_up_within_four_minutes():
    assert [Rig().answer(goal)[0].text for goal in ("yes", "no")] == ["yes", "no"]
    silent, _ = Rig(0.0).answer("yes")
    assert silent.text is None
    assert 220 < silent.t < 240
    deaf = Rig()
    deaf.listening = False
    assert deaf.answer("yes") == (Answer(pytest.approx(230, abs=10), None, pytest.approx(0.417)), 0)


def test_a_question_in_the_middle_of_a_phrase_loses_neither():
    rig = Rig()
    rig.goal = "My leg hurts."
    rig.run(600, lambda: rig.view().state == "choosing" and rig.view().leaders[0][1] > 0.1)
    leaders = rig.view().leaders
    assert rig.answer("no")[0].text == "no"
    assert [name for name, _ in rig.view().leaders] == [name for name, _ in leaders]
    assert rig.view().leaders[0][1] == leaders[0][1]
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
    rig.conversation.take_back()
    assert not rig.trust.settled
    rig.get("Hello")
    hello = rig.of(Labelled)[-1]
    assert rig.get("Undo")[0].text == BOARD.cues.mistake
    withdrawn, undo = rig.of(Labelled)[-2:]
    assert withdrawn == Labelled(hello.trials, withdrawn=True)
    assert len(rig.trust.settled) == len(undo.trials)


def test_a_button_works_an_output_and_pause_only_rests():
    buttons = (Button("Light", output="light"), Button("Pause", action="pause"), "Hello")
    rig = Rig(board=check_page_set(PageSet((Page("Home", (Row("All", buttons),)),)), "It"))
    assert rig.get("Light", OutputAsked)[0].label == "light"
    rig.get("Pause", Labelled)
    assert (rig.view().state, rig.of(Spoken)) == ("resting", [])
    assert rig.get("Hello")[0].text == "Hello"


@pytest.mark.parametrize("heeds", [True, False])
def test_a_pause_ends_only_for_a_wearer_who_follows_the_turns(heeds):
    rig = Rig(blind=None if heeds else lambda: 4.0)
    rig.conversation.pause.fit(PauseSettings(), rig.commands, ())
    rig.conversation.pause.set(0, True)
    rig.run(600, lambda: not rig.conversation.pause.on)
    assert rig.conversation.pause.on != heeds


def test_a_word_is_spelled_and_said(tmp_path):
    rig = Rig(home=tmp_path)
    for goal in ("Spell", "Z", "X", "Undo", "O", "E"):
        rig.get(goal, Labelled)
        rig.run(1, lambda: True)
    assert rig.view().sentence.lower() == "zoe"
    assert rig.get("Say it")[0].text == "Zoe."


def test_a_large_board_is_split_near_the_half():
    rows = tuple(Row(f"Row {row}", tuple(f"Phrase {row}.{k}" for k in range(20))) for row in range(500))
    groups = tuple(board_groups(check_page_set(PageSet((Page("Home", rows),)), "It")))
    buttons = [button for group in groups for button in group.buttons]
    chances = dict(zip(buttons, np.random.default_rng(0).dirichlet(np.ones(10_000)), strict=True))
    held, words = Menu(groups, chances).split(chances)
    assert sum(map(chances.get, held)) == pytest.approx(0.5, abs=0.03)
    first, last = buttons.index(held[0]) // 20, buttons.index(held[-1]) // 20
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
    assert Rig(home=tmp_path).view().sentence == "Thank you "
