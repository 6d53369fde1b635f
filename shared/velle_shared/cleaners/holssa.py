"""HOL-SSA: splits one channel into sub-series, by a truncated HOSVD of its Hankel tensor and L-moments."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from velle_shared.stage import Array

WINDOW = 128
"""Samples in the second of signal that is split."""
# The paper gives no sizes. A slab is a quarter of a second, so a lag vector tells 8 Hz bands apart.
_SEGMENT = 32
_LAGS = 16
_COLUMNS = _SEGMENT - _LAGS + 1
# Of slabs, lags and columns. Twelve of sixteen directions reach 48 Hz, where the filter has ended the signal.
_RANKS = (WINDOW // _SEGMENT, 12, 13)
# Slow waves, alpha, low beta, and the muscle band.
GROUP_EDGES_HZ = (7.0, 14.0, 25.0)
N_GROUPS = len(GROUP_EDGES_HZ) + 1

_PLACES = np.add.outer(np.arange(_LAGS), np.arange(_COLUMNS)).reshape(-1, 1) == np.arange(_SEGMENT)
_DIAGONAL_AVERAGE = _PLACES / _PLACES.sum(axis=0)


def l_moments(samples: Array) -> Array:
    """The first four sample L-moments along the last axis, which they replace (Hosking's unbiased form)."""
    n = samples.shape[-1]
    ranks = np.arange(n)
    b1 = ranks / (n - 1)
    b2 = b1 * (ranks - 1) / (n - 2)
    b3 = b2 * (ranks - 2) / (n - 3)
    weights = np.array([np.ones(n), 2 * b1 - 1, 6 * b2 - 6 * b1 + 1, 20 * b3 - 30 * b2 + 12 * b1 - 1]) / n
    return np.sort(samples, axis=-1) @ weights.T


def l_scale(samples: Array) -> Array:
    """The second L-moment: a spread that one wild sample moves far less than it moves the variance."""
    return l_moments(samples)[..., 1]


def hosvd(tensors: Array, ranks: Sequence[int]) -> tuple[Array, list[Array]]:
    """The truncated HOSVD of a stack of tensors: their cores, and for each mode their factor matrices."""
    factors, cores = [], tensors
    for mode, rank in enumerate(ranks, start=1):
        unfolded = np.moveaxis(tensors, mode, 1).reshape(len(tensors), tensors.shape[mode], -1)
        factors.append(np.linalg.eigh(unfolded @ unfolded.swapaxes(1, 2))[1][:, :, : -rank - 1 : -1])
        cores = _mode_product(cores, factors[-1], mode)
    return cores, factors


def split(windows: Array) -> Array:
    """`(channels, WINDOW)` in, `(channels, N_GROUPS, WINDOW)` out. The groups sum to nearly the input."""
    n_channels = len(windows)
    tensors = sliding_window_view(windows.reshape(n_channels, -1, _SEGMENT), _COLUMNS, axis=2)
    cores, (slabs, lags, columns) = hosvd(tensors, _RANKS)
    courses = _mode_product(_mode_product(cores, slabs.swapaxes(1, 2), 1), columns.swapaxes(1, 2), 3)
    # One elementary tensor for each lag vector, and from each a series by averaging its anti-diagonals.
    parts = np.einsum("clk,cskj->ckslj", lags, courses).reshape(-1, _LAGS * _COLUMNS)
    series = (parts @ _DIAGONAL_AVERAGE).reshape(n_channels, -1, WINDOW)
    # A tone's differences are 2 sin(pi f / rate) times its own size.
    roughness = l_scale(np.diff(series)) / (l_scale(series) + 1e-12)
    groups = np.searchsorted(2 * np.sin(np.pi * np.array(GROUP_EDGES_HZ) / WINDOW), roughness)
    return (groups[:, None, :] == np.arange(N_GROUPS)[:, None]).astype(float) @ series


def _mode_product(tensors: Array, matrices: Array, mode: int) -> Array:
    """Multiplies one axis of each tensor by its `(old size, new size)` matrix."""
    moved = np.moveaxis(tensors, mode, -1)
    product = moved.reshape(len(moved), -1, moved.shape[-1]) @ matrices
    return np.moveaxis(product.reshape(*moved.shape[:-1], -1), -1, mode)
