"""Fits the whole-turn read-out: a Gaussian-process regression for each pair of commands.

Its mean is a ridge regression on the people of pretraining. It is averaged, by marginal likelihood, over priors that
differ in their symmetry, their bands, the size of the rebound, and whether that mean is used at all.
`tools.bench_decoders` measures the constants together.
"""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
from scipy.special import softmax

from velle_host.decoders.imagery.examples import TurnExamples
from velle_host.decoders.imagery.prior import place_prior
from velle_host.decoders.imagery.start import Carried
from velle_host.decoders.imagery.turns import (
    IS_REBOUND,
    TURN_BANDS_HZ,
    TURN_SHRINKAGE,
    USUAL_TRUST,
    Pair,
    Turns,
    calibration,
    command_trust,
)
from velle_shared.core.stage import Array
from velle_shared.decision.turns import N_SLOTS

_IMAGERY_GAINS = (1.0, 1.25, 1.1)
# People differ in their rebound, and in the bands that react. Each prior stands here with its odds.
_REBOUND_GAINS = {2.0: 0.1, 1.0: 0.5, 0.3: 0.4}
_BAND_GAINS = {
    (1.0, 1.0, 1.0, 1.0): 0.6,
    (2.5, 2.5, 0.2, 0.2): 0.1,
    (0.4, 4.0, 0.4, 0.4): 0.15,
    (0.2, 0.2, 2.5, 2.5): 0.15,
}
# Whether pretraining is used, and the scale of the wearer's own weights. The last suits a strong wearer unlike it.
_PRETRAINED_ODDS = {(True, 1.0): 0.8, (False, 1.0): 0.1, (False, 12.0): 0.1}
_HAND_SCALE = 0.5
# The shares of the prior that are alike on both sides of the head, and how likely each is for named hands or not.
_ALIKE = (0.12, 0.4, 0.8)
_ALIKE_ODDS = {True: (0.7, 0.28, 0.02), False: (0.3, 0.4, 0.3)}
_PART_VARIANCE, _PHASE_VARIANCE = 0.2, 0.05
# The work grows as the cube of the turns. So of each command, those before the latest so many count as their mean.
_MOST_TURNS = 250


def fit_turns(
    examples: TurnExamples,
    sources: Sequence[str],
    commands: Sequence[str],
    pretrained: Carried | None,
    shrinkage: float,
) -> tuple[Array, Array, Array]:
    """Weights, `(slots, features, commands)`, and a bias that give calibrated logits. Also each command's trust."""
    own = examples.own
    ridge = TURN_SHRINKAGE * shrinkage * np.mean(own.slots**2) + 1e-12
    places = [place_prior(sources, alike, _HAND_SCALE) / ridge for alike in _ALIKE]
    members = np.eye(len(commands))[own.labels]
    latest = (members[::-1].cumsum(axis=0)[::-1] * members).sum(axis=1) <= _MOST_TURNS
    older = [own.take(~latest & (own.labels == label)) for label in np.unique(own.labels[~latest])]
    means = [Turns(some.slots.mean(axis=0)[None], some.labels[:1], some.counts.sum()[None]) for some in older]
    parts, turns = _pretrained_parts(pretrained, own), own.take(latest).joined(*means, *examples.borrowed)
    scores = turns.slots.reshape(len(turns.slots), -1) @ parts.sum(axis=0)
    single = np.arange(len(scores)) < latest.sum()

    weights, bias = np.zeros((turns.slots[0].size, len(commands))), np.zeros(len(commands))
    for labels in combinations(range(len(commands)), 2):
        pair = Pair.of(turns, labels, commands)
        pair_weights, pair_bias, held_out = _solve(turns.slots[pair.chosen], pair, places, parts, pair.trust(scores))
        slope = calibration(held_out[single[pair.chosen]], pair.signs[single[pair.chosen]])
        # A command's logit is the mean of its log-odds against every command (Wu, Lin and Weng 2004).
        weights[:, labels] += slope * np.outer(pair_weights, (1, -1)) / len(commands)
        bias[list(labels)] += slope * pair_bias * np.array([1, -1]) / len(commands)
    return weights.reshape(N_SLOTS, -1, len(commands)), bias, command_trust(turns, scores, commands)


