"""A linear SVM that goes on learning, one labelled trial at a time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from velle_shared.stage import Array

if TYPE_CHECKING:
    from sklearn.svm import SVC

# Bounds the bundle's size and the time of a fit, however long the wearer goes on.
_MOST_OF_A_CLASS = 400


@dataclass(frozen=True, eq=False)
class Memory:
    """The examples that the SVM rests on, oldest first."""

    examples: Array
    labels: NDArray[np.intp]
    ages: NDArray[np.intp]
    """How many trials of the same class have come since. So a class that is seldom cued is not forgotten."""

    def learn(self, examples: Array, label: int) -> "Memory":
        """The memory after one more trial, whose windows gave these examples."""
        labels = np.append(self.labels, np.full(len(examples), label))
        ages = np.append(self.ages + (self.labels == label), np.zeros(len(examples), np.intp))
        kept = np.delete(np.arange(len(labels)), np.flatnonzero(labels == label)[:-_MOST_OF_A_CLASS])
        return Memory(np.vstack([self.examples, examples])[kept], labels[kept], ages[kept])

    def solve(self, c: float, half_life_trials: float) -> "SVC":
        """The SVM in which an example's weight halves every so many trials, and each class weighs the same."""
        from sklearn.svm import SVC

        weights = 0.5 ** (self.ages / half_life_trials)
        totals = np.bincount(self.labels, weights)
        weights *= totals.mean() / totals[self.labels]
        return SVC(C=c, kernel="linear").fit(self.examples, self.labels, sample_weight=weights)


def empty_memory(n_features: int) -> Memory:
    return Memory(np.empty((0, n_features), np.float32), np.empty(0, np.intp), np.empty(0, np.intp))
