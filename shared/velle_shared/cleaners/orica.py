"""Online recursive ICA (ORICA), for a stack of separate problems at once."""

import numpy as np

from velle_shared.stage import Array

# For each sample. At 128 Hz the whitening remembers about 16 s.
_FORGETTING = 5e-4
_LEARNING_RATE = 2e-3
# A sample counts as at most this many standard deviations, so one pop can't undo what was learned.
_MOST_DEVIATIONS = 5.0


class Orica:
    """Unmixes sources with heavy tails, as artifacts have. Both matrices are `(problems, sources, sources)`."""

    def __init__(self, whitener: Array, rotation: Array) -> None:
        self.whitener = whitener
        self.rotation = rotation

    @property
    def unmixing(self) -> Array:
        return self.rotation @ self.whitener

    def learn(self, mixtures: Array) -> None:
        """Takes a short block, `(problems, sources, samples)`."""
        size, n_samples = mixtures.shape[1:]
        white = self.whitener @ mixtures
        white /= np.maximum(1, np.sqrt(np.mean(white**2, axis=1, keepdims=True)) / _MOST_DEVIATIONS)
        # Recursive least squares: the Sherman-Morrison update of each sample, summed over the block.
        shares = 1 / (1 + _FORGETTING * (np.sum(white**2, axis=1, keepdims=True) - 1))
        error = n_samples * np.eye(size) - (white * shares) @ white.swapaxes(1, 2)
        self.whitener = self.whitener + _FORGETTING / (1 - _FORGETTING) / 2 * error @ self.whitener
        # W += rate (I - f(y) y') W, and then back to the nearest rotation.
        sources = self.rotation @ white
        gradient = n_samples * np.eye(size) - np.tanh(2 * sources) @ sources.swapaxes(1, 2)
        left, _, right = np.linalg.svd(self.rotation + _LEARNING_RATE * gradient @ self.rotation)
        self.rotation = left @ right
