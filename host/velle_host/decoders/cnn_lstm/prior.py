"""Where a decoder's weights are expected to be large, before any trial is seen."""

from collections.abc import Sequence

import numpy as np

from velle_host.decoders.cnn_lstm.scalp import hand_nearness, mirror_images
from velle_shared.core.stage import Array

# The weight of a source over a hand's area has 1 + this times the variance of a distant one's.
_HAND_BONUS = 2.0
# The spread of the weights of two sources' covariance, against that of one source's power.
_PAIR_SPREAD = 0.95
_BAND_CORRELATION = 0.1


def weight_prior(sources: Sequence[str], band_gains: Array, alike: float) -> Array:
    """The covariance of the weights on the `bands` features."""
    bands = _BAND_CORRELATION + (1 - _BAND_CORRELATION) * np.eye(len(band_gains))
    return np.kron(bands * np.sqrt(np.outer(band_gains, band_gains)), place_prior(sources, alike))


def place_prior(sources: Sequence[str], alike: float, hand_bonus: float = 1.0, pair_spread: float = 1.0) -> Array:
    """The covariance of the weights on one band's pairs of sources. The last two scale the constants above.

    Any pattern is the sum of a part that is alike on both sides of the head and a part that is opposite.
    `alike` is the first part's share of the variance: low suits left against right, and high suits
    hands against feet. No sign is assumed, so the classes' names don't matter.
    """
    first, second = np.triu_indices(len(sources))
    pair_of = np.zeros((len(sources), len(sources)), dtype=np.intp)
    pair_of[first, second] = pair_of[second, first] = np.arange(len(first))
    twins = mirror_images(sources)
    twinned = np.flatnonzero((twins[first] >= 0) & (twins[second] >= 0))
    correlation = np.eye(len(first))
    correlation[twinned, pair_of[twins[first[twinned]], twins[second[twinned]]]] += 2 * alike - 1
    gain = 1 + hand_bonus * _HAND_BONUS * hand_nearness(sources)
    gain /= gain.mean()
    spread = np.sqrt(gain[first] * gain[second]) * np.where(first == second, 1, pair_spread * _PAIR_SPREAD)
    return correlation * np.outer(spread, spread)
