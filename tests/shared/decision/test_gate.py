import math

import numpy as np
import pytest

from velle_shared.decision.gate import Gate, GateSettings

LEFT, RIGHT, REST = np.array([0.9, 0.05, 0.05]), np.array([0.05, 0.9, 0.05]), np.array([0.05, 0.05, 0.9])
SETTINGS = GateSettings(thresholds=(2.0, 2.0), gather_steps=4)


def play(gate, steps):
    """The step and command of each firing. `None` stands for an untrusted step."""
    fired = [gate.shut() if step is None else gate.process(step) for step in steps]
    return [(number, command) for number, command in enumerate(fired) if command is not None]


def test_evidence_is_the_mean_log_odds_against_rest():
    gate = Gate(SETTINGS)
    play(gate, [LEFT] * 2)
    assert gate.evidence == pytest.approx([math.log(18) / 2, 0])


def test_a_held_command_is_sent_once():
    assert play(Gate(SETTINGS), [LEFT] * 1000) == [(2, 0)]


def test_one_step_is_not_enough_however_sure():
    assert play(Gate(SETTINGS), [np.array([1.0, 0, 0]), *[REST] * 8]) == []


def test_the_next_command_needs_rest_first():
    assert [command for _, command in play(Gate(SETTINGS), [LEFT] * 8 + [RIGHT] * 20)] == [0]
    assert [command for _, command in play(Gate(SETTINGS), [LEFT] * 8 + [REST] * 4 + [RIGHT] * 8)] == [0, 1]


def test_a_gap_drops_the_evidence_and_is_not_rest():
    assert play(Gate(SETTINGS), [LEFT, LEFT, None] * 10) == []
    assert len(play(Gate(SETTINGS), [LEFT] * 8 + [None] * 8 + [LEFT] * 20)) == 1


def test_effort_that_favours_no_command_sends_none():
    settings = GateSettings(thresholds=(2.0, 2.0), support=1.5)
    assert play(Gate(settings), [np.array([0.52, 0.47, 0.01])] * 20) == []
    assert play(Gate(settings), [LEFT] * 20) == [(2, 0)]


def test_following_the_level_does_not_repeat_a_held_command():
    gate = Gate(GateSettings(thresholds=(2.0,), gather_steps=8, follow=1.0))
    held, wavering = np.array([0.99, 0.01]), np.array([0.85, 0.15])
    assert len(play(gate, ([held] * 40 + [wavering] * 40) * 3)) == 1


def test_with_no_rest_class_each_change_of_command_is_sent():
    gate = Gate(GateSettings(thresholds=(1.0,) * 3, gather_steps=4))
    assert [command for _, command in play(gate, [LEFT] * 8 + [RIGHT] * 8 + [REST] * 8)] == [0, 1, 2]


def test_alignment_is_freed_from_a_hold_that_never_ends():
    gate = Gate(SETTINGS)
    play(gate, [LEFT] * 8 * 10)
    assert gate.holding
    assert play(gate, [LEFT] * 8 * 10) == []
    assert not gate.holding


def test_confidence_is_the_models_own_at_a_sharpness_of_one():
    gate = Gate(GateSettings(thresholds=(2.8, 2.8), gather_steps=4))
    play(gate, [LEFT] * 4)
    assert gate.confidence == pytest.approx(0.9)
