"""The papers' decoders, against scikit-learn, pyRiemann and MNE."""

import subprocess
import sys
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy import signal
from scipy.special import softmax

from tests.host.wearers import cued
from tests.small_bundles import PAPERS_DECODERS, small_fit
from velle_device.core.model import Model, run_self_test
from velle_host.decoders import find_decoder
from velle_host.decoders.classical import csp_ann_svm, csp_svm, riemann
from velle_host.decoders.classical.csp import fit_csp
from velle_host.decoders.classical.csp_ann_svm import empty_memory
from velle_host.decoders.covariances import trial_covariances
from velle_host.decoders.crops import make_crops
from velle_host.evaluation.evaluate import evaluate_runs, evaluation_runs
from velle_host.training.fit import make_job
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared import load_bundle, save_bundle
from velle_shared.features import make_features

TASKS = [("ab", ()), ("ab", ("rest",)), ("abcd", ("rest",))]


@cache
def jobs(commands, rest, strength=0.9):
    """One to learn from and one to test on. The rhythm is weak, so that many windows lie near a boundary."""
    options = TrainOptions(events={cue: cue for cue in commands}, rest=rest, cleaner="none", window_s=0.75)
    return [make_job(*prepare([cued(seed, commands * 6, strength=strength)], options))[0] for seed in (1, 2)]


def on_the_device(fitted, inputs):
    return np.array(list(map(Model(fitted.tflite), inputs)))


def svm_probabilities(svm, examples):
    """From scikit-learn's own margin for each pair of classes."""
    n_classes = len(svm.classes_)
    margins = svm.set_params(decision_function_shape="ovo").decision_function(examples)
    margins = -margins[:, None] if n_classes == 2 else margins
    votes = np.array([np.eye(n_classes)[i] - np.eye(n_classes)[j] for i, j in combinations(range(n_classes), 2)])
    return softmax(2 * margins @ np.linalg.pinv(votes.T), axis=1)


def assert_alike(fitted, inputs, expected):
    assert softmax(fitted.float_logits(inputs), axis=1) == pytest.approx(expected, abs=1e-3)
    found = on_the_device(fitted, inputs)
    assert np.abs(found - expected).mean() < 0.01
    assert np.mean(found.argmax(axis=1) == expected.argmax(axis=1)) > 0.96
    assert len(set(expected.argmax(axis=1))) == expected.shape[1]


@pytest.mark.parametrize(("commands", "rest"), TASKS)
@pytest.mark.parametrize(
    ("name", "kernel", "degree"),
    [("csp-svm", "linear", 2), ("csp-svm-poly", "poly", 2), ("csp-svm-poly", "poly", 3), ("csp-svm-rbf", "rbf", 2)],
)
def test_each_svm_gives_scikit_learns_answers(name, kernel, degree, commands, rest):
    job, unseen = jobs(commands, rest)
    fitted = find_decoder(name).fit(replace(job, settings={"degree": degree}))
    svm = csp_svm.fit_svm(fit_csp(job, 4)[1], kernel, csp_svm.Settings(degree=degree))
    inputs = make_crops(unseen, fitted.features).inputs
    assert_alike(fitted, inputs, svm_probabilities(svm, inputs))
    if len(svm.classes_) == 2:  # With more, `predict` counts votes, where the logits weigh the margins.
        assert np.mean(on_the_device(fitted, inputs).argmax(axis=1) == svm.predict(inputs)) > 0.98


@pytest.mark.parametrize(("commands", "rest"), TASKS)
def test_riemann_gives_scikit_learns_answers(commands, rest):
    job, unseen = jobs(commands, rest)
    fitted = riemann.fit(job)
    regression = riemann.fit_regression(make_crops(job, fitted.features, every=2), riemann.Settings())
    inputs = make_crops(unseen, fitted.features).inputs
    assert_alike(fitted, inputs, regression.predict_proba(inputs))


@pytest.mark.parametrize(("commands", "rest"), TASKS)
def test_the_network_and_its_svm_give_scikit_learns_answers(commands, rest):
    job, unseen = jobs(commands, rest)
    fitted, settings, crops = csp_ann_svm.fit(job), csp_ann_svm.Settings(), fit_csp(job, 4)[1]
    network, memory = csp_ann_svm.fit_network(crops, settings, job.seed), empty_memory(settings.units)

    def hidden(inputs):
        return np.tanh(inputs @ network.coefs_[0] + network.intercepts_[0])

    for trial in np.unique(crops.trials):
        memory = memory.learn(hidden(crops.inputs[crops.trials == trial]), crops.labels[crops.trials == trial][0])
    inputs = make_crops(unseen, fitted.features).inputs
    assert_alike(fitted, inputs, svm_probabilities(memory.solve(settings.c, settings.half_life_trials), hidden(inputs)))


