"""Each paper's cleaner does what its paper says."""

import numpy as np
import pytest

from tests.signals import background, band_noise, blinks, fitted, reduction_db, run
from velle_host.cleaners import fit_cleaner
from velle_host.cleaners.recording import clean_recording
from velle_host.readers import read_recording
from velle_shared.cleaners import make_cleaner
from velle_shared.core.stage import Layout, Stage

TIME_S = np.arange(4 * 128) / 128


def tone(hz, size_uv):
    return size_uv * np.sin(2 * np.pi * hz * TIME_S + hz)


def size_of(hz, row_uv):
    """The amplitude at this frequency over the last two seconds."""
    return np.abs(np.fft.rfft(row_uv[-256:]))[2 * hz] / 128


@pytest.mark.parametrize(("far_hz", "settings"), [(44, {}), (58, {"distance_rate_hz": 250})])
def test_dmd_outlier_scales_down_the_mode_that_lies_far_from_the_others(far_hz, settings):
    # On the unit circle, 44 Hz at 128 Hz and 58 Hz at 250 Hz are over 1.2 from the others, which are within 1.
    samples_uv = np.random.default_rng(0).normal(1, 0.3, (8, 4)) @ [
        tone(3, 20),
        tone(6, 20),
        tone(10, 20),
        tone(far_hz, 40),
    ]
    cleaned_uv = run(make_cleaner(Stage("dmd-outlier", settings), Layout(8, 128)), samples_uv)
    assert size_of(far_hz, cleaned_uv[0]) < 0.1 * size_of(far_hz, samples_uv[0])
    assert size_of(10, cleaned_uv[0]) == pytest.approx(size_of(10, samples_uv[0]), rel=0.05)


@pytest.mark.parametrize("rate_hz", [100, 128, 160, 250])
def test_dmd_outlier_leaves_plain_eeg_alone_at_every_rate(rate_hz):
    truth_uv = background(8, 4, rate_hz)
    cleaned_uv = run(fitted("dmd-outlier", truth_uv, rate_hz), truth_uv, rate_hz)
    assert np.linalg.norm((cleaned_uv - truth_uv)[:, rate_hz:]) < 0.02 * np.linalg.norm(truth_uv)


@pytest.mark.parametrize(("cutoff_hz", "kept"), [(30, False), (40, True)])
def test_emd_drops_the_imfs_over_its_cut_off(cutoff_hz, kept):
    cleaner = make_cleaner(Stage("emd", {"cutoff_hz": cutoff_hz}), Layout(1, 128))
    cleaned_uv = run(cleaner, (tone(6, 20) + tone(35, 20))[None])[0]
    assert size_of(35, cleaned_uv) == pytest.approx(20 * kept, abs=3)
    assert size_of(6, cleaned_uv) == pytest.approx(20, abs=3)


def test_ica_finds_a_blink_and_a_muscle_and_nothing_else():
    truth_uv = background(8, 40)
    bursts = band_noise(1, 40, 128, (22, 45), seed=7) * (np.arange(40 * 128) % 1280 < 128)
    mixed_uv = truth_uv + blinks(8, 40, range(2, 39, 3)) + np.outer([0, 0, 0, 0, 10, 80, 20, 0], bursts)
    matrix = fit_cleaner("ica", [mixed_uv], Layout(8, 128), "abcdefgh").arrays["matrix"]
    assert np.linalg.matrix_rank(matrix, tol=1e-6) == 6
    assert reduction_db(mixed_uv, matrix @ mixed_uv, truth_uv) > 10
    np.testing.assert_allclose(fit_cleaner("ica", [truth_uv], Layout(8, 128), "abcdefgh").arrays["matrix"], np.eye(8))


def test_ica_finds_real_blinks_unaided(data):
    mixed = clean_recording(read_recording(data / "cleaning/blink.edf"), "ica")
    truth_uv = clean_recording(read_recording(data / "cleaning/truth.edf"), "none").filtered_uv
    assert reduction_db(mixed.filtered_uv, mixed.cleaned.samples_uv, truth_uv) > 10


def test_holssa_orica_cleans_a_single_channel():
    truth_uv = background(1, 24)
    mixed_uv = truth_uv + blinks(1, 24, (14, 17, 20))
    assert reduction_db(mixed_uv, run(fitted("holssa-orica", truth_uv[:, : 12 * 128]), mixed_uv), truth_uv) > 6
