"""The words of a vocabulary that a model takes for each other."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

_FEWEST_WORDS, _MOST_NAMED = 4, 5
# A pair is named where this many of its trials went to the other, and that is both much and more than blind guessing.
_FEWEST_SWAPS, _LEAST_SHARE, _OVER_CHANCE = 3, 0.15, 1.5


def confused_pairs(confusion: NDArray[np.int64], words: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """The worst first. `confusion` has a row for each cue."""
    if len(words) < _FEWEST_WORDS:
        return ()
    swaps, n_trials = confusion + confusion.T, confusion.sum(axis=1)
    shares = swaps / np.maximum(np.add.outer(n_trials, n_trials), 1)
    least = max(_LEAST_SHARE, _OVER_CHANCE / len(words))
    pairs = [two for two in combinations(range(len(words)), 2) if swaps[two] >= _FEWEST_SWAPS and shares[two] >= least]
    return tuple((words[a], words[b]) for a, b in sorted(pairs, key=lambda two: -shares[two])[:_MOST_NAMED])


def advise_on(pairs: Sequence[tuple[str, str]]) -> str:
    """Sentences to append to a verdict, on the words that are taken for each other. With no pairs, nothing."""
    if not pairs:
        return ""
    return (
        f" It confuses {', '.join(f'{first!r} with {second!r}' for first, second in pairs)}. "
        "Replace one word of each pair with one that moves the mouth differently, and record that."
    )
