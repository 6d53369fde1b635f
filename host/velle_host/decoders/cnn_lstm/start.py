"""The linear decoder that the network starts from: ridge regression under a prior on the weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from velle_host.decoders.cnn_lstm.front import BANDS_HZ
from velle_host.decoders.cnn_lstm.prior import weight_prior
from velle_host.decoders.crops import Crops
from velle_shared.stage import Array

# The share of a window's departure from its trial's mean that counts as noise: the rest averages out.
_WITHIN_TRIAL = 0.4
_ALIKE_COMMANDS = 0.17
_ALIKE_REST = 0.6


@dataclass(frozen=True, eq=False)
class Summary:
    """All that the linear decoder needs of a set of trials."""

    means: Array
    """`(classes, features)`."""
    counts: Array
    """Trials of each class."""
    noise: Array
    """The covariance within a class."""


def summarise(crops: Crops, n_classes: int) -> Summary:
    windows = crops.inputs.mean(axis=1, dtype=np.float64)
    _, first, trial_of = np.unique(crops.trials, return_index=True, return_inverse=True)
    trial_means = np.add.reduceat(windows, first) / np.bincount(trial_of)[:, None]
    members = np.eye(n_classes)[crops.labels]
    means = members.T @ windows / np.maximum(members.sum(axis=0), 1)[:, None]
    within = windows - trial_means[trial_of]
    between = trial_means[trial_of] - means[crops.labels]
    noise = (between.T @ between + _WITHIN_TRIAL * within.T @ within) / len(windows)
    return Summary(means, members[first].sum(axis=0), noise)


def fit_weights(summary: Summary, sources: Sequence[str], n_commands: int, shrinkage: float) -> Array:
    """`(features, classes)`: each command against the others, and then all of them against rest."""
    means, counts = summary.means[:n_commands], summary.counts[:n_commands]
    contrasts = means - means.mean(axis=0)
    weights = [_ridge(contrasts, summary.noise, sources, _ALIKE_COMMANDS, shrinkage / counts.sum())]
    if len(summary.means) > n_commands:
        contrast = (means.mean(axis=0) - summary.means[-1])[None] / 2
        weights.append(
            _ridge(contrast, summary.noise, sources, _ALIKE_REST, shrinkage / summary.counts.sum())
        )
    return np.hstack(weights)


def _ridge(contrasts: Array, noise: Array, sources: Sequence[str], alike: float, shrinkage: float) -> Array:
    prior = weight_prior(sources, len(BANDS_HZ), alike)
    ridge = shrinkage * (np.trace(noise) / len(noise) + 1e-12) * np.eye(len(noise))
    return np.linalg.solve(prior @ noise + ridge, prior @ contrasts.T)
