"""Fits the whole-turn read-out: a Gaussian-process regression for each pair of commands, from the built-in start."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal
from scipy.special import softmax
from scipy.stats import norm

from velle_host.decoders.imagery.prior import place_prior
from velle_host.decoders.imagery.start import Carried
from velle_host.decoders.imagery.transfer import EARLIER_WORTH, OTHERS_WORTH_TRIALS, by_name
from velle_host.decoders.job import CleanRun, Job
from velle_host.recordings.trials import turn_spans
from velle_shared.core.stage import Array, Layout, Stage
from velle_shared.decision.turns import N_SLOTS, TurnFeatures, TurnSettings, mean_covariance

# The two halves of mu react apart, and a whole turn is long enough to tell them so.
TURN_BANDS_HZ = ((8.0, 11.0), (11.0, 14.0), (14.0, 20.0), (20.0, 30.0))
_ORDER = 3
_SLOWEST_HZ = 6.0
_MOST_REFERENCE_STEPS = 8000
# A turn has more weights than a step, so the prior is worth this many times the trials.
_SHRINKAGE = 4.5
_IMAGERY_GAINS = (1.0, 1.25, 1.1)
# People differ in their rebound, and in the bands that react. Each prior stands here with its odds.
_REBOUND_GAINS = {2.0: 0.1, 1.0: 0.5, 0.3: 0.4}
_BAND_GAINS = {
    (1.0, 1.0, 1.0, 1.0): 0.6,
    (2.5, 2.5, 0.2, 0.2): 0.1,
    (0.4, 4.0, 0.4, 0.4): 0.15,
    (0.2, 0.2, 2.5, 2.5): 0.15,
}
# Whether the start is used, and the scale of the wearer's own weights. The last suits a strong wearer who is unlike it.
_START_ODDS = {(True, 1.0): 0.8, (False, 1.0): 0.1, (False, 12.0): 0.1}
_HAND_SCALE = 0.5
_IS_REBOUND = np.arange(N_SLOTS) >= 3
# The shares of the prior that are alike on both sides of the head, and how likely each is for named hands or not.
_ALIKE = (0.12, 0.4, 0.8)
_ALIKE_ODDS = {True: (0.7, 0.28, 0.02), False: (0.3, 0.4, 0.3)}
# A pair of commands is left and right, or right and left, or neither. For each: the mean and the spread, over people,
# of the correlation between their labels and the start's score.
_CORRELATIONS = np.array([0.36, -0.36, 0.0])
_CORRELATION_SPREADS = np.array([0.2, 0.2, 0.1])
_NAMED_ODDS = np.array([0.85, 0.05, 0.1])
_UNNAMED_ODDS = np.array([0.1, 0.1, 0.8])
_PART_VARIANCE, _PHASE_VARIANCE = 0.2, 0.05
# Half the distance between two commands, in units of noise: usually, and at the least and most that is believed.
_USUAL_SEPARATION, _USUAL_TRIALS, _SEPARATIONS = 0.45, 15, (0.1, 2.5)
_SIDES = (
    re.compile(r"(l|lh|left|links|linke|gauche|izquierd[ao])([ _-]?(hand|fist|arm))?", re.IGNORECASE),
    re.compile(r"(r|rh|right|rechts|rechte|droite?|derech[ao])([ _-]?(hand|fist|arm))?", re.IGNORECASE),
)


class Turns(NamedTuple):
    """Examples. One may stand for the mean of several turns."""

    slots: Array
    """`(turns, slots, features)`, less the mean of the commands' means."""
    labels: NDArray[np.intp]
    counts: Array


@dataclass(frozen=True, eq=False)
class TurnFit:
    """The whole-turn read-out as a linear model, before it is made a network."""

    features: Stage
    weights: Array
    """`(slots, features, commands)`, which give calibrated logits."""
    bias: Array
    slots: Array
    """Typical inputs."""
    trust: Array
    """How each command goes with the start's score for left, from -1 to 1."""


