"""Finds a mouthed word among the windows of its turn."""

import numpy as np

from velle_shared.core.stage import Array


def find_word(probabilities: Array, n_words: int) -> tuple[Array, float]:
    """From `(windows, classes)`: each word's log-probability, and the probability that any word was there.

    A window counts as far as it is no rest. A model with no rest has learned to favour nothing in an empty window.
    """
    spoken = probabilities[:, :n_words].sum(axis=1) + 1e-12
    weights = spoken**2 / (spoken @ spoken)
    return weights @ np.log(probabilities[:, :n_words] / spoken[:, None] + 1e-12), float(weights @ spoken)
