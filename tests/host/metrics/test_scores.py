import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from velle_host.evaluation.evaluate import summarise
from velle_host.metrics.forced_choice import score_confusion
from velle_host.metrics.replay import Trace
from velle_host.recordings.trials import Trial, trial_steps
from velle_shared import Command
from velle_shared.bundle import Task

TASK = Task({"T1": "left", "T2": "right"}, ("T0",))
TRIALS = (Trial(10, 14, 0), Trial(20, 24, 1), Trial(30, 34, 0), Trial(40, 44, 1))


def trace_of(choices, commands=()):
    probabilities = np.full((480, 3), 0.1)
    for trial, choice in zip(TRIALS, choices, strict=True):
        probabilities[int(8 * trial.start_s) : int(8 * trial.end_s), choice] = 0.8
    return Trace(probabilities, np.ones(480, bool), tuple(Command(t, c, 0.9) for t, c in commands), 8, TRIALS)


def test_forced_choices_match_scikit_learn():
    result = summarise([trace_of([0, 1, 1, 1])], TASK)
    assert (result.accuracy, result.n_trials, result.chance) == (0.75, 4, 0.5)
    assert result.confusion == [[1, 1], [0, 2]]
    assert result.kappa == pytest.approx(cohen_kappa_score([0, 1, 0, 1], [0, 1, 1, 1]))
    assert result.p_value == pytest.approx(5 / 16)


def test_only_the_first_command_in_a_trials_time_answers_it():
    commands = [(10.25, "left"), (12, "left"), (13, "right"), (21, "left"), (23, "right"), (35, "left"), (50, "left")]
    paced = summarise([trace_of([0, 1, 0, 1], commands)], TASK).self_paced
    assert (paced.hit_rate, paced.wrong_rate, paced.median_latency_s) == (0.5, 0.25, 3.5)
    assert paced.false_per_min == pytest.approx(2 / ((60 - 4 * 4.5) / 60), rel=0.02)


def test_always_naming_the_commonest_class_is_chance():
    scores = score_confusion(np.array([[90, 0], [10, 0]]))
    assert scores.accuracy == pytest.approx(scores.chance)
    assert scores.verdict.startswith("This model is no better than chance")


def test_windows_avoid_the_cue_and_any_break():
    ends_s = (trial_steps(Trial(10, 14, 0), 0.5, 8, 480, [(12.0, 12.0)]) + 1) / 8
    assert ends_s.tolist() == [11.625, 11.75, 11.875, 12.0, *np.arange(13.125, 14.01, 0.125)]
