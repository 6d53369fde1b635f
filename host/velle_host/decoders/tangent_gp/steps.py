"""Fits the step's weights: ridge regression under a prior, whose mean is the pretrained weights."""

from collections.abc import Sequence

import numpy as np

from velle_host.decoders.imagery.front import BANDS_HZ
from velle_host.decoders.imagery.prior import ALIKE_COMMANDS, ALIKE_REST, weight_prior
from velle_host.decoders.imagery.start import Carried
from velle_host.decoders.imagery.summary import Summary
from velle_shared.core.stage import Array

# The prior leans toward the bands that react to imagery at all, and then toward those that told the commands apart.
_TRUST_IN_REST_BANDS = 0.4
_TRUST_IN_OWN_BANDS = 0.7
# How far a step's weights follow the pretrained ones, against a whole turn's, for the side and for effort. Any more,
# and the rebound fires the other hand's command between trials.
_STEP_TRUST = 0.6
_EFFORT_TRUST = 0.25


def expected_weights(pretrained: Carried, summary: Summary, trust: Array) -> Array:
    """The prior mean for `fit_weights`. `trust` says how each command correlates with the pretrained score."""
    step, effort = (one / np.sqrt(one @ summary.noise @ one + 1e-12) for one in (pretrained.step, pretrained.effort))
    columns = [_STEP_TRUST * share * step for share in trust]
    if len(summary.means) > len(trust):
        apart = (summary.means[:-1].mean(axis=0) - summary.means[-1]) @ effort
        columns.append(_EFFORT_TRUST * max(apart, 0) * effort)
    return np.column_stack(columns)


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
        against_rest, parts = solve(contrast[None], origin[:, -1:], summary.counts.sum(), ALIKE_REST, band_gains)
        band_gains = parts**_TRUST_IN_REST_BANDS
    # Any one choice is between two commands, and rests on the trials of those two.
    contrasts, n_trials = means - means.mean(axis=0), 2 * counts.mean()
    _, parts = solve(contrasts, origin[:, :n_commands], n_trials, ALIKE_COMMANDS, band_gains)
    weights, _ = solve(
        contrasts, origin[:, :n_commands], n_trials, ALIKE_COMMANDS, band_gains * parts**_TRUST_IN_OWN_BANDS
    )
    return np.hstack([weights, against_rest])
