"""The linear decoder that a step's network begins as: ridge regression under a prior on the weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from velle_host.decoders.crops import Crops
from velle_host.decoders.imagery.front import BANDS_HZ
from velle_host.decoders.imagery.prior import weight_prior
from velle_shared.core.stage import Array

# The share of a window's deviation from its trial's mean that counts as noise: the rest averages out.
_WITHIN_TRIAL = 0.4

# Against no preference (a half), this gains 2 to 3 points on left against right and costs 1 on fists against feet.
_ALIKE_COMMANDS = 0.18
_ALIKE_REST = 0.8
# The prior leans toward the bands that react to imagery at all, and then toward those that told the commands apart.
_TRUST_IN_REST_BANDS = 0.4
_TRUST_IN_OWN_BANDS = 0.7
# Log-odds for each unit of noise. Any steeper, and the logits of a clear signal would swamp int8.
_SLOPES = (0.05, 3.0)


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
    windows = crops.inputs.mean(axis=1, dtype=np.float64)
    _, first, trial_of = np.unique(crops.trials, return_index=True, return_inverse=True)
    trial_means = np.add.reduceat(windows, first) / np.bincount(trial_of)[:, None]
    members = np.eye(n_classes)[crops.labels]
    means = members.T @ windows / np.maximum(members.sum(axis=0), 1)[:, None]
    # In place and by trial, since an hour's windows take 80 MB a copy.
    for trial_windows, mean in zip(np.split(windows, first[1:]), trial_means, strict=True):
        trial_windows -= mean
    between = (trial_means - means[crops.labels[first]]) * np.sqrt(np.bincount(trial_of))[:, None]
    noise = (between.T @ between + _WITHIN_TRIAL * (windows.T @ windows)) / len(windows)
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


def fit_weights(
    summary: Summary, sources: Sequence[str], n_commands: int, shrinkage: float, expected: Array | None = None
) -> Array:
    """`(features, classes)`: each command against the others, and then all of them against rest.

    `expected` has the same shape, and is the prior's mean.
    """
    origin = np.zeros(summary.means.T.shape) if expected is None else expected
    means, counts = summary.means[:n_commands], summary.counts[:n_commands]
    ridge = shrinkage * (np.trace(summary.noise) / len(summary.noise) + 1e-12)

    def solve(contrasts: Array, mean: Array, n_trials: float, alike: float, band_gains: Array) -> tuple[Array, Array]:
        """The weights, and each band's part in what they tell apart, with a mean of one."""
        prior = weight_prior(sources, band_gains, alike)
        surprise = prior @ (contrasts.T - summary.noise @ mean)
        weights = mean + np.linalg.solve(prior @ summary.noise + ridge / n_trials * np.eye(len(prior)), surprise)
        parts = np.maximum((weights * contrasts.T).reshape(len(band_gains), -1).sum(axis=1), 1e-12)
        return weights, parts / parts.mean()

    band_gains: Array = np.ones(len(BANDS_HZ))
    against_rest: Array = np.empty((means.shape[1], 0))
    if len(summary.means) > n_commands:
        contrast = means.mean(axis=0) - summary.means[-1]
        against_rest, parts = solve(contrast[None], origin[:, -1:], summary.counts.sum(), _ALIKE_REST, band_gains)
        band_gains = parts**_TRUST_IN_REST_BANDS
    # Any one choice is between two commands, and rests on the trials of those two.
    contrasts, n_trials = means - means.mean(axis=0), 2 * counts.mean()
    _, parts = solve(contrasts, origin[:, :n_commands], n_trials, _ALIKE_COMMANDS, band_gains)
    weights, _ = solve(
        contrasts, origin[:, :n_commands], n_trials, _ALIKE_COMMANDS, band_gains * parts**_TRUST_IN_OWN_BANDS
    )
    return np.hstack([weights, against_rest])


def direct_path(weights: Array, crops: Crops, means: Array, n_commands: int) -> tuple[Array, Array, Array]:
    """The weights scaled to unit noise, and the matrix and bias that turn their maps into a discriminant's logits."""
    errors = crops.inputs.mean(axis=1) @ weights - (means @ weights)[crops.labels]
    spread = errors.std(axis=0) + 1e-9
    spread[:n_commands] = np.sqrt(np.mean(spread[:n_commands] ** 2))
    spatial = weights / spread
    centres = means @ spatial
    middle = centres[:n_commands].mean(axis=0)
    direct, bias = np.zeros((len(means), len(means))), np.zeros(len(means))
    own = np.diag(centres - middle)[:n_commands]
    slope = np.clip(own.mean(), *_SLOPES)
    direct[:n_commands, :n_commands] = slope * np.eye(n_commands)
    bias[:n_commands] = -slope * (middle[:n_commands] + own / 2)
    if len(means) > n_commands:
        slope = np.clip(middle[-1] - centres[-1, -1], *_SLOPES)
        direct[-1, -1] = -slope
        bias[-1] = slope * (middle[-1] + centres[-1, -1]) / 2
    return spatial, direct, bias
