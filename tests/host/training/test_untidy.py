"""Recordings as they come: unequal, incomplete, and unlike each other."""

import json
from dataclasses import replace

import pytest
from scipy import signal

from tests.host.wearers import QUICK, cued, velle_here
from tests.support import assert_refused, succeeded
from velle_host import evaluate, train
from velle_host.evaluation.evaluate import evaluation_runs
from velle_host.recordings.trials import find_trials
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared import VelleError
from velle_shared.bundle import Task


@pytest.mark.parametrize("decoder", ["cnn-lstm", "csp-svm", "csp-ann-svm", "riemann"])
def test_a_rare_class_is_still_found(decoder):
    bundle = train(cued(1, "aaaaaab" * 4), decoder=decoder, cleaner="none")
    assert bundle.scores.chance > 0.7
    assert evaluate(bundle, cued(2)).confusion == [[6, 0], [0, 6]]


def test_short_rests_shorten_the_default_window():
    assert prepare([cued(1)], TrainOptions(decoder="csp-svm"))[1].window_s == 0.875


def test_too_rare_a_class_is_refused_with_the_file():
    with pytest.raises(VelleError, match="'b' has 2 in run1"):
        train(cued(1, "aaaab" * 2))


@pytest.mark.parametrize("cues", [("abab", "abab", "aaaa"), ("aaaaaa", "bbbbbb"), ("abababab", "xxxx", "xxxx")])
def test_a_class_may_be_missing_from_a_run(cues):
    runs = [cued(*pair) for pair in enumerate(cues)]
    bundle = train(runs, events={"a": "a", "b": "b"}, rest="rest", **QUICK)
    assert (bundle.scores.accuracy, bundle.scores.n_trials) == (1, len("".join(cues).replace("x", "")))
    assert evaluate(bundle, cued(7, "bbbb")).confusion == [[0, 0], [0, 4]]


def test_rate_and_order_of_electrodes_may_differ():
    def unlike(recording):
        faster = signal.resample_poly(recording.samples_uv, 125, 64, axis=1)
        return replace(recording, samples_uv=faster, rate_hz=250).pick(recording.channels[::-1])

    bundle = train([cued(1, "ab" * 3), unlike(cued(2, "ab" * 3))], **QUICK)
    assert bundle.scores.accuracy == evaluate(bundle, unlike(cued(3))).accuracy == 1


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (cued(2).pick(("C3", "Cz", "C4")), "run2 has no electrode 'CPz'"),
        (replace(cued(2), rate_hz=50), "run2 is sampled at 50"),
    ],
)
def test_a_run_that_cannot_serve_is_named_with_the_cause(other, words):
    with pytest.raises(VelleError, match=words):
        train([cued(1), other])


@pytest.mark.parametrize(
    ("breaks_s", "starts_s"),
    [
        ([(6, 9)], [1.5, 10.5]),
        ([(7.5, 9.2), (5, 7.5)], [1.5, 10.5]),
        ([(6, 8)], [1.5, 6, 10.5]),
        ([(6, 6)], [1.5, 6, 10.5]),
    ],
)
def test_only_a_trial_wholly_marked_bad_is_left_out(breaks_s, starts_s):
    recording = replace(cued(1, "aba"), breaks_s=tuple(breaks_s))
    assert [trial.start_s for trial in find_trials(recording, Task({"a": "a", "b": "b"}))] == starts_s


def test_the_recorders_labels_are_known_to_a_bundle_trained_on_others(bundle, unseen_run):
    earlier = replace(bundle, task=Task({"T1": "left", "T2": "right"}, ("T0",)))
    assert evaluation_runs(earlier, [unseen_run])[0].trials == evaluation_runs(bundle, [unseen_run])[0].trials
    assert prepare([unseen_run], TrainOptions(earlier=earlier))[1].task == bundle.task


def test_a_label_may_mean_another_command_in_other_files():
    options = TrainOptions(
        events={"a": "left", "b": "right"}, events_in={"n2": {"a": "fists", "b": "left"}}, rest=["rest"]
    )
    runs, plan = prepare([cued(1, name="n2/run1"), cued(2)], options)
    assert plan.task.classes == ("left", "right", "fists", "rest")
    assert [[trial.label for trial in run.trials[:4]] for run in runs] == [[3, 0, 3, 1], [3, 2, 3, 0]]


def test_four_classes_from_the_command_line(data, tmp_path):
    runs = [data / f"physionet/S001/S001R{number:02}.edf" for number in (4, 6, 8, 10, 12, 14)]
    events = ["--events", "T1=left,T2=right", "--events-in", "R06,R10,R14", "T1=fists,T2=feet"]
    flags = ["--rest", "T0", "--channels", "FC3,FC4,C3,Cz,C4,CP3,CPz,CP4", "-o", tmp_path / "four.velle"]
    succeeded(velle_here("train", *runs[:4], *events, *flags))
    scored = json.loads(succeeded(velle_here("evaluate", tmp_path / "four.velle", *runs[4:], *events, "--json")))
    assert (scored["classes"], scored["n_trials"]) == (["left", "right", "fists", "feet"], 30)
    assert scored["accuracy"] > 0.3
    # With no word on what its labels mean, a file is refused, and never read in the wrong sense.
    assert_refused(velle_here("evaluate", tmp_path / "four.velle", runs[5]), runs[5].name, "--events")
