"""Hankel dynamic mode decomposition: splits a window of signal into the waveforms of its oscillations.

A mode's time course is the projection of the data on it, since the powers of its eigenvalue could not follow a changing
amplitude. At full rank the operator is a companion matrix, so one small solve and its roots replace the SVD and the
eigenvectors. Diagonal averaging, applied as a filter, turns each mode back into a waveform.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from velle_shared.core.stage import Array

Complex = NDArray[np.complex128]

# A share of the signal's power that is added in every direction. It keeps a silent or pure window finite.
_RIDGE = 1e-13
# A larger waveform is rounding error, and its square would overflow single precision.
_LARGEST = 1e15


class Modes(NamedTuple):
    """A window's oscillations."""

    eigenvalues: Complex
    """`(groups, rank)`: one group for each channel, or one for all together."""
    waveforms: Array
    """`(waveforms, samples)`: one for each real eigenvalue or conjugate pair, on each channel of its group."""
    channels: NDArray[np.intp]
    """The channel of each waveform."""
    owners: Complex
    """The eigenvalue of each waveform. Its angle is the frequency, in radians a sample."""


@np.errstate(over="ignore", invalid="ignore")
def decompose(samples: Array, delays: int, rank: int, together: bool = False) -> Modes:
    """Fits `Y = A X` between a Hankel matrix's columns and their successors, within its `rank` strongest directions.

    `samples` is `(channels, samples)`. A mode's time course is the projection of the data, not its
    eigenvalue's powers, which could not follow a changing amplitude. At full rank the waveforms add
    up to the signal.
    """
    n_channels, n_samples = samples.shape
    hankel = _windows(samples, delays).reshape(1 if together else n_channels, -1, n_samples - delays + 1)
    whole = rank >= delays and not together
    if whole:
        eigenvalues, roots, shapes, projectors = _whole_modes(hankel)
    else:
        eigenvalues, shapes, projectors = _truncated_modes(hankel, rank)
        roots = eigenvalues
    groups, kept = np.nonzero(roots.imag >= 0)
    owners = roots[groups, kept]
    n_inputs = n_channels if together else 1
    # A conjugate pair adds up to twice the real part of either.
    shapes = (shapes[groups, :, kept] * (1 + np.sign(owners.imag))[:, None]).reshape(-1, n_inputs, delays)
    ends = np.concatenate((hankel[..., :delays], hankel[..., -delays:]), axis=2)
    end_courses = _real_times(ends.swapaxes(1, 2), projectors)[groups, :, kept]
    heads, taps, tails = _average_diagonals(
        shapes, projectors[groups, :, kept].reshape(shapes.shape), end_courses.reshape(-1, 2, delays)
    )
    channels = groups
    if together:
        channels, owners = np.tile(np.arange(n_channels), len(owners)), owners.repeat(n_channels)
        groups, kept = np.zeros_like(channels), np.arange(len(channels))
    filters = np.zeros((len(hankel), kept.max() + 1, taps.shape[1]), np.float32)
    filters[groups, kept] = taps
    middles = filters @ _windows(samples.astype(np.float32), 2 * delays - 1).reshape(len(hankel), taps.shape[1], -1)
    waveforms = np.concatenate((heads, middles[groups, kept], tails), axis=1, dtype=np.float32)
    # Where a signal has only just begun, a root is so large that its powers overflow. That is no mode.
    waveforms[~(np.abs(waveforms).max(axis=1) < _LARGEST)] = 0
    return Modes(eigenvalues, waveforms, channels, owners)


def _windows(rows: Array, count: int) -> Array:
    """`(rows, count, rest)`: each row from its first `count` samples on. NumPy's own helper takes longer to call."""
    rows = np.ascontiguousarray(rows)
    shape = (len(rows), count, rows.shape[1] - count + 1)
    return np.ndarray(shape, rows.dtype, rows, strides=(*rows.strides, rows.itemsize)).copy()


def _real_times(real: Array, columns: Complex) -> Complex:
    """`real @ columns`, in half the work of a complex product."""
    return (real @ np.ascontiguousarray(columns).view(float)).view(complex)


