import numpy as np
import pytest
from scipy import linalg, signal

from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Layout, Stage
from velle_shared.features.bands import Alignment, Bands, BandsSettings

LAYOUT = Layout(2, 128)
SECTIONS = np.array([signal.butter(4, band, "bandpass", fs=128, output="sos") for band in ((8, 14), (20, 30))])
TONE = np.sqrt(2) * np.sin(2 * np.pi * 12 * np.arange(128 * 240) / 128 + np.array([[0], [np.pi / 2]]))


def bands(whitener=None):
    """Features that expect a power of 1 on each electrode."""
    identity = np.array([np.eye(2)] * 2)
    arrays = {"whitener": identity if whitener is None else whitener, "centre": 2.5 * identity}
    stage = Stage.of("bands", BandsSettings(3), sections=SECTIONS, floor_uv=np.full(2, 0.01), **arrays)
    return Bands(stage, LAYOUT)


def play(features, samples_uv, adapt):
    return np.array([features.process(step, adapt).copy() for step in np.split(samples_uv, len(samples_uv.T) // 16, 1)])


def test_a_small_departure_is_the_matrix_logarithm():
    covariance = np.array([[1.04, 0.02], [0.02, 0.97]])
    alignment = Alignment(np.eye(2)[None], 2.5 * np.eye(2)[None], 1.5, 20, 180)
    departure = alignment.process(linalg.cholesky(covariance, lower=True)[None], False)
    assert departure[0] == pytest.approx(linalg.logm(covariance), abs=1e-3)


def test_a_rhythm_shows_at_its_own_band_and_electrode():
    latest = play(bands(), TONE[:, :512] * [[2], [1]], False)[-1, -1]
    departure = [2.5 - 2.5**2 / (power + 1.5) for power in (4, 1, 0)]
    assert latest == pytest.approx([departure[0], 0, departure[1], departure[2], 0, departure[2]], abs=0.02)


def test_the_window_holds_the_latest_steps_oldest_first():
    windows = play(bands(), np.random.default_rng(0).normal(size=(2, 160)), True)
    assert np.array_equal(windows[-1], windows[-3:, -1])


def test_a_huge_artifact_stays_bounded():
    assert np.abs(play(bands(), 1e5 * np.random.default_rng(0).normal(size=(2, 1280)), True)).max() <= 2.5


def test_alignment_follows_a_new_gain_only_when_allowed():
    assert play(bands(), 2 * TONE, False)[-1, -1, 0] > 1.3
    assert abs(play(bands(), 2 * TONE, True)[-1, -1, 0]) < 0.1


def test_a_whitener_of_the_wrong_shape_is_refused():
    with pytest.raises(VelleError, match="whitener"):
        bands(np.ones((2, 2, 3)))
