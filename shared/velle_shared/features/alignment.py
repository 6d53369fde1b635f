"""Whitens each band's covariance, and follows its slow drift."""

from collections.abc import Sequence

import numpy as np

from velle_shared.stage import STEPS_PER_S, Array, blind_to

# A half, as W is the inverse square root of a power, over the departure's mean slope of about two thirds.
_GAIN = 0.75
_COLD_STEPS = 2 * STEPS_PER_S


class Alignment:
    """Turns one step's covariances C into their departure from the usual, in whitened terms.

    With A = W C W' and the knee k, the departure is `centre - (1 + k)^2 inv(A + k I)`. Near A = I that
    is the matrix logarithm of Riemannian decoders. Unlike the logarithm it is bounded, so an artifact
    can't outvote its neighbours and int8 holds it, and it needs no eigenvectors.

    The same departure steers W, so that its running mean returns to zero.
    """

    def __init__(self, whitener: Array, centre: Array, knee: float, head_start_s: float, memory_s: float) -> None:
        """`whitener` is `(bands, sources, channels)`, and counts for `head_start_s` of new signal."""
        self._whitener = np.array(whitener, dtype=np.float64)
        self._centre = centre
        self._knee = knee * np.eye(whitener.shape[1])
        self._slope = (1 + knee) ** 2
        self._n_steps = head_start_s * STEPS_PER_S
        self._most_steps = memory_s * STEPS_PER_S
        self._cold_sum: Array | None = None if head_start_s else np.zeros(centre.shape)
        self._off: Sequence[int] = ()
        self._seen: Array | None = None

    def leave_out(self, rows: Sequence[int]) -> None:
        """What these electrodes would have shown counts as usual, and so does not steer W either."""
        self._off, self._seen = rows, blind_to(self._whitener, rows) if rows else None

    def process(self, roots_uv: Array, adapt: bool) -> Array:
        """Takes X, `(bands, channels, any)`, with C = X X'. Returns `(bands, sources, sources)`."""
        sources = self._whitener @ roots_uv
        if self._seen is not None:
            sources = self._seen @ sources
        covariance = sources @ sources.swapaxes(1, 2)
        if self._cold_sum is not None:
            return self._start_cold(self._cold_sum, covariance, adapt)
        covariance += self._knee
        departure = self._centre - self._slope * np.linalg.inv(covariance)
        if self._seen is not None:
            departure = self._seen @ departure @ self._seen
        if adapt:
            self._n_steps = min(self._n_steps + 1, self._most_steps)
            self._whitener -= (_GAIN / self._n_steps) * (departure @ self._whitener)
        return departure

    def _start_cold(self, total: Array, covariance: Array, adapt: bool) -> Array:
        """Small steps would take minutes to reach another head and amplifier, so the first is taken whole."""
        if adapt:
            total += covariance
            if self._seen is not None:
                unseen = np.eye(len(covariance[0])) - self._seen
                total += unseen * np.einsum("bii->b", covariance)[:, None, None] / np.trace(self._seen[0])
            self._n_steps += 1
        if self._n_steps == _COLD_STEPS:
            # Going by way of the electrodes keeps the whitener symmetric, and so each source at its own.
            back = np.linalg.pinv(self._whitener)
            values, vectors = np.linalg.eigh(back @ total @ back.swapaxes(1, 2) / _COLD_STEPS)
            roots = (vectors / np.sqrt(np.maximum(values, 1e-12))[:, None]) @ vectors.swapaxes(1, 2)
            self._whitener, self._cold_sum = roots[:, : len(total[0])], None
            self.leave_out(self._off)
        return np.zeros(covariance.shape)
