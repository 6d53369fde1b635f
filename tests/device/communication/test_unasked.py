"""The bound on unasked speech, for every line of the table of paradigms.

The real odds are too long to count, so these are short enough for a breach to show.
"""

import os
from bisect import bisect
from itertools import accumulate, cycle, islice
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from velle_device.communication.page_sets.page_set import Button
from velle_device.communication.paradigms import PARADIGMS
from velle_device.communication.paradigms.paradigm import Coin, Context, Gesture, Occasion, Topic
from velle_device.communication.presenter import Presenter
from velle_device.communication.selection.menu import Menu
from velle_device.communication.selection.selector import Selector, Stakes
from velle_device.voice.settings import Roles
from velle_device.voice.voice import Silence
from velle_shared.core.stage import STEP_S
from velle_shared.decision.deciders import DECIDERS

ODDS, N_TRIES, LIMIT_S = 6.0, 60, 60
BOUND = N_TRIES / ODDS + 2 * np.sqrt(N_TRIES / ODDS)
# Steps since the burst before, its command, and its log-odds.
BURSTS = st.lists(st.tuples(st.integers(1, 60), st.integers(0, 1), st.floats(0.1, 20)), min_size=1, max_size=8)


class Signal:
    """A model's commands, as bursts. Each is a gesture, and decides any turn in whose first second it falls."""

    commands, has_rest, reads_turns, checksum, turn_s, after_s = ("left", "right"), True, True, 0, 2.0, 0.0

    def __init__(self, bursts):
        self.bursts = list(islice(cycle(bursts), round(LIMIT_S / STEP_S)))
        self.times_s = [STEP_S * step for step in accumulate(gap for gap, *_ in self.bursts)]

    def at(self, t):
        place = bisect(self.times_s, t) - 1
        return [Gesture(t, self.commands[self.bursts[place][1]])] if place >= 0 and self.times_s[place] == t else []

    def read(self, go_s, stop_s):
        place = bisect(self.times_s, go_s)
        if place == len(self.times_s) or self.times_s[place] > go_s + 1:
            return np.zeros(2)
        return self.bursts[place][2] * (np.arange(2) == self.bursts[place][1])

    def heed(self, turn):
        """This one takes no notice."""


class Heeding(Signal):
    """It picks the first choice, and then follows the turns."""

    def __init__(self):
        self.bursts, self.times_s = [(0, 0, 3.0)], [1.0]

    def heed(self, turn):
        if turn and self.times_s[-1] < turn.go_s:
            command = next(command for command, texts in turn.options.items() if "A" in texts)
            self.bursts.append((0, self.commands.index(command), 3.0))
            self.times_s.append(turn.go_s + 0.625)


def speaks(name, signal, seed):
    """Whether odds that begin at 1 ever reach `ODDS`. Only the coin differs from one seed to the next."""
    presenter = Presenter(Silence(), lambda message: None)
    context = Context(presenter, Path(os.devnull), coin=Coin(seed), roles=Roles("left"), switches=(signal.commands,))
    paradigm, occasion = PARADIGMS[name](context, signal), Occasion("choosing", 1.0, 1.0, 0.05)
    menu = Menu.of(Button("A"), Button("B"))
    selector = Selector(menu.priors, paradigm.presence(occasion), lambda button: Stakes(0.0, ODDS), 0.05)
    topic = Topic(occasion, menu, selector, paradigm)
    while presenter.t < LIMIT_S and not (selector.choice or selector.hopeless):
        presenter.t += STEP_S
        if evidence := paradigm.tick(topic, STEP_S):
            selector.add(evidence)
        signal.heed(presenter.turn)
        for gesture in signal.at(presenter.t):
            if evidence := paradigm.hear(topic, gesture):
                selector.add(evidence)
    return selector.choice is not None


@pytest.mark.parametrize("name", PARADIGMS)
@settings(max_examples=10)
@given(bursts=BURSTS)
@example(bursts=[(1, 0, 20.0)])
@example(bursts=[(24, 0, 6.0)])
@example(bursts=[(12, 0, 6.0), *[(57, 0, 6.0)] * 7])
def test_a_signal_that_ignores_the_coin_speaks_no_more_often_than_the_bound(name, bursts):
    signal = Signal(bursts)
    assert sum(speaks(name, signal, seed) for seed in range(N_TRIES)) <= BOUND


@pytest.mark.parametrize("name", PARADIGMS)
def test_a_signal_that_heeds_the_coin_gets_through(name):
    assert all(speaks(name, Heeding(), seed) for seed in range(10))


def test_the_signal_path_knows_the_same_paradigms():
    assert set(DECIDERS) == set(PARADIGMS)
