"""The score of a model with one command, for which a choice among commands would always be right.

A trial is right if the command is found in it. Chance is how often it is found in as long a stretch of rest.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import binomtest, fisher_exact

from velle_host.metrics.replay import Trace
from velle_host.metrics.self_paced import answer_steps, idle_steps
from velle_host.metrics.verdicts import percent_beside, spell_interval, word_verdict
from velle_shared.bundle import Scores, Task
from velle_shared.core.stage import Array, Mask

# To be found, the command must be likelier than rest, and stand higher than in this share of rest's stretches.
_ABOVE_REST = 0.75
_DEPENDABLE = 0.75
# One side of a 95% interval.
_SIGNIFICANT = 0.025
_ADVICE = (
    "Try checking the electrodes, one nearer the jaw or the eyes, a firmer or longer act, "
    "and more trials with rest between them."
)


def score_detection(traces: Sequence[Trace], task: Task) -> Scores:
    """The score of a lone command, for which a forced choice among commands would mean nothing."""
    found, n_blind, n_stretches = _detect(traces, task)
    return score_counts(int(found.sum()), len(found), n_blind, n_stretches, task.commands[0])


def found_trials(traces: Sequence[Trace], task: Task) -> Mask:
    """Whether each trial that `score_detection` counts was found."""
    return _detect(traces, task)[0]


def score_counts(n_found: int, n_trials: int, n_blind: int, n_stretches: int, command: str) -> Scores:
    """The command was found in `n_found` trials, and in `n_blind` of the stretches of rest."""
    # Laplace's rule: a short recording can't show that chance is zero.
    chance = (n_blind + 1) / (n_stretches + 2)
    # Chance is itself measured on a few stretches, which Fisher's test allows for.
    table = [[n_found, n_trials - n_found], [n_blind, n_stretches - n_blind]]
    p_value = float(fisher_exact(table, alternative="greater").pvalue)
    low, high = map(float, binomtest(n_found, n_trials).proportion_ci(method="exact"))
    accuracy, interval = n_found / n_trials, (low, high)
    figures = (
        f"it found {command!r} in {n_found} of {n_trials} trials (95% interval {spell_interval(interval, chance)}; "
        f"chance {percent_beside(low, chance)(chance)}, from equal stretches of rest)"
    )
    words = word_verdict(
        figures, accuracy, interval, chance, _ADVICE, sure=p_value < _SIGNIFICANT, good_kappa=_DEPENDABLE
    )
    return Scores(accuracy, interval, n_trials, chance, p_value, words)


def _detect(traces: Sequence[Trace], task: Task) -> tuple[Mask, int, int]:
    """Whether the command was found in each trial, in how many stretches of rest it was, and of how many."""
    odds = [_log_odds(trace) for trace in traces]
    trials = [row[steps] for row, trace in zip(odds, traces, strict=True) for _, steps in answer_steps(trace, task)]
    rest = np.concatenate([row[idle_steps(trace, task) & trace.ready] for row, trace in zip(odds, traces, strict=True)])
    length = max(1, int(np.median([len(trial) for trial in trials])))
    rest_peaks = sliding_window_view(rest, length).max(axis=1) if len(rest) >= length else np.zeros(1)
    bar = max(0.0, float(np.quantile(rest_peaks, _ABOVE_REST)))
    found = np.array([trial.max(initial=-np.inf) > bar for trial in trials], dtype=bool)
    n_stretches = len(rest) // length
    return found, math.ceil(float(np.mean(rest_peaks > bar)) * n_stretches), n_stretches


def _log_odds(trace: Trace) -> Array:
    """Of the command against rest, over two steps. An untrusted step finds nothing."""
    odds = np.log(trace.probabilities[:, 0] + 1e-12) - np.log(trace.probabilities[:, -1] + 1e-12)
    odds[1:] = (odds[1:] + odds[:-1]) / 2
    return np.where(trace.ready, odds, -np.inf)