def fit_turns(job: Job, rows: NDArray[np.intp], start: Carried | None, shrinkage: float) -> TurnFit:
    commands, sources = job.task.commands, [job.electrodes[row] for row in rows]
    stage, own = read_turns(job.runs, job.layout, rows, len(commands))
    remembered = _joined(own, *_earlier_turns(job, sources))
    turns = _joined(remembered, *_others_turns(job, rows))
    ridge = _SHRINKAGE * shrinkage * np.mean(own.slots**2) + 1e-12
    places = [place_prior(sources, alike, _HAND_SCALE) / ridge for alike in _ALIKE]
    parts = _start_parts(start, own)

    weights, bias, trust = np.zeros((turns.slots[0].size, len(commands))), *np.zeros((2, len(commands)))
    for pair in combinations(range(len(commands)), 2):
        chosen = np.isin(turns.labels, pair)
        signs = np.where(turns.labels[chosen] == pair[0], 1.0, -1.0)
        problem = _Pair(turns.slots[chosen], signs, turns.counts[chosen], int(np.isin(own.labels, pair).sum()))
        side = _named_side(commands[pair[0]], commands[pair[1]])
        correlation = problem.trust(parts.sum(axis=0), side)
        pair_weights, pair_bias = problem.solve(places, parts, correlation, side)
        # A command's logit is the mean of its log-odds against every command (Wu, Lin and Weng 2004).
        weights[:, pair] += np.outer(pair_weights, (1, -1)) / len(commands)
        bias[list(pair)] += pair_bias * np.array([1, -1]) / len(commands)
        trust[list(pair)] += correlation * np.array([2, -2]) / len(commands)
    kept = _class_means(remembered, len(commands))
    stage = replace(
        stage, arrays={**stage.arrays, "class_means": kept.slots.astype(np.float32), "class_counts": kept.counts}
    )
    return TurnFit(stage, weights.reshape(N_SLOTS, -1, len(commands)), bias, own.slots, trust)


def turn_stage(reference_uv2: Array, layout: Layout, settings: TurnSettings) -> Stage:
    n_pairs = len(settings.rows) * (len(settings.rows) + 1) // 2
    sections = [signal.butter(_ORDER, band, "bandpass", fs=layout.rate_hz, output="sos") for band in settings.bands_hz]
    return Stage.of(
        "turn",
        settings,
        high_pass=signal.butter(_ORDER, _SLOWEST_HZ, "highpass", fs=layout.rate_hz, output="sos"),
        sections=np.array(sections),
        reference_uv2=reference_uv2,
        centre=np.zeros((N_SLOTS, len(sections) * n_pairs), np.float32),
    )


