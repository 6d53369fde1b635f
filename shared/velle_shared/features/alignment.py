"""Whitens each band's covariance, and follows its slow drift."""

import numpy as np

from velle_shared.stage import STEPS_PER_S, Array

# A half, as W is the inverse square root of a power, over the departure's mean slope of about two thirds.
_GAIN = 0.75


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

    def process(self, roots_uv: Array, adapt: bool) -> Array:
        """Takes X, `(bands, channels, any)`, with C = X X'. Returns `(bands, sources, sources)`."""
        sources = self._whitener @ roots_uv
        covariance = sources @ sources.swapaxes(1, 2)
        covariance += self._knee
        departure = self._centre - self._slope * np.linalg.inv(covariance)
        if adapt:
            self._n_steps = min(self._n_steps + 1, self._most_steps)
            self._whitener -= (_GAIN / self._n_steps) * (departure @ self._whitener)
        return departure
