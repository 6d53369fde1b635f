"""Each method's core, against something written elsewhere."""

import numpy as np
import pytest
from scipy import interpolate, signal, stats

from tests.signals import background, band_noise
from velle_host.cleaners.ica import find_components
from velle_shared.cleaners.emd import first_imf, upper_envelopes
from velle_shared.cleaners.holssa_orica import WINDOW, Orica, hosvd, l_moments, split
from velle_shared.cleaners.modes import decompose, principal


@pytest.mark.filterwarnings("ignore:Input data condition number")
@pytest.mark.parametrize("shape", [(12, 128), (200, 60)])
def test_dmd_eigenvalues_are_pydmds(shape):
    from pydmd import DMD

    snapshots = background(shape[0], 2)[:, -shape[1] :]
    _, directions = principal(snapshots[:, :-1].T, floor=0.0, rank=8)
    eigenvalues, _ = decompose(directions.T @ snapshots)
    expected = DMD(svd_rank=8).fit(snapshots).eigs
    np.testing.assert_allclose(np.sort_complex(eigenvalues), np.sort_complex(expected), atol=1e-6)


def test_envelopes_are_scipys_natural_splines():
    rows = band_noise(3, 1, 128, (5, 40))
    for row, envelope in zip(rows, upper_envelopes(rows), strict=True):
        peaks = signal.argrelmax(row)[0]
        heights = [max(row[0], row[peaks[0]]), *row[peaks], max(row[-1], row[peaks[-1]])]
        spline = interpolate.CubicSpline([0, *peaks, 127], heights, bc_type="natural")
        np.testing.assert_allclose(envelope, spline(np.arange(128)), atol=2e-3)


def test_imfs_are_pyemds_away_from_the_ends():
    from PyEMD import EMD

    time_s = np.arange(2500) / 250
    rest = sum(size * np.sin(2 * np.pi * hz * time_s) for size, hz in ((1 + 0.3 * np.sin(time_s), 35), (2, 11), (3, 3)))
    for expected in EMD(FIXE=10).emd(rest, max_imf=3)[:3]:
        imf = first_imf(rest[None])[0]
        assert np.linalg.norm((imf - expected)[750:-750]) < 0.02 * np.linalg.norm(expected[750:-750])
        rest = rest - imf


def test_hosvd_is_tensorlys():
    import tensorly
    from tensorly.decomposition import tucker

    tensors, ranks = np.random.default_rng(0).normal(size=(2, 4, 16, 17)), (3, 6, 7)
    cores, factors = hosvd(tensors, ranks)
    for n, tensor in enumerate(tensors):
        # With no iterations, Tucker's decomposition is its starting point, the truncated HOSVD.
        expected = tensorly.tucker_to_tensor(tucker(tensor, ranks, n_iter_max=0, init="svd"))
        rebuilt = tensorly.tucker_to_tensor((cores[n], [factor[n] for factor in factors]))
        np.testing.assert_allclose(rebuilt, expected, atol=1e-9)


def test_l_moments_are_scipys():
    samples = np.random.default_rng(0).gamma(2, size=(3, 50))
    np.testing.assert_allclose(l_moments(samples).T, stats.lmoment(samples, axis=1, standardize=False), atol=1e-10)


def test_hol_ssa_puts_each_tone_in_its_own_group():
    tones = np.array([size * np.sin(2 * np.pi * hz * np.arange(WINDOW) / WINDOW) for size, hz in ((20, 10), (5, 35))])
    groups = split(tones.sum(axis=0, keepdims=True))[0]
    np.testing.assert_allclose(groups[[1, 3]], tones, atol=1.5)
    np.testing.assert_allclose(groups.sum(axis=0), tones.sum(axis=0), atol=1e-6)


def known_mixture():
    random = np.random.default_rng(1)
    mixing = np.eye(4) + 0.5 * random.normal(size=(4, 4))
    return mixing, mixing @ random.laplace(size=(4, 20_000))


def assert_unmixes(product):
    """Unmixing times mixing must be a scaled permutation."""
    shares = product**2 / np.sum(product**2, axis=1, keepdims=True)
    assert sorted(shares.argmax(axis=1)) == list(range(len(product)))
    assert shares.max(axis=1).min() > 0.97


def test_ica_recovers_a_known_mixing():
    mixing, mixtures = known_mixture()
    unmixing, patterns = find_components(mixtures)
    assert_unmixes(unmixing @ mixing)
    np.testing.assert_allclose(unmixing @ patterns, np.eye(4), atol=1e-9)


def test_orica_recovers_a_known_mixing():
    mixing, mixtures = known_mixture()
    orica = Orica(np.eye(4)[None], np.eye(4)[None])
    for block in np.split(mixtures[None], 1250, axis=2):
        orica.learn(block)
    assert_unmixes(orica.unmixing[0] @ mixing)
