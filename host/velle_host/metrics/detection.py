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
from velle_shared.bundle import Scores, Task
from velle_shared.core.stage import Array

# To be found, the command must be likelier than rest, and stand higher than in this share of rest's stretches.
_ABOVE_REST = 0.75
_DEPENDABLE = 0.75
# One side of a 95% interval.
_SIGNIFICANT = 0.025


def score_detection(traces: Sequence[Trace], task: Task) -> Scores:
    odds = [_log_odds(trace) for trace in traces]
    trials = [row[steps] for row, trace in zip(odds, traces, strict=True) for _, steps in answer_steps(trace, task)]
    rest = np.concatenate([row[idle_steps(trace, task) & trace.ready] for row, trace in zip(odds, traces, strict=True)])
    length = max(1, int(np.median([len(trial) for trial in trials])))
    rest_peaks = sliding_window_view(rest, length).max(axis=1) if len(rest) >= length else np.zeros(1)
    bar = max(0.0, float(np.quantile(rest_peaks, _ABOVE_REST)))
    n_found = sum(bool(trial.max(initial=-np.inf) > bar) for trial in trials)
    # Laplace's rule: a short recording can't show that chance is zero.
    n_stretches = len(rest) // length
    n_blind = math.ceil(float(np.mean(rest_peaks > bar)) * n_stretches)
    chance = (n_blind + 1) / (n_stretches + 2)
    # Chance is itself measured on a few stretches, which Fisher's test allows for.
    table = [[n_found, len(trials) - n_found], [n_blind, n_stretches - n_blind]]
    p_value = float(fisher_exact(table, alternative="greater").pvalue)
    beats_chance = p_value < _SIGNIFICANT
    low, high = map(float, binomtest(n_found, len(trials)).proportion_ci(method="exact"))
    accuracy = n_found / len(trials)
    figures = (
        f"it found {task.commands[0]!r} in {n_found} of {len(trials)} trials "
        f"(95% interval {low:.0%} to {high:.0%}; chance {chance:.0%}, from equal stretches of rest)"
    )
    return Scores(
        accuracy,
        (low, high),
        len(trials),
        chance,
        p_value,
        _verdict(figures, beats_chance and low > chance, accuracy, chance),
    )


def _log_odds(trace: Trace) -> Array:
    """Of the command against rest, over two steps. An untrusted step finds nothing."""
    odds = np.log(trace.probabilities[:, 0] + 1e-12) - np.log(trace.probabilities[:, -1] + 1e-12)
    odds[1:] = (odds[1:] + odds[:-1]) / 2
    return np.where(trace.ready, odds, -np.inf)


def _verdict(figures: str, beats_chance: bool, accuracy: float, chance: float) -> str:
    if not beats_chance:
        return (
            f"This model is no better than chance on this evidence: {figures}. Try checking the electrodes, one "
            "nearer the jaw or the eyes, a firmer or longer act, and more trials with rest between them."
        )
    if accuracy - chance < _DEPENDABLE * (1 - chance):
        return f"This model beats chance but will often be wrong: {figures}. More trials and practice may help."
    return f"This model beats chance: {figures}."
