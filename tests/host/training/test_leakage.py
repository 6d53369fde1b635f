"""No score comes from trials that training, selection or a search has seen."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from tests.host.wearers import QUICK, cued, shuffled, velle_here
from tests.support import assert_refused, succeeded, write_edf
from velle_host import evaluate, read_recording, train
from velle_host.metrics.forced_choice import cross_validated, score_confusion
from velle_host.recordings.trials import Run, find_trials
from velle_host.training import trainer
from velle_host.training.folds import make_folds
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_host.training.trainer import run_training
from velle_shared import VelleError, save_bundle
from velle_shared.bundle import Task

NO_BETTER = "no better than chance"


@pytest.fixture(scope="module")
def first():
    return train(cued(1), decoder="csp-ann-svm", cleaner="none")


def test_shuffled_labels_of_a_good_wearer_are_no_better_than_chance(data, tmp_path):
    runs = [read_recording(data / f"physionet/S007/S007R{number}.edf") for number in ("04", "08")]
    paths = [
        write_edf(shuffled(run.pick(("C3", "Cz", "C4", "CP3", "CP4")), seed, ("T1", "T2")), tmp_path / f"{seed}.edf")
        for seed, run in enumerate(runs)
    ]
    printed = succeeded(velle_here("train", *paths, "--rest", "T0", "-o", tmp_path / "m.velle"))
    assert NO_BETTER in printed.splitlines()[0]
    assert "Try" in printed.splitlines()[0]


def test_a_person_at_chance_is_not_told_that_a_lucky_model_works(data, tmp_path):
    task = ["--events", "1=right,2=left,3=idle", "--trial", "0:4"]
    printed = succeeded(velle_here("train", data / "daisy/p3/day1-run1_raw.fif", *task, "-o", tmp_path / "m.velle"))
    # It scores about 50% of three classes here, and 43% on this person's next run.
    assert any(words in printed.splitlines()[0] for words in (NO_BETTER, "Luck can give", "will often be wrong"))


@pytest.mark.parametrize(("n_right", "believed"), [(21, False), (23, True)])
def test_a_narrow_win_across_folds_is_not_believed(n_right, believed):
    # Of 30 fair coins, 21 or more heads come 2.1% of the time, and 23 or more 0.26%.
    scores = score_confusion(np.array([[n_right - 10, 25 - n_right], [5, 10]]))
    assert scores.verdict.startswith("This model beats chance")
    assert ("too few trials to be sure" in cross_validated(scores, Task({"a": "a", "b": "b"})).verdict) != believed


def test_choosing_2_of_40_electrodes_of_noise_stays_at_chance():
    noise = cued(5, "ab" * 12, sites={}, electrodes=[f"ch{number}" for number in range(1, 41)])
    assert NO_BETTER in train(noise, select="best:2", **QUICK).scores.verdict


def test_no_selection_search_or_fit_is_given_a_sample_of_its_folds_test(monkeypatch):
    given = []

    def watched(real, runs, *rest):
        given.append(np.concatenate([run.recording.samples_uv.ravel() for run in runs]))
        return real(runs, *rest)

    for name in ("select_electrodes", "search", "fit_bundle"):
        monkeypatch.setattr(trainer, name, partial(watched, getattr(trainer, name)))
    runs = [cued(seed, "ab" * 3) for seed in (1, 2, 3)]
    training = run_training(runs, TrainOptions(select="best:2", window_s=(0.5, 0.75), **QUICK))
    assert len(given) == 3 * (len(training.folds) + 1)
    for number, (fold, _) in enumerate(training.folds):
        tested = np.concatenate([run.recording.samples_uv.ravel() for run in fold.test])
        assert not np.isin(tested, np.concatenate(given[3 * number : 3 * number + 3])).any()
        assert np.isin(tested, given[-3]).all()


@pytest.mark.parametrize(("cues", "doubted"), [(["aaaa", "bbbb"], True), (["aaaabbbb"], True), (["aabbaabb"], False)])
def test_commands_that_were_never_mixed_get_a_caution_in_the_first_line(cues, doubted):
    verdict = train([cued(*pair) for pair in enumerate(cues)], **QUICK).scores.verdict
    assert ("Do not trust this score" in verdict) == doubted


def test_a_trial_that_overlaps_the_next_is_still_on_one_side_alone():
    task, recording = Task({"a": "a", "b": "b"}, trial_s=(0.0, 5.5)), cued(1)
    for fold in make_folds([Run(recording, find_trials(recording, task))], task):
        assert sum(len(run.trials) for run in (*fold.train, *fold.test)) == 12


def test_evaluate_refuses_a_renamed_cropped_copy_unless_told_and_then_says_it_is_unfair(first, tmp_path):
    save_bundle(first, tmp_path / "m.velle")
    command = ["evaluate", tmp_path / "m.velle", write_edf(cued(1).crop(9, 37), tmp_path / "fresh.edf")]
    assert_refused(velle_here(*command), "fresh.edf", "--allow-seen")
    assert succeeded(velle_here(*command, "--allow-seen")).startswith("This is not a fair score")
    assert json.loads(succeeded(velle_here(*command, "--allow-seen", "--json")))["seen"] == [str(command[2])]
    assert evaluate(first, cued(2), allow_seen=True).verdict.startswith("This model beats chance")


def test_a_recording_does_not_count_twice(first):
    with pytest.raises(VelleError, match="run2 and again are the same recording"):
        evaluate(first, [cued(2), cued(2, name="again")])
    with pytest.raises(VelleError, match="wholly or in part"):
        train([cued(2), cued(2).crop(18, 50)])


def test_retraining_remembers_the_earlier_recordings_and_never_scores_them(first, caplog):
    second = train([cued(1), cued(2, "ab" * 4)], earlier=first)
    assert second.scores.n_trials == 8
    assert "trained on run1" in caplog.text
    with pytest.raises(VelleError, match="trained on run1"):
        evaluate(train(cued(3), earlier=first), cued(1))
    with pytest.raises(VelleError, match="new recording"):
        train(cued(1), earlier=first)


def test_the_wearers_own_recording_is_left_out_of_others(caplog):
    own = replace(cued(1).crop(4.5, 40), name="someone else")
    _, plan = prepare([cued(1)], TrainOptions(others=[own, cued(2)]))
    assert [run.recording.name for run in plan.others] == ["run2"]
    assert "someone else (the wearer's own)" in caplog.text
    with pytest.raises(VelleError, match="Nothing is left of --others"):
        prepare([cued(1)], TrainOptions(others=[own]))


def test_a_recording_given_in_others_is_refused_as_a_test():
    bundle = train(cued(1), others=[cued(2), cued(3)], cleaner="none")
    assert evaluate(bundle, cued(4)).accuracy == 1
    with pytest.raises(VelleError, match="trained on run3"):
        evaluate(bundle, cued(3))