def read_turns(
    runs: Sequence[CleanRun], layout: Layout, rows: NDArray[np.intp], n_commands: int
) -> tuple[Stage, Turns]:
    """Features that are fitted to these runs, and what they make of every cued trial."""
    most = _MOST_REFERENCE_STEPS * layout.step
    latest = [np.flatnonzero(np.repeat(run.trusted, layout.step))[-most:] for run in runs]
    trusted_uv = np.hstack([run.samples_uv[np.ix_(rows, kept)] for run, kept in zip(runs, latest, strict=True)])[
        :, -most:
    ]
    every = np.ones(trusted_uv.shape[1] // layout.step, dtype=bool)
    reference_uv2, _ = mean_covariance(trusted_uv, every, TURN_BANDS_HZ, Layout(len(rows), layout.rate_hz))
    stage = turn_stage(reference_uv2, layout, TurnSettings(TURN_BANDS_HZ, tuple(rows.tolist())))
    features = TurnFeatures(stage, layout)
    read = [
        (slots, trial.label)
        for run in runs
        for trial, span in turn_spans(run.trials, n_commands, run.breaks_s).items()
        if (slots := features.process(run.samples_uv, run.trusted, span)).trusted
    ]
    inputs = np.array([slots.inputs for slots, _ in read]).reshape(-1, *stage.arrays["centre"].shape)
    shares = np.array([slots.shares for slots, _ in read]).reshape(-1, N_SLOTS, 1)
    labels = np.array([label for _, label in read], dtype=np.intp)
    balance = 1 / np.bincount(labels)[labels]
    centre = (np.tensordot(balance, inputs, 1) / (np.tensordot(balance, shares, 1) + 1e-12)).astype(np.float32)
    stage = replace(stage, arrays={**stage.arrays, "centre": centre})
    return stage, Turns(inputs - shares * centre, labels, np.ones(len(labels)))


def times_prior(slots: Array, places: Array, rebound_gain: float = 1.0, band_gains: Sequence[float] = (1.0,)) -> Array:
    """Each turn times the weights' prior covariance, flat. That is a Kronecker product over time, bands and places.

    Slots of one phase tend to have like weights, and those of imagery and its rebound opposite ones.
    """
    phases = np.where(_IS_REBOUND[:, None] == _IS_REBOUND, 0.5, -0.05) + 0.5 * np.eye(N_SLOTS)
    by_band = slots.reshape(len(slots), N_SLOTS, -1, len(places)) * np.array(band_gains)[:, None]
    by_place = (by_band.reshape(-1, len(places)) @ places).reshape(slots.shape)
    gains = np.array([*_IMAGERY_GAINS, rebound_gain, rebound_gain])
    return (phases * np.outer(gains, gains) @ by_place).reshape(len(slots), -1)


def calibration(scores: Array, signs: Array) -> float:
    """The slope that turns held-out scores into log-odds. With few of them, it leans toward a usual wearer's."""
    means = {sign: scores[signs == sign].mean() for sign in (1, -1)}
    noise = np.sqrt(np.mean((scores - np.where(signs > 0, means[1], means[-1])) ** 2) + 1e-12)
    apart = (means[1] - means[-1]) / 2
    noise = max(noise, abs(apart) / _SEPARATIONS[1])
    separation = (len(scores) * apart / noise + _USUAL_TRIALS * _USUAL_SEPARATION) / (len(scores) + _USUAL_TRIALS)
    return float(2 * max(separation, _SEPARATIONS[0]) / noise)


class _Pair:
    """One command (+1) against another (-1). The first `n_own` examples are single turns of this wearer."""

    def __init__(self, slots: Array, signs: Array, counts: Array, n_own: int) -> None:
        self._slots, self._signs, self._n_own = slots, signs, n_own
        totals = np.where(signs > 0, counts[signs > 0].sum(), counts[signs < 0].sum())
        self._shares = counts / totals / 2
        self._n_trials = 4 / (1 / counts[signs > 0].sum() + 1 / counts[signs < 0].sum())

    def trust(self, start: Array, side: int) -> float:
        """The posterior mean of the labels' correlation with the start. `side` is 1 or -1 where the names say which."""
        found = (self._shares * self._signs) @ (self._slots.reshape(len(self._slots), -1) @ start)
        variances = _CORRELATION_SPREADS**2 + 1 / self._n_trials
        odds = _NAMED_ODDS[[0, 1, 2] if side > 0 else [1, 0, 2]] if side else _UNNAMED_ODDS
        chances = softmax(np.log(odds) + norm.logpdf(found, _CORRELATIONS, np.sqrt(variances)))
        return float(chances @ (_CORRELATIONS + (found - _CORRELATIONS) * _CORRELATION_SPREADS**2 / variances))

    def solve(self, places: Sequence[Array], parts: Array, correlation: float, side: int) -> tuple[Array, float]:
        """Weights and a bias that give log-odds: the mean over many priors, each weighed by its marginal likelihood."""
        inputs, flat = self._slots.reshape(len(self._slots), -1), parts.sum(axis=0)
        along_start = min(abs(correlation) / _CORRELATIONS[0], 1) * inputs @ parts.T @ _part_prior() @ parts
        noise = np.diag(1 / (self._n_trials * self._shares))
        fits, evidence = [], []
        for (prior, odds), (rebound_gain, rebound_odds), (band_gains, band_odds) in product(
            zip(places, _ALIKE_ODDS[side != 0], strict=True), _REBOUND_GAINS.items(), _BAND_GAINS.items()
        ):
            own_spread = times_prior(self._slots, prior, rebound_gain, band_gains)
            for (started, scale), start_odds in _START_ODDS.items():
                expected, spread = started * correlation * flat, scale * own_spread + started * along_start
                # The constant is the bias's part of the kernel.
                kernel, surprise = inputs @ spread.T + 1 + noise, self._signs - inputs @ expected
                inverse = np.linalg.inv(kernel)
                duals = inverse @ surprise
                # The size of the noise is unknown, and is integrated out.
                misfit = (len(duals) * np.log(surprise @ duals + 1e-9) + np.linalg.slogdet(kernel)[1]) / 2
                evidence.append(np.log(odds * rebound_odds * band_odds * start_odds) - misfit)
                # Each turn's score from a fit that left it out (Rasmussen and Williams 2006, equation 5.12).
                fits.append((expected + duals @ spread, duals.sum(), self._signs - duals / inverse.diagonal()))
        weights, bias, held_out = (softmax(evidence) @ np.array(part) for part in zip(*fits, strict=True))
        slope = calibration(held_out[: self._n_own], self._signs[: self._n_own])
        return slope * weights, slope * bias


def _part_prior() -> Array:
    """The covariance of a wearer's own gains on the start: one for each slot and band, and one for each phase."""
    rebounds = _IS_REBOUND.repeat(len(TURN_BANDS_HZ))
    return _PART_VARIANCE * np.eye(len(rebounds)) + _PHASE_VARIANCE * (rebounds[:, None] == rebounds)


def _named_side(first: str, second: str) -> int:
    left, right = _SIDES
    return bool(left.fullmatch(first) and right.fullmatch(second)) - bool(
        left.fullmatch(second) and right.fullmatch(first)
    )


def _start_parts(start: Carried | None, own: Turns) -> Array:
    """The start's weights, a row for each slot and band, scaled so that their sum scores turns with unit variance."""
    n_parts = N_SLOTS * len(TURN_BANDS_HZ)
    if start is None:
        return np.zeros((n_parts, own.slots[0].size))
    weights = start.turn.ravel() / (np.sqrt(np.mean(np.tensordot(own.slots, start.turn, 2) ** 2)) + 1e-12)
    return np.repeat(np.eye(n_parts), len(weights) // n_parts, axis=1) * weights


def _joined(*sets: Turns) -> Turns:
    return Turns(*(np.concatenate(parts) for parts in zip(*sets, strict=True)))


def _class_means(turns: Turns, n_commands: int) -> Turns:
    members = np.eye(n_commands)[turns.labels].T * turns.counts
    counts = members.sum(axis=1)
    return Turns(np.tensordot(members / counts[:, None], turns.slots, 1), np.arange(n_commands), counts)


def _earlier_turns(job: Job, sources: Sequence[str]) -> list[Turns]:
    if job.earlier is None or job.earlier.turn is None or "class_means" not in job.earlier.turn.features.arrays:
        return []
    stage, n_commands = job.earlier.turn.features, len(job.task.commands)
    names = [job.earlier.electrodes[row] for row in stage.read(TurnSettings).rows]
    means = np.nan_to_num(by_name(stage.array("class_means", n_commands, N_SLOTS, None), names, sources))
    counts = EARLIER_WORTH * stage.array("class_counts", n_commands)
    return [Turns(means.reshape(n_commands, N_SLOTS, -1), np.arange(n_commands), counts)]


def _others_turns(job: Job, rows: NDArray[np.intp]) -> list[Turns]:
    n_commands = len(job.task.commands)
    read = [read_turns([run], job.layout, rows, n_commands)[1] for run in job.others]
    if not (whole := [turns for turns in read if len(set(turns.labels.tolist())) == n_commands]):
        return []
    means = _class_means(_joined(*whole), n_commands)
    return [means._replace(counts=np.minimum(means.counts, OTHERS_WORTH_TRIALS))]
