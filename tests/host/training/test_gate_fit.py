"""The gate's fit, on made-up predictions whose strength is known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import softmax

from velle_host.metrics.replay import Trace, regate
from velle_host.metrics.self_paced import idle_steps, score_self_paced
from velle_host.recordings.trials import Trial
from velle_host.training.gate_fit import GateTrial, fit_gate
from velle_shared.bundle import Task
from velle_shared.decision.gate import GateSettings

TWO = Task({"l": "left", "r": "right"}, ("rest",))
NO_REST = Task({"l": "left", "r": "right", "f": "feet"})


def predictions(seed, strength, task=TWO, n_trials=30, gap_steps=32, active=slice(4, 32)):
    rng = np.random.default_rng(seed)
    period = 32 + gap_steps
    logits = lfilter([0.6], [1, -0.6], rng.normal(size=(n_trials * period, len(task.classes))), axis=0)
    if task.rest:
        logits[:, -1] += strength / 2
    trials = []
    for number, label in enumerate(rng.permutation(n_trials) % len(task.commands)):
        start = number * period + gap_steps
        logits[start : start + 32][active, label] += strength
        trials.append(Trial(start / 8, start / 8 + 4, int(label)))
    return Trace(softmax(logits, axis=1), rng.random(len(logits)) > 0.002, (), 3, tuple(trials))


def unseen(seed, budget, strength, task=TWO, **shape):
    gate = fit_gate([predictions(seed, strength, task, **shape)], task, budget)
    return gate, score_self_paced([regate(predictions(seed + 100, strength, task, 90, **shape), gate, task)], task)


@pytest.mark.parametrize("task", [TWO, NO_REST])
@pytest.mark.parametrize("threshold", [0.2, 0.5, 1.0])
def test_the_quick_tally_is_what_the_gate_sends(task, threshold):
    trace = predictions(0, 0.6, task)
    settings = GateSettings(
        (threshold,) * len(task.commands), 8, rest_level=-0.2, contrast=1.3, support=1.5, follow=0.7
    )
    sent = score_self_paced([regate(trace, settings, task)], task)
    idle_min = idle_steps(trace, task).sum() / 480
    expected = (sent.hit_rate * 30, sent.wrong_rate * 30, sent.false_per_min * idle_min)
    assert GateTrial([trace], task, settings).tally(threshold) == pytest.approx(expected)


@pytest.mark.parametrize("budget", [0.5, 2.0])
def test_the_budget_holds_on_unseen_runs(budget):
    false_per_min = np.mean([unseen(seed, budget, 0.4)[1].false_per_min for seed in range(8)])
    assert budget / 2 < false_per_min < budget * 1.5


@pytest.mark.parametrize("gap_steps", [32, 400])
def test_the_budget_holds_for_a_quick_gate_and_through_long_rests(gap_steps, monkeypatch):
    monkeypatch.setattr("velle_host.training.gate_fit._GATHER_STEPS", (4,))
    rates = [unseen(seed, 1.5, 1.0, gap_steps=gap_steps)[1].false_per_min for seed in range(4)]
    assert 0.3 < np.mean(rates) < 1.8


@pytest.mark.parametrize("budget", [0.0, 2.0])
def test_a_clear_signal_gets_a_quick_gate_that_saves_the_budget(budget):
    _, scores = unseen(0, budget, 6.0)
    assert scores.hit_rate > 0.95
    assert scores.false_per_min == 0
    assert scores.median_latency_s < 1.2


def test_a_short_clench_is_caught():
    _, scores = unseen(0, 1.5, 8.0, Task({"c": "select"}, ("rest",)), active=slice(8, 11))
    assert scores.hit_rate > 0.95
    assert scores.false_per_min < 0.3


def test_trials_joined_end_to_end_with_no_rest_class_are_served():
    _, scores = unseen(0, 1.5, 3.0, NO_REST, gap_steps=0)
    assert scores.hit_rate > 0.55
    assert scores.wrong_rate < 0.3


def test_a_break_is_not_idle_time():
    trace = Trace(np.zeros((80, 3)), np.ones(80, dtype=bool), (), 3, (), breaks_s=((2.0, 5.0),))
    assert idle_steps(trace, TWO).sum() == 7 * 8


def test_a_model_that_knows_nothing_claims_no_confidence():
    gate = fit_gate([predictions(0, 0.0, n_trials=60)], TWO, 2.0)
    commands = regate(predictions(1, 0.0, n_trials=90), gate, TWO).commands
    assert np.mean([command.confidence for command in commands]) < 0.65
