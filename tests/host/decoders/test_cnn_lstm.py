"""The default decoder, on sources that are known to weaken with each class."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal
from scipy.special import softmax

from velle_device.core.model import Model
from velle_host.decoders import find_decoder
from velle_host.decoders.cnn_lstm import fit
from velle_host.decoders.crops import make_crops
from velle_host.decoders.imagery.prior import mirror_images, weight_prior
from velle_host.decoders.imagery.start import load_pretrained
from velle_host.decoders.job import CleanRun, Job
from velle_host.recordings.trials import Trial
from velle_shared.bundle import Task
from velle_shared.core.stage import Layout

ELECTRODES = ("C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "CPz")


def cued_run(labels, n_channels, seed, left=0.3, rows=None, trial_s=2.0):
    """In a trial of class k, only the share `left` of electrode k's mu rhythm (or of `rows[k]`'s) is left."""
    rng, length = np.random.default_rng(seed), round(trial_s * 128)
    labels = rng.permutation(labels).tolist()
    noise = rng.normal(size=(2, n_channels, len(labels) * length))
    mu_uv = 20 * signal.sosfilt(signal.butter(2, (9, 13), "bandpass", fs=128, output="sos"), noise[0])
    for number, label in enumerate(labels):
        row = rows[label] if rows else label
        mu_uv[row : row + 1, number * length : (number + 1) * length] *= left
    samples_uv = mu_uv + 3 * noise[1]
    trials = tuple(Trial(number * trial_s, (number + 1) * trial_s, label) for number, label in enumerate(labels))
    return CleanRun(samples_uv + 0.3 * samples_uv.mean(axis=0), np.ones(len(mu_uv.T) // 16, dtype=bool), trials)


def make_job(run, n_commands=2, rest=(), electrodes=None, **more):
    n_channels = len(run.samples_uv)
    electrodes = electrodes or (ELECTRODES if n_channels == 8 else tuple(f"E{row}" for row in range(n_channels)))
    task = Task({str(label): f"command {label}" for label in range(n_commands)}, rest)
    return Job([run], task, Layout(n_channels, 128), electrodes, **{"window_s": 0.375, "seed": 0, **more})


def accuracy(job, fitted, run):
    crops, model = make_crops(job, fitted.features, [run]), Model(fitted.tflite)
    logs = np.log([model(window) + 1e-12 for window in crops.inputs])
    trials = [crops.trials == trial for trial in np.unique(crops.trials)]
    return np.mean([logs[trial].sum(axis=0).argmax() == crops.labels[trial][0] for trial in trials])


@pytest.fixture(scope="module")
def job():
    return make_job(cued_run([0, 1, 2] * 12, 8, 0, rows=[0, 1, 99]), rest=("rest",))


@pytest.fixture(scope="module")
def fitted(job):
    return fit(job)


def test_the_model_is_a_small_int8_cnn_and_lstm(fitted):
    from ai_edge_litert.interpreter import Interpreter

    interpreter = Interpreter(model_content=fitted.tflite)
    operators = [operator["op_name"] for operator in interpreter._get_ops_details()]
    assert operators.count("CONV_2D") == 1
    assert {"LOGISTIC", "TANH"} <= set(operators)
    assert {tensor["dtype"] for tensor in interpreter.get_tensor_details()} == {np.int8, np.int32}
    assert len(fitted.tflite) < 20_000


def test_int8_follows_float(job, fitted):
    windows, model = make_crops(job, fitted.features).inputs, Model(fitted.tflite)
    errors = np.array([model(window) for window in windows]) - softmax(fitted.float_logits(windows), axis=1)
    assert np.abs(errors).mean() < 0.01


def test_the_same_seed_gives_the_same_model_and_prints_nothing(job, fitted, capfd):
    assert fit(job).tflite == fitted.tflite
    assert fit(replace(job, seed=1)).tflite != fitted.tflite
    assert capfd.readouterr() == ("", "")


def test_patterns_point_at_the_weakened_electrodes(fitted):
    assert {name: int(pattern.argmin()) for name, pattern in fitted.patterns.items()} == {
        "command 0, 8-14 Hz": 0,
        "command 1, 8-14 Hz": 1,
    }


@pytest.mark.parametrize(
    ("labels", "n_channels", "rows", "window_s", "trial_s"),
    [
        pytest.param([0, 1] * 12, 1, [0, 99], 0.375, 2.0, id="one electrode"),
        pytest.param([0, 1] * 20, 64, [40, 63], 0.375, 2.0, id="64 electrodes"),
        pytest.param(list(range(6)) * 6, 16, None, 0.375, 2.0, id="six classes"),
        pytest.param([0] * 60 + [1] * 4, 8, None, 0.375, 2.0, id="unequal classes"),
        pytest.param([0, 1] * 30, 8, None, 0.125, 0.75, id="one step a trial"),
        pytest.param([0, 1] * 12, 8, None, 3.0, 3.625, id="one long window a trial"),
    ],
)
def test_it_learns(labels, n_channels, rows, window_s, trial_s):
    job = make_job(cued_run(labels, n_channels, 0, 0.1, rows, trial_s), max(labels) + 1, window_s=window_s)
    fitted = fit(job)
    unseen = cued_run(sorted(set(labels)) * max(2, 40 // len(set(labels))), n_channels, 1, 0.1, rows, trial_s)
    assert accuracy(job, fitted, unseen) > 0.75
    assert len(fitted.tflite) < 100_000


@pytest.mark.parametrize(("decoder", "least"), [("cnn-lstm", 0.45), ("tangent-gp", 0.7)])
def test_16_classes_of_6_trials_are_learned_though_better_by_the_linear_decoder(decoder, least):
    job = make_job(cued_run(list(range(16)) * 6, 16, 0, 0.1), 16)
    fitted = find_decoder(decoder).fit(job)
    assert accuracy(job, fitted, cued_run(list(range(16)) * 2, 16, 1, 0.1)) > least
    assert len(fitted.tflite) < 100_000


def test_an_average_reference_and_a_flat_electrode_do_no_harm():
    def spoiled(seed):
        run = cued_run([0, 1] * 15, 8, seed)
        run.samples_uv[:7] -= run.samples_uv[:7].mean(axis=0)
        run.samples_uv[7] = 0
        return run

    job = make_job(spoiled(0))
    assert accuracy(job, fit(job), spoiled(1)) > 0.9


def opened(keras_file, folder):
    from velle_host.decoders.quantize import keras

    (folder / "model.keras").write_bytes(keras_file)
    return keras.saving.load_model(folder / "model.keras")


def test_descent_moves_every_weight_of_both_networks_and_the_recurrence_is_used(job, fitted, tmp_path):
    untrained = fit(replace(job, settings={"updates": 0}))
    pairs = (
        (fitted.keras_file, untrained.keras_file, fitted.losses),
        (fitted.turn.keras_file, untrained.turn.keras_file, fitted.turn_losses),
    )
    for after, before, losses in pairs:
        model, first = opened(after, tmp_path), opened(before, tmp_path).get_weights()
        assert [type(layer).__name__ for layer in model.layers] == ["Conv1D", "LSTM", "Dense"]
        assert not any(np.allclose(*pair) for pair in zip(first, model.get_weights(), strict=True))
        assert losses[-1] < 0.7 * losses[0]
        inputs = np.random.default_rng(0).normal(0, 0.1, (20, *model.input_shape[1:]))
        whole, recurrent = model(inputs).numpy(), model.get_layer("lstm").cell.recurrent_kernel
        recurrent.assign(0 * recurrent)
        assert np.abs(model(inputs).numpy() - whole).mean() > 0.2 * whole.std(axis=0).mean()


@pytest.mark.parametrize("units", [1, 5, 40])
def test_units_are_the_lstms(job, units, tmp_path):
    model = opened(
        fit(replace(job, pretrained=load_pretrained(True), settings={"units": units})).turn.keras_file, tmp_path
    )
    assert model.get_layer("lstm").units == units


@pytest.mark.parametrize("decoder", ["cnn-lstm", "tangent-gp"])
def test_models_of_weak_and_strong_trials_have_one_noise_so_that_one_gate_serves_all(decoder):
    def noise(left):
        job = make_job(cued_run([0, 1, 2] * 12, 8, 0, left, rows=[0, 1, 99]), rest=("rest",))
        fitted = find_decoder(decoder).fit(job)
        logits = fitted.float_logits(
            make_crops(job, fitted.features, [cued_run([2] * 20, 8, 1, rows=[0, 1, 99])]).inputs
        )
        return np.std([logits[:, 0] - logits[:, 1], logits[:, :2].mean(axis=1) - logits[:, 2]], axis=1)

    assert noise(0.9) == pytest.approx(noise(0.5), rel=0.25)


@pytest.mark.parametrize("rows", [[0, 1], [1, 0]])
def test_other_people_and_an_earlier_bundle_teach_what_a_session_lacks(rows):
    """The session itself holds nothing, so its luck can't be right both ways round."""
    job = make_job(cued_run([0, 1] * 4, 8, 0, left=1.0))
    unseen, long = cued_run([0, 1] * 40, 8, 1, rows=rows), cued_run([0, 1] * 20, 8, 2, rows=rows)
    # The earlier cap had its electrodes in another order, and lacked the last.
    reordered = make_job(replace(long, samples_uv=long.samples_uv[6::-1]), electrodes=ELECTRODES[6::-1])
    earlier = SimpleNamespace(turn=None, features=fit(reordered).features, electrodes=reordered.electrodes)
    assert accuracy(job, fit(replace(job, earlier=earlier)), unseen) > 0.9
    assert accuracy(job, fit(replace(job, others=[long])), unseen) > 0.9


def test_twins_are_found_however_they_are_spelled():
    assert mirror_images(["C3..", "cz", "EEG C4-REF", "T3", "T8", "FC5", "pin 1"]).tolist() == [2, 1, 0, 4, 3, -1, -1]


def test_the_prior_expects_opposite_weights_over_the_two_hands():
    prior = weight_prior(["C3", "C4", "O1"], np.ones(1), alike=0.2)
    c3, c4, o1 = 0, 3, 5
    assert prior[c3, c4] / prior[c3, c3] == pytest.approx(0.2 - 0.8)
    assert prior[c3, c3] > 2 * prior[o1, o1]
    assert np.linalg.eigvalsh(prior).min() > 0


def test_a_strong_wearer_of_physionet_scores_at_least_85_percent(data):
    from tools.bench_decoders import Row, measure
    from tools.protocols import protocol_p

    splits = [
        replace(split, options=replace(split.options, start=False)) for split in protocol_p() if split.person == "S007"
    ]
    assert np.mean([measure("cnn-lstm", Row(), split).accuracy for split in splits]) >= 0.85
