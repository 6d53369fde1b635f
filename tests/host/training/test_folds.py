from dataclasses import replace

import numpy as np
import pytest

from velle_host.recordings.recording import Event, Recording
from velle_host.recordings.trials import Run, find_trials
from velle_host.training.folds import make_folds
from velle_shared import VelleError
from velle_shared.bundle import Task

TASK = Task({"a": "a", "b": "b"}, ("rest",))


def numbered_run(number, cues):
    """Each sample's value is its own serial number."""
    events = [Event(4.0 * n, 4.0, label) for n, label in enumerate(x for cue in cues for x in ("rest", cue))]
    samples = number * 10**6 + np.arange(800.0 * len(cues))
    recording = Recording(f"run{number}", samples[None], 100, ("C3",), tuple(events))
    return Run(recording, find_trials(recording, TASK))


def samples_in(runs):
    return {value for run in runs for value in run.recording.samples_uv[0]}


@pytest.mark.parametrize(
    "cues", [["ab" * 6], ["ab" * 4] * 2, ["ab" * 4] * 3, ["ab" * 2] * 9, ["aaaa", "aaaa", "bbbb"], ["aaaabbbb"]]
)
def test_no_sample_is_on_both_sides_and_every_trial_is_tested_once_and_whole(cues):
    folds = make_folds([numbered_run(*pair) for pair in enumerate(cues)], TASK)
    assert all(samples_in(fold.train).isdisjoint(samples_in(fold.test)) for fold in folds)
    tested = [trial for fold in folds for run in fold.test for trial in run.trials if trial.label < 2]
    assert [trial.end_s - trial.start_s for trial in tested] == [4.0] * len("".join(cues))


def test_three_runs_are_held_out_whole():
    runs = [numbered_run(number, "abab") for number in range(3)]
    assert [fold.test for fold in make_folds(runs, TASK)] == [(run,) for run in runs]


def test_a_class_in_one_stretch_alone_is_refused():
    with pytest.raises(VelleError, match="'b' lie in one stretch of run0"):
        make_folds([numbered_run(0, "a" * 16 + "bbbb")], TASK)


def test_events_with_no_duration_take_the_given_trial():
    recording = replace(numbered_run(0, "ab").recording, events=(Event(2.0, 0.004, "b"),))
    (trial,) = find_trials(recording, Task(TASK.events, trial_s=(1.0, 5.0)))
    assert (trial.start_s, trial.end_s, trial.label) == (3.0, 7.0, 1)
