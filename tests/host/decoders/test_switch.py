from dataclasses import replace

import numpy as np
import pytest

from tools.bench_words import W_OPTIONS, at_125_hz
from velle_host.decoders.switch import fit_switch_gate
from velle_host.evaluation.evaluate import evaluate_runs, evaluation_runs
from velle_host.metrics.forced_choice import score_choices
from velle_host.metrics.replay import Trace, regate
from velle_host.readers import read_recording
from velle_host.recordings.trials import Trial
from velle_host.simulation.wearer import simulate_run
from velle_host.training.fit import fit_bundle, with_gate
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_host.training.trainer import run_training
from velle_shared.bundle import Task
from velle_shared.core.errors import VelleError

SWITCH = TrainOptions(decoder="switch")
TASK = Task({"clench": "select"}, ("rest",), skip_s=0, react_s=0)
TRIALS = tuple(Trial(10.0 * number + 5, 10.0 * number + 7, 0) for number in range(20))


def quick_fit(recording):
    """One fit, with the gate at the model's own threshold."""
    bundle, _ = fit_bundle(*prepare([recording], SWITCH))
    return with_gate(bundle, fit_switch_gate([], bundle.task, 1.0))


def outcome(bundle, recording):
    """The hits, and all other commands."""
    result, _ = evaluate_runs(bundle, evaluation_runs(bundle, [recording]))
    n_hits = round(result.self_paced.hit_rate * result.n_trials)
    return n_hits, len(result.commands) - n_hits


def with_long_blinks(recording):
    """The eyes shut for about a second, at some time in each cue, among the wearer's ordinary blinks."""
    rng, samples_uv = np.random.default_rng(recording.samples_uv.shape), recording.samples_uv.copy()
    for event in (event for event in recording.events if event.label == "blink"):
        shut = np.convolve(np.ones(rng.integers(200, 350)), np.hanning(30) / 14.5)
        start = round(250 * (event.onset_s + rng.uniform(0.3, 1.5)))
        samples_uv[:, start : start + len(shut)] += np.outer([150, 150, 90, 110, 90, 50, 60, 50], shut)
    return replace(recording, samples_uv=samples_uv)


def trace_of(log_odds):
    command = 1 / (1 + np.exp(-log_odds))
    return Trace(np.column_stack([command, 1 - command]), np.ones(len(command), dtype=bool), (), 3, TRIALS)


def pulses(starts_s, log_odds=5.0):
    values = np.full(8 * 205, -5.0)
    for start_s in starts_s:
        values[round(8 * start_s) :][:5] = log_odds
    return values


def test_one_real_run_gives_a_switch_that_finds_clenches_and_ignores_blinks_on_either_board(data):
    first, *others = (read_recording(data / f"switch/run{number}.edf") for number in (1, 2, 3))
    bundle = run_training([first], W_OPTIONS).bundle
    assert bundle.scores.verdict.startswith("This model beats chance: it found 'select' in 8 of 8 trials")
    assert [outcome(bundle, run) for run in (*others, *map(at_125_hz, others))] == [(8, 0)] * 4


def test_a_held_clench_is_one_command_on_a_daisy_and_in_more_noise():
    bundle = quick_fit(at_125_hz(simulate_run(5, 1, ["clench"])))
    later = simulate_run(5, 2, ["clench"], rest_s=8.0)
    creeping_uv = np.linspace(0, 15, later.samples_uv.shape[1]) * np.random.default_rng(0).normal(
        size=later.samples_uv.shape
    )
    assert outcome(bundle, at_125_hz(replace(later, samples_uv=later.samples_uv + creeping_uv))) == (5, 0)


def test_a_long_blink_and_a_clench_are_two_buttons_and_ordinary_blinks_are_none():
    train, tested = (with_long_blinks(simulate_run(n, n, ["blink", "clench"], 3.0, 5.0)) for n in (8, 5))
    assert outcome(quick_fit(train), tested) == (10, 0)


def test_a_switch_needs_rest():
    with pytest.raises(VelleError, match="--rest"):
        run_training([simulate_run(4, 1)], replace(SWITCH, events={"left": "a", "right": "b"}))


def test_a_lone_command_is_scored_against_rest():
    scores, confusion = score_choices([trace_of(pulses([trial.start_s + 1 for trial in TRIALS[:15]]))], TASK)
    assert (scores.accuracy, scores.n_trials, confusion.tolist()) == (0.75, 20, [[15, 5]])
    assert scores.chance < 0.05


def test_a_lone_command_that_is_always_on_never_on_or_noise_does_not_beat_chance():
    noise = [np.random.default_rng(seed).normal(0, 2, 8 * 205) for seed in range(40)]
    verdicts = [score_choices([trace_of(odds)], TASK)[0].verdict for odds in (pulses([]), -pulses([]), *noise)]
    lucky = [verdict.startswith("This model beats chance") for verdict in verdicts]
    assert not any(lucky[:2])
    assert sum(lucky) <= 2


def test_the_gate_rises_over_weak_false_commands_but_not_over_stray_clenches():
    cued = pulses([trial.start_s + 1 for trial in TRIALS])
    for stray_log_odds, n_commands in ((1.2, 20), (5.0, 25)):
        trace = trace_of(np.maximum(cued, pulses([2, 12, 22, 32, 42], stray_log_odds)))
        assert len(regate(trace, fit_switch_gate([trace], TASK, 1.0), TASK).commands) == n_commands
