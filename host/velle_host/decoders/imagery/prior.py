"""What the electrodes' names say of where a decoder's weights will be large, before any trial is seen.

Weights near C3 and C4 may be larger. Between commands they tend to be opposite at mirrored electrodes, and between
commands and rest alike. No sign is assumed, so fists against feet is learned too. A name outside the 10-10 system gets
no prior of place.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from velle_shared.core.electrodes import standard_name
from velle_shared.core.stage import Array

# Rows of the 10-10 system, in steps of 10% of the head, forward from the line between the ears.
_ROWS = {
    "Fp": 4,
    "AF": 3,
    "F": 2,
    "FC": 1,
    "FT": 1,
    "C": 0,
    "T": 0,
    "CP": -1,
    "TP": -1,
    "P": -2,
    "PO": -3,
    "O": -4,
}
_SITE = re.compile(rf"({'|'.join(_ROWS)})(z|\d+)")
# The hands' areas lie under C3 and C4, or just behind them, and their rhythms reach the next electrodes.
_HAND_AREA = (2.0, -0.25)
_HAND_SPREAD = 1.2

# The weight of a source over a hand's area has 1 + this times the variance of a distant one's.
_HAND_BONUS = 2.0
# The spread of the weights of two sources' covariance, against that of one source's power.
_PAIR_SPREAD = 0.95
_BAND_CORRELATION = 0.1
# Against no preference (a half), this gains 2 to 3 points on left against right and costs 1 on fists against feet.
ALIKE_COMMANDS = 0.18
ALIKE_REST = 0.8


def _place(name: str) -> tuple[float, float]:
    """Steps to the right and forward of Cz, or NaN for a name that is no site."""
    site = _SITE.fullmatch(standard_name(name))
    if site is None:
        return np.nan, np.nan
    number = 0 if site[2] == "z" else int(site[2])
    return (number + 1) // 2 * (-1 if number % 2 else 1), _ROWS[site[1]]


def nearest_sites(electrodes: Sequence[str], sites: Sequence[str]) -> NDArray[np.intp]:
    """The index among `sites` of each electrode's own, or else of a free one next to it, or else -1."""
    places, known = (np.array([_place(name) for name in names]) for names in (electrodes, sites))
    distances = np.nan_to_num(np.linalg.norm(places[:, None] - known, axis=2), nan=np.inf)
    found = np.full(len(electrodes), -1)
    for row in np.argsort(distances.min(axis=1), kind="stable"):
        if distances[row].min() <= 1:
            found[row] = distances[row].argmin()
            distances[:, found[row]] = np.inf
    return found


def hand_nearness(electrodes: Sequence[str]) -> Array:
    """From 1 over a hand's area to 0 far from both. An unknown site gets a half."""
    places = np.array([_place(name) for name in electrodes])
    squared = (np.abs(places[:, 0]) - _HAND_AREA[0]) ** 2 + (places[:, 1] - _HAND_AREA[1]) ** 2
    return np.nan_to_num(np.exp(-squared / (2 * _HAND_SPREAD**2)), nan=0.5)


def mirror_images(electrodes: Sequence[str]) -> NDArray[np.intp]:
    """The index of each electrode's twin across the midline: its own on the midline, and -1 with none."""
    places = [_place(name) for name in electrodes]
    twins = np.full(len(places), -1)
    for row, (right, forward) in enumerate(places):
        if np.isfinite(right) and places.count((right, forward)) == places.count((-right, forward)) == 1:
            twins[row] = places.index((-right, forward))
    return twins


def mirrored(features: Array, sources: Sequence[str]) -> Array:
    """As they would be with the two sides of the head swapped. Every source must have a twin."""
    twins, (first, second) = mirror_images(sources), np.triu_indices(len(sources))
    by_band = features.reshape(*features.shape[:-1], -1, len(first))
    return by_band[..., _pair_numbers(len(sources))[twins[first], twins[second]]].reshape(features.shape)


def _pair_numbers(n_sources: int) -> NDArray[np.intp]:
    first, second = np.triu_indices(n_sources)
    numbers = np.zeros((n_sources, n_sources), dtype=np.intp)
    numbers[first, second] = numbers[second, first] = np.arange(len(first))
    return numbers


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
    pair_of, twins = _pair_numbers(len(sources)), mirror_images(sources)
    twinned = np.flatnonzero((twins[first] >= 0) & (twins[second] >= 0))
    correlation = np.eye(len(first))
    correlation[twinned, pair_of[twins[first[twinned]], twins[second[twinned]]]] += 2 * alike - 1
    gain = 1 + hand_bonus * _HAND_BONUS * hand_nearness(sources)
    gain /= gain.mean()
    spread = np.sqrt(gain[first] * gain[second]) * np.where(first == second, 1, pair_spread * _PAIR_SPREAD)
    return correlation * np.outer(spread, spread)
