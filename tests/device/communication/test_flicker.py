"""Talking by flicker, with a model that sees whichever target a test likes."""

import os
from pathlib import Path

import numpy as np
import pytest

from velle_device import Communicator
from velle_device.communication.conversation import Conversation, Senses
from velle_device.communication.messages import Answer, Prompt, Spoken, Turn
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.paradigms.paradigm import Coin, Context, Gesture, Screen
from velle_device.communication.presenter import Presenter
from velle_device.communication.selection.menu import board_phrases
from velle_device.core.refusal import Refusal
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.voice import Silence
from velle_host.simulation.talking import Looker, SimulatedBody
from velle_host.simulation.wearer import OCCIPUT, RATE_HZ
from velle_shared import load_bundle

BOARD = read_page_set(DAILY_NEEDS)


class Jaw:
    paradigm, commands = "switch", ("select",)


class Rig:
    """A wearer who looks at the goal's target, or else at the one that they `stare` at, or at none."""

    paradigm, commands, has_rest, reads_turns, checksum = "flicker", ("13Hz", "17Hz", "21Hz"), True, True, 0
    turn_s, after_s = 5.0, 0.0

    def __init__(self, seed=0, others=(), screen=None, **settings):
        self.told, self.t, self.goal, self.stare, self.drawn = [], 0.0, None, None, None
        self.context = Context(Presenter(Silence(), self.told.append), Path(os.devnull), coin=Coin(seed))
        self.context.screen = screen or Screen()
        self.conversation = Conversation(self.context)
        self.conversation.configure(SpeechSettings(**settings), BOARD)
        self.conversation.use([self, *others])

    def read(self, go_s, stop_s):
        if self.drawn is not None:
            self.context.screen.report(go_s, self.drawn)
        options = self.conversation.presenter.turn.options
        wanted = {self.goal, "wake"} if self.goal else set()
        return np.array([5.0 if rate == self.stare or wanted & set(texts) else -3.0 for rate, texts in options.items()])

    def of(self, kind):
        return [message for message in self.told if isinstance(message, kind)]

    def run(self, seconds, until=()):
        ends_s = self.t + seconds
        while self.t < ends_s and not any(isinstance(message, until) for message in self.told[-3:]):
            self.t += 0.25
            self.conversation.tick(self.t, Senses())


def test_every_phrase_can_be_said_from_rest_and_each_turn_gives_time_to_look():
    for seed, phrase in enumerate(board_phrases(BOARD)):
        rig = Rig(seed)
        rig.goal = phrase
        rig.run(120, Spoken)
        assert [spoken.text for spoken in rig.of(Spoken)] == [phrase]
        assert min(turn.go_s - turn.t for turn in rig.of(Turn)) >= 1.5


def test_a_fixed_stare_at_one_light_says_nothing():
    rig = Rig()
    rig.stare = "17Hz"
    rig.run(3600)
    assert len(rig.of(Turn)) > 100
    assert rig.of(Spoken) == []


def test_at_rest_there_is_one_silent_target_now_and_then_and_none_at_night():
    rig = Rig()
    rig.run(600)
    assert 0.1 < sum(turn.stop_s - turn.go_s for turn in rig.of(Turn)) / 600 < 0.4
    assert {sum(map(bool, turn.options.values())) for turn in rig.of(Turn)} == {1}
    assert rig.of(Prompt) == []
    rig.conversation.backoff.night = True
    rig.run(30)
    rig.told.clear()
    rig.run(3600)
    assert rig.told == []


def test_with_a_switch_to_wake_it_nothing_flickers_until_that_is_pressed():
    rig = Rig(others=[Jaw()], switch_wakes=True)
    rig.run(600)
    assert rig.of(Turn) == []
    rig.conversation.hear([Gesture(rig.t, "select")])
    rig.run(5)
    assert rig.of(Turn)


def test_the_wearer_can_end_a_pause():
    rig = Rig()
    rig.conversation.pause.set(0.0, True)
    rig.run(300)
    assert rig.conversation.pause.on
    rig.goal = "wake"
    rig.run(60)
    assert not rig.conversation.pause.on


@pytest.mark.parametrize(("drawn", "answer"), [(True, "no"), (False, None), (None, None)])
def test_a_turn_counts_only_once_the_screen_says_that_it_drew_it_whole(drawn, answer):
    screen = Screen(assumed=False)
    screen.is_there = True
    rig = Rig(screen=screen)
    rig.goal, rig.drawn = "no", drawn
    rig.conversation.ask()
    rig.run(300, Answer)
    assert [one.text for one in rig.of(Answer)] == [answer]


def test_with_no_screen_no_turn_is_put_and_a_question_is_refused():
    rig = Rig(screen=Screen(assumed=False))
    rig.run(120)
    assert rig.of(Turn) == []
    with pytest.raises(Refusal, match="No screen"):
        rig.conversation.ask()


def test_a_simulated_wearer_picks_a_choice_and_spells_through_the_built_in_model():
    wearer = Looker(Communicator([load_bundle("builtin:flicker")], RATE_HZ), SimulatedBody(1, OCCIPUT))
    wearer.live(10)
    wearer.device.ask("tea, coffee, water")
    assert wearer.live(120, "water", "answer")["text"] == "water"
    assert wearer.live(600, "hi", "speech")["text"] == "Hi."