def times_prior(slots: Array, places: Array, rebound_gain: float = 1.0, band_gains: Sequence[float] = (1.0,)) -> Array:
    """Each turn times the weights' prior covariance, flat. That is a Kronecker product over time, bands and places.

    Slots of one phase tend to have like weights, and those of imagery and its rebound opposite ones.
    """
    phases = np.where(IS_REBOUND[:, None] == IS_REBOUND, 0.5, -0.05) + 0.5 * np.eye(N_SLOTS)
    by_band = slots.reshape(len(slots), N_SLOTS, -1, len(places)) * np.array(band_gains)[:, None]
    by_place = (by_band.reshape(-1, len(places)) @ places).reshape(slots.shape)
    gains = np.array([*_IMAGERY_GAINS, rebound_gain, rebound_gain])
    return (phases * np.outer(gains, gains) @ by_place).reshape(len(slots), -1)


def _solve(slots: Array, pair: Pair, places: Sequence[Array], parts: Array, trust: float) -> tuple[Array, Array, Array]:
    """Weights, a bias and each turn's held-out score: the mean over many priors, weighed by marginal likelihood."""
    inputs, flat = slots.reshape(len(slots), -1), parts.sum(axis=0)
    along = min(abs(trust) / USUAL_TRUST, 1) * inputs @ parts.T @ _part_prior() @ parts
    noise = np.diag(1 / (pair.n_trials * pair.shares))
    fits, evidence = [], []
    for (prior, odds), (rebound_gain, rebound_odds), (band_gains, band_odds) in product(
        zip(places, _ALIKE_ODDS[pair.side != 0], strict=True), _REBOUND_GAINS.items(), _BAND_GAINS.items()
    ):
        own_spread = times_prior(slots, prior, rebound_gain, band_gains)
        for (pretrained, scale), pretrained_odds in _PRETRAINED_ODDS.items():
            expected, spread = pretrained * trust * flat, scale * own_spread + pretrained * along
            # The constant is the bias's part of the kernel.
            kernel, surprise = inputs @ spread.T + 1 + noise, pair.signs - inputs @ expected
            inverse = np.linalg.inv(kernel)
            duals = inverse @ surprise
            # The size of the noise is unknown, and is integrated out.
            misfit = (len(duals) * np.log(surprise @ duals + 1e-9) + np.linalg.slogdet(kernel)[1]) / 2
            evidence.append(np.log(odds * rebound_odds * band_odds * pretrained_odds) - misfit)
            # Each turn's score from a fit that left it out (Rasmussen and Williams 2006, equation 5.12).
            fits.append((expected + duals @ spread, duals.sum(), pair.signs - duals / inverse.diagonal()))
    weights, bias, held_out = (softmax(evidence) @ np.array(part) for part in zip(*fits, strict=True))
    return weights, bias, held_out


def _part_prior() -> Array:
    """The covariance of a wearer's gains on the pretrained weights: for each slot and band, and each phase."""
    rebounds = IS_REBOUND.repeat(len(TURN_BANDS_HZ))
    return _PART_VARIANCE * np.eye(len(rebounds)) + _PHASE_VARIANCE * (rebounds[:, None] == rebounds)


def _pretrained_parts(pretrained: Carried | None, own: Turns) -> Array:
    """A row of weights for each slot and band, scaled so that their sum scores turns with unit variance."""
    n_parts = N_SLOTS * len(TURN_BANDS_HZ)
    if pretrained is None:
        return np.zeros((n_parts, own.slots[0].size))
    weights = pretrained.turn.ravel() / (np.sqrt(np.mean(np.tensordot(own.slots, pretrained.turn, 2) ** 2)) + 1e-12)
    return np.repeat(np.eye(n_parts), len(weights) // n_parts, axis=1) * weights
