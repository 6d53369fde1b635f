"""What the windows of a wearer's trials come to: each class's mean, and the noise around it."""

from dataclasses import dataclass

import numpy as np

from velle_host.decoders.crops import Crops
from velle_shared.core.stage import Array

WITHIN_TRIAL = 0.4
"""The share of a window's deviation from its trial's mean that counts as noise: the rest averages out."""


@dataclass(frozen=True, eq=False)
class Summary:
    """The sufficient statistics of a linear discriminant."""

    means: Array
    """`(classes, features)`."""
    counts: Array
    """Trials of each class."""
    noise: Array
    """The covariance within a class."""


def summarise(crops: Crops, n_classes: int) -> Summary:
    """Each class's mean and count of trials, and the noise's covariance, from crops averaged over their steps."""
    windows = crops.inputs.mean(axis=1, dtype=np.float64)
    _, first, trial_of = np.unique(crops.trials, return_index=True, return_inverse=True)
    trial_means = np.add.reduceat(windows, first) / np.bincount(trial_of)[:, None]
    members = np.eye(n_classes)[crops.labels]
    means = members.T @ windows / np.maximum(members.sum(axis=0), 1)[:, None]
    # In place and by trial, since an hour's windows take 80 MB a copy.
    for trial_windows, mean in zip(np.split(windows, first[1:]), trial_means, strict=True):
        trial_windows -= mean
    between = (trial_means - means[crops.labels[first]]) * np.sqrt(np.bincount(trial_of))[:, None]
    noise = (between.T @ between + WITHIN_TRIAL * (windows.T @ windows)) / len(windows)
    return Summary(means, members[first].sum(axis=0), noise)


def with_trials(own: Summary, means: Array, counts: Array) -> Summary:
    """Adds trials that were aligned apart, so only their differences between classes carry over.

    `means` is NaN for a feature that those trials lack.
    """
    shared = np.minimum(own.counts, counts)
    if not shared.any():
        return own
    shifted = means + np.average(own.means - means, axis=0, weights=shared)
    change = np.nan_to_num(shifted - own.means) * (counts / (own.counts + counts))[:, None]
    return Summary(own.means + change, own.counts + counts, own.noise)
