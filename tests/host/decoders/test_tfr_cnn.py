from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter
from scipy.special import softmax

from velle_device.core.model import Model
from velle_host.evaluation.evaluate import evaluate_runs, evaluation_runs
from velle_host.readers import read_recording
from velle_host.recordings.recording import Event, Recording
from velle_host.training.fit import fit_bundle
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared.bundle import load_bundle, save_bundle

TIME_S = np.arange(250) / 125
STEADY = {"low": np.sin(2 * np.pi * 7 * TIME_S), "high": np.sin(2 * np.pi * 35 * TIME_S)}


def words_run(seed, n_each=6):
    """Two steady tones on a Daisy, which only the rows' levels can tell apart."""
    rng = np.random.default_rng(seed)
    words = rng.permutation(list(STEADY) * n_each).tolist()
    samples_uv = rng.normal(0, 5, (2, 250 * len(words)))
    samples_uv[0] += 30 * np.concatenate([STEADY[word] for word in words])
    events = tuple(Event(2.0 * number, 2.0, word) for number, word in enumerate(words))
    return Recording(f"words {seed}", samples_uv, 125, ("C3", "C4"), events)


def syllables_run(seed, n_each):
    """Two words that begin alike, on three electrodes, with rest between them."""
    rng = np.random.default_rng(seed)
    words = rng.permutation(["yes", "no"] * n_each).tolist()
    envelope, events = np.ones((3, 1200 * len(words))), []
    for number, word in enumerate(words):
        events += [Event(6.0 * number, 3.0, "rest"), Event(6.0 * number + 3, 3.0, word)]
        start = 1200 * number + 600 + rng.integers(60, 180)
        envelope[0, start : start + 70] += 4 * np.hanning(70)
        envelope[1 if word == "yes" else 2, start + 110 : start + 190] += 4 * np.hanning(80)
    return Recording(f"syllables {seed}", rng.normal(0, 5 * envelope), 200, ("a", "b", "c"), tuple(events))


def accuracy(bundle, recording):
    return evaluate_runs(bundle, evaluation_runs(bundle, [recording]))[0].accuracy


@pytest.mark.parametrize(
    ("settings", "features"), [({}, "spectrogram"), ({"image": "dmd"}, "tfr"), ({"together": "true"}, "tfr")]
)
def test_steady_words_are_learned_and_drawn(tmp_path, settings, features):
    options = TrainOptions(decoder="tfr-cnn", settings={"updates": 60, **settings})
    bundle, fitted = fit_bundle(*prepare([words_run(1)], options))
    assert bundle.features.name == features
    save_bundle(bundle, tmp_path / "words.velle")
    assert accuracy(load_bundle(tmp_path / "words.velle"), words_run(2, n_each=4)) == 1
    typical = np.random.default_rng(0).normal(0, 0.5, (1, 30, 5, 2))
    np.testing.assert_allclose(Model(bundle.model)(typical[0]), softmax(fitted.float_logits(typical)[0]), atol=0.1)
    by_hertz = (fitted.images["high"] - fitted.images["low"]).mean(axis=1)
    assert by_hertz[33:37].mean() > 0 > by_hertz[6:8].mean()


def test_the_published_form_has_six_blocks_and_its_int8_model_keeps_what_it_learned():
    """Twelve trials are too few for it to generalize, so it is asked about those that it saw."""
    bundle, _ = fit_bundle(*prepare([words_run(1)], TrainOptions(decoder="tfr-cnn-deep", settings={"updates": 15})))
    interpreter = Interpreter(model_content=bundle.model)
    kernels = {tuple(tensor["shape"]) for tensor in interpreter.get_tensor_details() if tensor["dtype"] == np.int8}
    assert {(filters, 3, 3, planes) for planes, filters in pairwise((1, 8, 16, 32, 64, 128, 256))} <= kernels
    assert accuracy(bundle, words_run(1)) > 0.9


def test_live_silence_is_rest_and_the_whole_word_is_read_right():
    bundle, _ = fit_bundle(*prepare([syllables_run(1, 12)], TrainOptions(decoder="tfr-cnn", settings={"updates": 250})))
    _, (trace,) = evaluate_runs(bundle, evaluation_runs(bundle, [syllables_run(2, 3)]))
    for trial in (trial for trial in trace.trials if trial.label < 2):
        likeliest = trace.probabilities[round(8 * trial.start_s) : round(8 * trial.end_s)].argmax(axis=1).tolist()
        assert (set(likeliest[:4]), set(likeliest[17:20])) == ({2}, {trial.label})
        assert trace.probabilities[round(8 * trial.start_s), 2] > 0.6, "silence must read as silence"


@pytest.mark.parametrize("has_rest", [True, False])
def test_a_word_is_found_anywhere_in_a_long_trial_and_at_another_sittings_levels(has_rest):
    def long_trials(seed, gains):
        run, rng = syllables_run(seed, 8), np.random.default_rng(seed)
        words = [event for event in run.events if event.label != "rest"]
        early_s = rng.uniform(0, 2.5, len(words))
        events = [Event(word.onset_s - by_s, 5.0, word.label) for word, by_s in zip(words, early_s, strict=True)][:-1]
        # The rest is that of a recording of its own, so that no trial overlaps it.
        samples_uv = np.hstack([run.samples_uv, rng.normal(0, 5, (3, 200 * 24))])
        rests = [Event(run.duration_s + 4 * number, 4.0, "rest") for number in range(6 * has_rest)]
        return replace(run, samples_uv=gains * samples_uv, events=(*events, *rests))

    bundle, _ = fit_bundle(*prepare([long_trials(1, 1)], TrainOptions(decoder="tfr-cnn", settings={"updates": 120})))
    assert accuracy(bundle, long_trials(2, np.array([[1], [5], [0.3]]))) >= 0.9


def test_thirty_words_carry_over_to_later_sittings(data):
    first, *later = (read_recording(data / f"alphabet/sitting{number}.edf") for number in (1, 3, 4))
    bundle, _ = fit_bundle(*prepare([first], TrainOptions(decoder="tfr-cnn", settings={"updates": 600})))
    assert evaluate_runs(bundle, evaluation_runs(bundle, later))[0].accuracy >= 0.6


def test_mouthed_phrases_are_read_on_an_unseen_run(data):
    *train, tested = (read_recording(data / f"subvocal/run{number}.edf") for number in (1, 3, 4, 2))
    bundle, _ = fit_bundle(*prepare(train, TrainOptions(decoder="tfr-cnn")))
    assert (bundle.cleaner.name, bundle.signal.band_hz[1]) == ("none", 99)
    assert accuracy(bundle, tested) >= 0.79
