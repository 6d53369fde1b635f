from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from tools.bench_tfr import (
    DEFAULT_FORM,
    LAYOUT,
    PAPER_ERRORS,
    PAPER_FORM,
    eigenvalue_error,
    peer_image,
    peer_modes,
    simulated_window,
    tone_errors,
)
from velle_shared.features.hankel import decompose
from velle_shared.features.tfr import Imager, whiten

TIME_S = np.arange(400) / 200


def test_three_modulated_tones_come_back_within_the_papers_errors():
    assert all(error <= paper for error, paper in zip(tone_errors(), PAPER_ERRORS, strict=True))


@pytest.mark.parametrize(
    ("delays", "rank", "together"), [(12, 12, False), (35, 35, False), (35, 10, False), (12, 20, True)]
)
def test_eigenvalues_match_pydmd(delays, rank, together):
    window_uv = simulated_window()[:3]
    groups = [window_uv] if together else window_uv[:, None]
    expected = np.array([peer_modes(group, delays, rank).eigs for group in groups])
    found = decompose(window_uv, delays, rank, together).eigenvalues
    assert found.shape == expected.shape
    assert eigenvalue_error(found, expected) < 1e-6


@pytest.mark.parametrize("together", [False, True])
def test_at_full_rank_each_channels_waveforms_add_up_to_it(together):
    window_uv = simulated_window()[:2]
    modes = decompose(window_uv, 8, 16, together)
    np.testing.assert_allclose(
        [modes.waveforms[modes.channels == row].sum(axis=0) for row in (0, 1)], window_uv, atol=0.01
    )


@pytest.mark.parametrize("form", [DEFAULT_FORM, PAPER_FORM], ids=["default", "paper"])
def test_the_image_matches_pydmd_and_scipy(form):
    expected = peer_image(simulated_window(), form)
    assert np.abs(Imager(form, LAYOUT).energies(simulated_window()) - expected).sum() < 0.01 * expected.sum()


def test_a_burst_lands_on_its_time_frequency_and_plane_with_its_squared_amplitude():
    window_uv = np.random.default_rng(0).normal(0, 0.1, (6, 400))
    window_uv[2] += 20 * np.sin(2 * np.pi * 35 * TIME_S) * (TIME_S >= 1)
    image = Imager(DEFAULT_FORM, LAYOUT).energies(window_uv)
    np.testing.assert_allclose(image[19:29, 3, 2], 20**2, rtol=0.15)
    assert image[16:, 3, 2].sum() > 0.8 * image.sum()


def test_whitening_takes_out_shared_hum_and_keeps_an_electrodes_own_signal():
    own_uv = np.random.default_rng(0).normal(0, 10, (6, 400))
    whitened_uv = whiten(own_uv + 1000 * np.sin(2 * np.pi * 57 * TIME_S) * (TIME_S < 0.3))
    assert whitened_uv.std() < 15
    assert np.corrcoef(whitened_uv[0], own_uv[0])[0, 1] > 0.7


@pytest.mark.parametrize("changes", [{}, {"rank": 4}, {"together": True}, {"window_steps": 15}])
def test_flat_pure_and_bridged_signals_give_a_finite_image(changes):
    form = structs.replace(DEFAULT_FORM, whiten=True, **changes)
    imager = Imager(form, replace(LAYOUT, n_channels=2))
    for row_uv in (
        0 * TIME_S,
        0 * TIME_S + 5e4,
        TIME_S,
        np.sin(60 * TIME_S),
        1.0 * (TIME_S == 1.99),
        1e4 * (TIME_S > 1),
    ):
        with np.errstate(all="raise", under="ignore"):
            assert np.isfinite(imager.log_image(np.array([row_uv, row_uv])[:, -25 * form.window_steps :])).all()


@pytest.mark.parametrize("n_samples", range(1, 8))
def test_a_signal_that_has_only_just_begun_gives_a_finite_image(n_samples):
    """Its predictor has a huge root, whose 35th power overflows."""
    window_uv = np.zeros((6, 400))
    window_uv[:, -n_samples:] = np.logspace(1, 6, 6)[:, None] ** np.linspace(-1, 1, n_samples)
    with np.errstate(all="raise", under="ignore"):
        assert np.isfinite(Imager(PAPER_FORM, LAYOUT).log_image(window_uv)).all()