def _truncated_modes(hankel: Array, rank: int) -> tuple[Complex, Complex, Complex]:
    """The eigenvalues, and for each a column of its shape and one that projects the data on it."""
    before = hankel[..., :-1].swapaxes(1, 2)
    powers, basis = np.linalg.eigh(hankel[..., :-1] @ before)
    powers, basis = powers[:, None, -rank:], basis[..., -rank:]
    operator = basis.swapaxes(1, 2) @ (hankel[..., 1:] @ before) @ basis / (powers + _RIDGE * powers[..., -1:] + 1e-30)
    eigenvalues, vectors = np.linalg.eig(operator)
    return eigenvalues + 0j, basis @ vectors + 0j, basis @ np.linalg.pinv(vectors, 1e-10).swapaxes(1, 2) + 0j


def _whole_modes(hankel: Array) -> tuple[Complex, Complex, Complex, Complex]:
    """The same at full rank, where `A` only shifts a column and predicts its newest sample.

    The eigenvalues of such a companion matrix are its predictor's roots, each shape is a root's powers,
    and each projector is the predictor's polynomial divided by that root's factor. The columns are only for the
    roots that are given second, which leave out nearly all conjugates.
    """
    n_groups, delays, _ = hankel.shape
    before = hankel[..., :-1]
    gram = before @ before.swapaxes(1, 2)
    gram.reshape(n_groups, -1)[:, :: delays + 1] += _RIDGE * gram[:, 0, :1] + 1e-30
    products = before @ hankel[:, -1, 1:, None]
    try:
        predictor = np.linalg.solve(gram, products)[..., 0]
    except np.linalg.LinAlgError:
        # The ridge is a share of the oldest row's power, which is zero where a signal has only just begun.
        predictor = (np.linalg.pinv(gram) @ products)[..., 0]
    companion = np.zeros(gram.shape)
    companion.reshape(n_groups, -1)[:, 1 :: delays + 1] = 1
    companion[:, -1] = predictor
    # Reversed, it is already in Hessenberg form.
    eigenvalues = np.linalg.eigvals(companion[:, ::-1, ::-1]) + 0j
    below = eigenvalues.imag < 0
    upper_first = below.argsort(axis=1, kind="stable")[:, : delays - below.sum(axis=1).min()]
    roots = eigenvalues[np.arange(n_groups)[:, None], upper_first]
    shapes = np.ones((n_groups, delays, roots.shape[1]), np.complex128)
    shapes[:, 1:] = roots[:, None]
    shapes = shapes.cumprod(axis=1)
    polynomial = np.zeros((n_groups, 2 * delays - 1))
    polynomial[:, : delays - 1], polynomial[:, delays - 1] = -predictor[:, 1:], 1
    quotients = _real_times(_windows(polynomial, delays), shapes)
    slopes = (quotients * shapes).sum(axis=1, keepdims=True)
    # A repeated root, as a flat signal has, makes no mode.
    return eigenvalues, roots, shapes, quotients / np.where(np.abs(slopes) > 1e-9, slopes, np.inf)


def _average_diagonals(shapes: Complex, projectors: Complex, end_courses: Complex) -> tuple[Array, Array, Array]:
    """A mode's Hankel matrix is its shape times its time course, and its waveform the means of the anti-diagonals.

    Away from the ends, that is a filter on the signal with `2 * delays - 1` taps, which is far quicker to
    apply. This gives each waveform's first samples, its taps and its last samples: three short convolutions.
    """
    n_modes, n_inputs, delays = shapes.shape
    forward, back, lengths = _short_transform(delays)
    rows = np.concatenate((shapes, end_courses, projectors[..., ::-1]), axis=1)
    spectra = (rows.reshape(-1, delays) @ forward).reshape(n_modes, -1, len(lengths))
    products = spectra[:, :n_inputs, None] * spectra[:, None, n_inputs:]
    sums = (products.reshape(-1, len(lengths)).view(float) @ back).reshape(n_modes * n_inputs, -1, len(lengths))
    ends = sums[:, :2] / lengths
    return ends[:, 0, : delays - 1], sums[:, 2:, ::-1].reshape(len(sums), -1) / delays, ends[:, 1, delays:]


@lru_cache(maxsize=8)
def _short_transform(delays: int) -> tuple[Complex, Array, Array]:
    """The Fourier transform of `2 * delays - 1` points, the real part of its inverse, and each diagonal's length."""
    lengths = np.convolve(np.ones(delays), np.ones(delays))
    inverse = np.fft.ifft(np.eye(len(lengths)))
    back = np.stack((inverse.real, -inverse.imag), axis=1).reshape(-1, len(lengths))
    return np.fft.fft(np.eye(delays), len(lengths)), back, lengths
