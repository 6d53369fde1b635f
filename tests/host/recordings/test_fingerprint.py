from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from tests.host.wearers import cued
from tests.support import write_edf
from velle_host import read_recording
from velle_host.evaluation.comparison.compare import CompareOptions, run_comparison
from velle_host.evaluation.evaluate import evaluation_runs
from velle_host.recordings.fingerprint import find_repeat, find_seen, fingerprint
from velle_host.simulation.wearer import simulate_run
from velle_host.training.options import TrainOptions
from velle_host.training.trainer import run_training
from velle_shared import VelleError

CHANGES = {
    "cropped between samples of the fingerprint": lambda r: r.crop(20.37, 32.4),
    "in millivolts, upside down": lambda r: replace(r, samples_uv=r.samples_uv / -1000),
    "with its electrodes reversed": lambda r: r.pick(r.channels[::-1]),
    "with its electrodes renamed": lambda r: replace(r, channels=tuple(f"ch{n}" for n in range(len(r.channels)))),
    "resampled": lambda r: replace(
        r, samples_uv=signal.resample_poly(r.samples_uv, 4, 5, axis=1, padtype="line"), rate_hz=r.rate_hz * 0.8
    ),
    "joined to other signal": lambda r: replace(
        r, samples_uv=np.hstack([r.samples_uv[:, ::-1], r.crop(5, 25).samples_uv])
    ),
    "with a gap": lambda r: replace(
        r, samples_uv=np.where(np.arange(r.samples_uv.shape[1]) % 4000 < 90, np.nan, r.samples_uv)
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_copy_is_recognised_among_others(change, unseen_run):
    known = [fingerprint(simulate_run(2, seed=8)), fingerprint(unseen_run)]
    assert find_seen(CHANGES[change](unseen_run), known) == 1


def test_a_copy_in_16_bits_is_recognised(unseen_run, tmp_path):
    assert find_seen(read_recording(write_edf(unseen_run, tmp_path / "copy.edf")), [fingerprint(unseen_run)]) == 0


def test_the_rest_of_a_recording_is_not_taken_for_its_start(unseen_run):
    assert find_seen(unseen_run.crop(34, 68), [fingerprint(unseen_run.crop(0, 34))]) is None


def test_the_same_strong_tone_in_different_noise_is_no_match():
    def with_tone(recording):
        times_s = np.arange(recording.samples_uv.shape[1]) / recording.rate_hz
        return replace(recording, samples_uv=recording.samples_uv + 80 * np.sin(2 * np.pi * 10 * times_s))

    assert find_seen(with_tone(cued(1)), [fingerprint(with_tone(cued(2)))]) is None


def test_silence_a_moment_and_unknown_fingerprints_match_nothing():
    silent, moment = replace(cued(1), samples_uv=np.zeros((4, 1000))), cued(1).crop(0, 0.02)
    for recording in (silent, moment):
        assert find_seen(recording, [fingerprint(recording), "0" * 64, "signs1:!:C3", "later:AAAA:C3"]) is None


@pytest.mark.parametrize("pattern", ["physionet/S015/*.edf", "daisy/p2/*.fif", "subvocal/*.edf"])
def test_one_persons_real_runs_match_only_themselves(data, pattern):
    recordings = list(map(read_recording, sorted(data.glob(pattern))))
    known = list(map(fingerprint, recordings))
    for number, recording in enumerate(recordings):
        assert find_seen(recording.crop(11.11, 26), known) == number
        assert find_seen(recording, known[number + 1 :]) is None
        assert find_repeat(recording) is None


def joined(first, second):
    later = tuple(replace(event, onset_s=event.onset_s + first.duration_s) for event in second.events)
    return replace(first, samples_uv=np.hstack([first.samples_uv, second.samples_uv]), events=first.events + later)


def test_train_compare_and_evaluate_refuse_a_run_that_is_twice_in_one_file(bundle, unseen_run):
    twice = [joined(unseen_run, unseen_run)]
    for attempt in (
        lambda: run_training(twice, TrainOptions()),
        lambda: run_comparison(twice, TrainOptions(), CompareOptions()),
        lambda: evaluation_runs(bundle, twice),
    ):
        with pytest.raises(VelleError, match=f"repeats its own trials {unseen_run.duration_s:.0f} s later"):
            attempt()


def test_a_part_that_comes_again_after_another_run_is_a_repeat_even_with_noise_on_it(unseen_run):
    both, part = joined(unseen_run, simulate_run(2, seed=8)), unseen_run.crop(10.01, 35)
    noisy_uv = 2 * part.samples_uv + np.random.default_rng(0).normal(0, 2, part.samples_uv.shape)
    assert find_repeat(both) is None
    assert find_repeat(joined(both, replace(part, samples_uv=noisy_uv))) == pytest.approx(both.duration_s - 10, abs=0.1)


def test_signal_that_comes_again_with_no_cue_is_no_repeat(unseen_run):
    assert find_repeat(joined(unseen_run, replace(unseen_run, events=()))) is None
