"""A wearer's whole turns as examples, how far they bear out a pretrained model, and a model's odds on them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal
from scipy.special import softmax
from scipy.stats import norm

from velle_host.decoders.job import CleanRun
from velle_host.recordings.trials import turn_spans
from velle_shared.core.stage import Array, Layout, Stage
from velle_shared.decision.turns import N_SLOTS, Slots, TurnFeatures, TurnSettings, mean_covariance

# The two halves of mu react apart, and a whole turn is long enough to tell them so.
TURN_BANDS_HZ = ((8.0, 11.0), (11.0, 14.0), (14.0, 20.0), (20.0, 30.0))
_ORDER = 3
_SLOWEST_HZ = 6.0
_MOST_REFERENCE_STEPS = 8000
IS_REBOUND = np.arange(N_SLOTS) >= 3
TURN_SHRINKAGE = 4.5
"""A turn has more weights than a step, so its prior is worth this many times the trials."""
USUAL_TRUST = 0.36
# A pair of commands is left and right, or right and left, or neither. For each: the mean and the spread, over people,
# of the correlation between their labels and the pretrained score.
_CORRELATIONS = np.array([USUAL_TRUST, -USUAL_TRUST, 0.0])
_CORRELATION_SPREADS = np.array([0.2, 0.2, 0.1])
_NAMED_ODDS = np.array([0.85, 0.05, 0.1])
_UNNAMED_ODDS = np.array([0.1, 0.1, 0.8])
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

    def take(self, chosen: NDArray[np.bool_]) -> "Turns":
        return Turns(self.slots[chosen], self.labels[chosen], self.counts[chosen])

    def joined(self, *others: "Turns") -> "Turns":
        return Turns(*(np.concatenate(parts) for parts in zip(self, *others, strict=True)))

    def class_means(self, n_commands: int) -> "Turns":
        members = np.eye(n_commands)[self.labels].T * self.counts
        counts = members.sum(axis=1)
        return Turns(np.tensordot(members / counts[:, None], self.slots, 1), np.arange(n_commands), counts)


class Pair(NamedTuple):
    """The examples of one command (+1) against another (-1), weighed so that both count alike."""

    chosen: NDArray[np.bool_]
    signs: Array
    shares: Array
    n_trials: float
    """As many balanced trials would tell as much."""
    side: int
    """1 where the names say left and right, -1 for right and left, and else 0."""

    @classmethod
    def of(cls, turns: Turns, pair: tuple[int, int], commands: Sequence[str]) -> "Pair":
        chosen = np.isin(turns.labels, pair)
        first, counts = turns.labels[chosen] == pair[0], turns.counts[chosen]
        totals = counts[first].sum(), counts[~first].sum()
        side = _named_side(commands[pair[0]], commands[pair[1]])
        shares = counts / np.where(first, *totals) / 2
        return cls(chosen, np.where(first, 1.0, -1.0), shares, 4 / (1 / totals[0] + 1 / totals[1]), side)

    def trust(self, scores: Array) -> float:
        """The posterior mean of the labels' correlation with a pretrained model's scores, which have unit variance."""
        found = (self.shares * self.signs) @ scores[self.chosen]
        variances = _CORRELATION_SPREADS**2 + 1 / self.n_trials
        odds = _NAMED_ODDS[[0, 1, 2] if self.side > 0 else [1, 0, 2]] if self.side else _UNNAMED_ODDS
        chances = softmax(np.log(odds) + norm.logpdf(found, _CORRELATIONS, np.sqrt(variances)))
        return float(chances @ (_CORRELATIONS + (found - _CORRELATIONS) * _CORRELATION_SPREADS**2 / variances))


def command_trust(turns: Turns, scores: Array, commands: Sequence[str]) -> Array:
    """How each command goes with a pretrained model's score for left, from -1 to 1."""
    trust = np.zeros(len(commands))
    for pair in combinations(range(len(commands)), 2):
        trust[list(pair)] += Pair.of(turns, pair, commands).trust(scores) * np.array([2, -2]) / len(commands)
    return trust


def turn_stage(reference_uv2: Array, layout: Layout, settings: TurnSettings) -> Stage:
    """The whole-turn features as a bundle stores them. `reference_uv2` is `(bands, electrodes, electrodes)`."""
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
    read = cued_slots(runs, stage, layout, n_commands)
    inputs = np.array([slots.inputs for slots, _ in read]).reshape(-1, *stage.arrays["centre"].shape)
    shares = np.array([slots.shares for slots, _ in read]).reshape(-1, N_SLOTS, 1)
    labels = np.array([label for _, label in read], dtype=np.intp)
    balance = 1 / np.bincount(labels)[labels]
    centre = (np.tensordot(balance, inputs, 1) / (np.tensordot(balance, shares, 1) + 1e-12)).astype(np.float32)
    stage = replace(stage, arrays={**stage.arrays, "centre": centre})
    return stage, Turns(inputs - shares * centre, labels, np.ones(len(labels)))


def cued_slots(runs: Sequence[CleanRun], stage: Stage, layout: Layout, n_commands: int) -> list[tuple[Slots, int]]:
    """Of each cued trial that has any good signal, with its label."""
    features = TurnFeatures(stage, layout)
    return [
        (slots, trial.label)
        for run in runs
        for trial, span in turn_spans(run.trials, n_commands, run.breaks_s).items()
        if (slots := features.process(run.samples_uv, run.trusted, span)).trusted
    ]


def calibration(scores: Array, signs: Array) -> float:
    """The slope that turns held-out scores into log-odds. With few of them, it leans toward a usual wearer's."""
    means = {sign: scores[signs == sign].mean() for sign in (1, -1)}
    noise = np.sqrt(np.mean((scores - np.where(signs > 0, means[1], means[-1])) ** 2) + 1e-12)
    apart = (means[1] - means[-1]) / 2
    noise = max(noise, abs(apart) / _SEPARATIONS[1])
    separation = (len(scores) * apart / noise + _USUAL_TRIALS * _USUAL_SEPARATION) / (len(scores) + _USUAL_TRIALS)
    return float(2 * max(separation, _SEPARATIONS[0]) / noise)


def ranging(typical: Array) -> Array:
    """Inputs that set the ranges of int8. A few dozen turns don't span those of later ones, least of all in a slot
    that was always cut off."""
    some = typical[:: 1 + len(typical) // 256]
    return np.vstack([some, -1.3 * some, np.roll(some, 2, axis=1)])


def _named_side(first: str, second: str) -> int:
    left, right = _SIDES
    return bool(left.fullmatch(first) and right.fullmatch(second)) - bool(
        left.fullmatch(second) and right.fullmatch(first)
    )
