"""The default cleaner, on simulated and on real signals."""

import numpy as np
import pytest

from tests.signals import background, band_noise, blinks, fitted, reduction_db, run
from tools import mixtures
from tools.bench_cleaners import Runner, Velle
from velle_host.cleaners import fit_cleaner
from velle_shared.cleaners import make_cleaner
from velle_shared.core.stage import Layout, Stage

TRUTH_UV = background(8, 30)
TIME_S = np.arange(TRUTH_UV.shape[1]) / 128


def test_clean_eeg_passes_untouched():
    np.testing.assert_array_equal(run(fitted("dmd", TRUTH_UV[:, :2000]), TRUTH_UV), TRUTH_UV)


@pytest.mark.parametrize(("n_channels", "rate_hz"), [(4, 100), (8, 250), (21, 160), (64, 128), (8, 1000)])
def test_blinks_go_though_the_baseline_has_one_every_second_or_two(n_channels, rate_hz):
    truth_uv = background(n_channels, 30, rate_hz)
    mixed_uv = truth_uv + blinks(n_channels, 30, np.arange(1, 29, 1.6), rate_hz)
    assert reduction_db(mixed_uv, run(fitted("dmd", mixed_uv, rate_hz), mixed_uv, rate_hz), truth_uv) > 10


@pytest.mark.parametrize(("hz", "kept"), [(3, False), (10, True), (21, True), (38, False)])
def test_a_loud_tone_is_kept_or_removed_by_its_modes_frequency(hz, kept):
    cleaner = fitted("dmd", TRUTH_UV)
    tone_uv = np.outer([0, 0, 150, 50, 0, 0, 0, 0], np.sin(2 * np.pi * hz * TIME_S))
    left_uv = (run(cleaner, TRUTH_UV + tone_uv) - TRUTH_UV)[:, 128:]
    assert np.sum(left_uv * tone_uv[:, 128:]) / np.sum(tone_uv[:, 128:] ** 2) == pytest.approx(float(kept), abs=0.05)
    modes = cleaner.cleaner.modes
    nearest = np.abs(modes.eigenvalues - np.exp(2j * np.pi * hz / 128)).argmin()
    assert np.angle(modes.eigenvalues[nearest]) * 128 / (2 * np.pi) == pytest.approx(hz, abs=0.5)
    assert modes.removed[nearest] != kept


def test_muscle_in_the_rhythms_band_is_removed_for_its_damping():
    mixed_uv = TRUTH_UV + np.outer([0, 60, 20, 0, 0, 0, 0, 0], band_noise(1, 30, 128, (15, 35), seed=5))
    assert reduction_db(mixed_uv, run(fitted("dmd", TRUTH_UV), mixed_uv), TRUTH_UV) > 10


def test_a_blink_is_removed_from_under_a_rhythm():
    truth_uv = TRUTH_UV + np.outer([20, 0, 60, 0, 0, 0, 40, 40], np.sin(2 * np.pi * 10 * TIME_S))
    mixed_uv = truth_uv + blinks(8, 30, range(2, 29, 2))
    assert reduction_db(mixed_uv, run(fitted("dmd", TRUTH_UV), mixed_uv), truth_uv) > 8


def test_no_more_modes_than_the_rank_are_fitted():
    stage = fit_cleaner("dmd", [TRUTH_UV], Layout(8, 128), "abcdefgh")
    cleaner = make_cleaner(Stage("dmd", {**stage.settings, "rank": 6}, stage.arrays), Layout(8, 128))
    run(cleaner, 100 * band_noise(8, 2, 128, (1, 45)))
    assert len(cleaner.cleaner.modes.eigenvalues) == 6


def test_millivolts_overwhelm_it_and_a_blink_does_not():
    cleaner = fitted("dmd", TRUTH_UV)
    run(cleaner, TRUTH_UV[:, :128] + blinks(8, 1, (0.95,)))
    assert not cleaner.overwhelmed
    run(cleaner, 3000 * band_noise(8, 1, 128, (1, 45)))
    assert cleaner.overwhelmed
    run(cleaner, TRUTH_UV[:, :256])
    assert not cleaner.overwhelmed


@pytest.mark.parametrize("rate_hz", [125, 250])
def test_protocol_c_targets(data, rate_hz):
    scores = Runner(mixtures.protocol_c(data).resampled(rate_hz)).score(Velle("dmd"))
    assert scores["blink"] >= 15
    assert scores["jaw"] >= 8
    assert scores["motion"] >= 12
    assert scores["error"] <= 0.06
    assert scores["rhythm"] >= 0.95


def test_real_eyes_closed_alpha_survives_an_eyes_open_baseline(data):
    assert min(Runner(recording).alpha_kept(Velle("dmd")) for recording in mixtures.eyes_closed(data)) >= 0.9