def test_the_adaptive_svm_follows_classes_that_change_places():
    rng, memory, answers = np.random.default_rng(0), empty_memory(1), []
    for side in [1] * 20 + [-1] * 15:
        for label, centre in enumerate((-side, side)):
            memory = memory.learn(rng.normal(centre, 0.3, (4, 1)), label)
        answers.append(memory.solve(1.0, half_life_trials=5).predict([[1.0]])[0])
    # It holds out against one odd trial, and has turned long before the new trials outnumber the old.
    assert answers[:22] == [1] * 22
    assert answers[28:] == [0] * 7


def test_tangent_features_are_pyriemanns():
    from pyriemann.tangentspace import TangentSpace

    job, _ = jobs("ab", ())
    job = replace(job, settings={"bands": 1}, window_s=1.0)
    features, samples_uv = make_features(riemann.fit(job).features, job.layout), job.runs[0].samples_uv[:, :640]
    for step_uv in np.hsplit(samples_uv, 40):
        found = features.process(step_uv, False)
    window_uv = signal.sosfilt(signal.butter(4, (8, 30), "bandpass", fs=128, output="sos"), samples_uv)[:, -128:]
    space = TangentSpace().fit(trial_covariances(job).matrices_uv2[:, 0])
    assert found == pytest.approx(space.transform((window_uv @ window_uv.T / 128)[None])[0], abs=5e-3)


def test_csp_finds_the_electrodes_that_carry_the_rhythms():
    job, _ = jobs("ab", (), strength=3.0)
    assert {job.electrodes[np.abs(pattern).argmax()] for pattern in fit_csp(job, 2)[2].values()} == {"C3", "Cz"}


@pytest.mark.parametrize("name", PAPERS_DECODERS)
def test_each_decoder_reads_the_simulated_wearer_from_a_saved_int8_bundle(name, unseen_run, tmp_path):
    from ai_edge_litert.interpreter import Interpreter

    save_bundle(small_fit(name)[0], tmp_path / "small.velle")
    bundle = load_bundle(tmp_path / "small.velle")
    run_self_test(bundle, name)
    assert evaluate_runs(bundle, evaluation_runs(bundle, [unseen_run]))[0].accuracy >= 7 / 8
    assert Interpreter(model_content=bundle.model).get_input_details()[0]["dtype"] == np.int8


@pytest.mark.parametrize("name", ["cnn-lstm-deep", "cnn-lstm-wide"])
def test_a_network_takes_four_commands_and_a_short_window_and_a_seed_repeats_it(name):
    job = replace(jobs("abcd", ("rest",))[0], window_s=0.25, settings={"updates": 3})
    first, again, other = (find_decoder(name).fit(replace(job, seed=seed)) for seed in (1, 1, 2))
    inputs = make_crops(job, first.features, every=8).inputs
    assert on_the_device(first, inputs).shape == (len(inputs), 5)
    assert np.array_equal(on_the_device(first, inputs), on_the_device(again, inputs))
    assert first.losses != other.losses


@pytest.mark.parametrize("name", ["csp-svm", "riemann"])
@pytest.mark.parametrize("rows", [[0], [0, 1, 2, 3]], ids=["one electrode", "average reference"])
def test_covariances_of_low_rank_do_no_harm(name, rows):
    recording = cued(1)
    samples_uv = (recording.samples_uv - recording.samples_uv.mean(axis=0))[rows]
    recording = replace(recording, samples_uv=samples_uv, channels=recording.channels[: len(rows)])
    job = make_job(*prepare([recording], TrainOptions(events={"a": "a", "b": "b"}, decoder=name, cleaner="none")))[0]
    fitted = find_decoder(name).fit(job)
    crops = make_crops(job, fitted.features)
    assert np.mean(on_the_device(fitted, crops.inputs).argmax(axis=1) == crops.labels) > 0.9


def test_finding_a_decoder_does_not_load_tensorflow():
    script = "import sys; from velle_host.decoders import *; [*map(find_decoder, DECODERS)]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "velle_host.decoders.networks.literal" in loaded
    assert "tensorflow" not in loaded
