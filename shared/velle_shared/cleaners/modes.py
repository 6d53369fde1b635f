"""Dynamic mode decomposition (DMD), and the test that tells a brain rhythm's mode from an artifact's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from velle_shared.core.stage import Array, Mask

Complex = NDArray[np.complex128]

RHYTHM_BAND_HZ = (7.0, 30.0)
# Modes that die faster than this are noise, and are not worth the closer look below.
_MAX_DECAY_PER_S = 21.0
# In a short window some of a muscle's many modes look lightly damped from one snapshot to the next. A
# rhythm also still resembles itself this much later. The second test is worth 1.4 dB on jaw clenches.
_MEMORY_S = 0.08
# Muscle shares the beta band, so a mode there has more to prove than one in the alpha band.
_BETA_HZ = 14.0
_MIN_ALPHA_MEMORY = 0.38
_MIN_BETA_MEMORY = 0.55
_RIDGE = 1e-10
# The signal ends at 45 Hz, so snapshots taken faster than this add cost and nothing else.
_SNAPSHOT_RATE_HZ = 110.0


class Modes(NamedTuple):
    """One step's modes. An eigenvalue is the turn and growth of its mode from one snapshot to the next."""

    eigenvalues: Complex
    removed: Mask
    snapshot_rate_hz: float


def snapshot_stride(rate_hz: float) -> int:
    """Samples from one snapshot to the next."""
    return max(1, int(rate_hz / _SNAPSHOT_RATE_HZ))


def principal(rows: Array, floor: float, rank: int) -> tuple[Array, Array]:
    """At most `rank` eigenvalues of `rows.T @ rows` that are over `floor`, rising, and their eigenvectors."""
    wide = rows.shape[1] > len(rows)
    variances, vectors = np.linalg.eigh(rows @ rows.T if wide else rows.T @ rows)
    first = max(int(variances.searchsorted(floor, "right")), len(variances) - rank)
    variances, vectors = variances[first:], vectors[:, first:]
    return variances, rows.T @ vectors / np.sqrt(variances) if wide else vectors


def decompose(courses: Array) -> tuple[Complex, Complex]:
    """DMD of `(rank, snapshots)` coordinates: the eigenvalues of `A` in `x[t+1] = A x[t]`, and its left
    eigenvectors as rows. Row `i` times a snapshot is the amplitude of mode `i` in that snapshot.
    """
    before = courses[:, :-1]
    gram = before @ before.T
    gram.flat[:: len(gram) + 1] += _RIDGE * gram.trace() + _RIDGE
    eigenvalues, vectors = np.linalg.eig(np.linalg.solve(gram, before @ courses[:, 1:].T))
    return eigenvalues.astype(complex, copy=False), vectors.T.astype(complex, copy=False)


def find_rhythms(eigenvalues: Complex, readers: Complex, courses: Array, rate_hz: float) -> Mask:
    """Marks the lightly damped modes at 7 to 30 Hz. The first two arguments come from `decompose`."""
    exponents = np.log(eigenvalues + _RIDGE) * rate_hz
    frequency_hz = np.abs(exponents.imag) / (2 * np.pi)
    low_hz, high_hz = RHYTHM_BAND_HZ
    rhythms: Mask = (frequency_hz > low_hz) & (frequency_hz < high_hz) & (exponents.real > -_MAX_DECAY_PER_S)
    if rhythms.any():
        lag = round(_MEMORY_S * rate_hz)
        amplitudes = readers[rhythms] @ courses
        memory = np.abs((amplitudes[:, :-lag].conj() * amplitudes[:, lag:]).sum(axis=1))
        needed = np.where(frequency_hz[rhythms] < _BETA_HZ, _MIN_ALPHA_MEMORY, _MIN_BETA_MEMORY)
        rhythms[rhythms] = memory > needed * (np.abs(amplitudes) ** 2).sum(axis=1)
    return rhythms


def without_modes(readers: Complex, variances: Array) -> Array:
    """The matrix that takes out of uncorrelated coordinates all that these modes' amplitudes explain.

    Being a regression it can only lower the variance, which a projection along nearly parallel modes can't
    promise.
    """
    patterns = variances[:, None] * readers.conj().T
    explained = patterns @ np.linalg.pinv(readers @ patterns, hermitian=True) @ readers
    return np.asarray(np.eye(len(variances)) - explained.real)
