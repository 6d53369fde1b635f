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
_ALIKE_REST = 0.8
# The prior leans toward the bands that react to imagery at all, and then toward those that told the commands apart.
_TRUST_IN_REST_BANDS = 0.4
_TRUST_IN_OWN_BANDS = 0.7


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
    ridge = shrinkage * (np.trace(summary.noise) / len(summary.noise) + 1e-12)

    def solve(contrasts: Array, n_trials: float, alike: float, band_gains: Array) -> tuple[Array, Array]:
        """The weights, and each band's part in what they tell apart, with a mean of one."""
        prior = weight_prior(sources, band_gains, alike)
        weights = np.linalg.solve(prior @ summary.noise + ridge / n_trials * np.eye(len(prior)), prior @ contrasts.T)
        parts = np.maximum((weights * contrasts.T).reshape(len(band_gains), -1).sum(axis=1), 1e-12)
        return weights, parts / parts.mean()

    band_gains, against_rest = np.ones(len(BANDS_HZ)), np.empty((means.shape[1], 0))
    if len(summary.means) > n_commands:
        contrast = means.mean(axis=0) - summary.means[-1]
        against_rest, parts = solve(contrast[None], summary.counts.sum(), _ALIKE_REST, band_gains)
        band_gains = parts**_TRUST_IN_REST_BANDS
    contrasts = means - means.mean(axis=0)
    _, parts = solve(contrasts, counts.sum(), _ALIKE_COMMANDS, band_gains)
    weights, _ = solve(contrasts, counts.sum(), _ALIKE_COMMANDS, band_gains * parts**_TRUST_IN_OWN_BANDS)
    return np.hstack([weights, against_rest])
