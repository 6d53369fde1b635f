"""One forced choice among the commands for each trial: its accuracy against chance, in words, and in bits."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median

import numpy as np
from msgspec import structs
from numpy.typing import NDArray
from scipy.stats import binomtest

from velle_host.metrics.confusions import confused_pairs
from velle_host.metrics.detection import found_trials, score_detection
from velle_host.metrics.replay import Trace
from velle_host.metrics.self_paced import GRACE_S
from velle_host.metrics.verdicts import percent_beside, spell_interval, word_verdict
from velle_host.recordings.trials import Trial, trial_steps
from velle_shared.bundle import Scores, Task
from velle_shared.core.stage import STEP_S, Array, Mask
from velle_shared.decision.words import find_word

# Folds learn from each other's test trials, so their errors are linked, and luck goes further than a binomial says.
# A cross-validated score must therefore clear chance with this wider interval.
CROSS_VALIDATED_LEVEL = 0.99
_ADVICE = (
    "Try checking the electrodes, recording more trials, or a jaw-clench switch (--decoder switch), "
    "which many people find easier."
)


def trial_evidence(trace: Trace, trial: Trial, task: Task) -> Array:
    """Each command's log-probability: from the whole turn, or with no such read-out, the mean over its windows, or
    over those that hold its word.

    Trusted windows are used where there are any. Every trial gets a choice, for leaving out the hard
    ones would flatter the score.
    """
    if trial in trace.turns:
        return trace.turns[trial].log_odds
    n_steps = len(trace.ready)
    if task.react_s == 0:
        return _peak_evidence(trace, trial, task)
    steps = trial_steps(trial, task.skip_s, trace.window_steps, n_steps, trace.breaks_s)
    if trace.ready[steps].any():
        steps = steps[trace.ready[steps]]
    elif not len(steps):
        steps = np.array([min(max(int(trial.end_s / STEP_S), 1), n_steps) - 1])
    if trace.paradigm == "mouthing":
        return find_word(trace.probabilities[steps], len(task.commands))[0]
    return np.log(trace.probabilities[steps, : len(task.commands)] + 1e-12).mean(axis=0)


def _peak_evidence(trace: Trace, trial: Trial, task: Task) -> Array:
    """A switch is a brief act somewhere in its trial, so its strongest step counts, not the mean."""
    first = min(int(trial.start_s / STEP_S), len(trace.ready) - 1)
    steps = slice(first, int((trial.end_s + GRACE_S) / STEP_S))
    logs = np.log(trace.probabilities[steps] + 1e-12)
    return (logs[:, : len(task.commands)] - logs[:, -1:]).max(axis=0)


def score_choices(traces: Sequence[Trace], task: Task) -> tuple[Scores, NDArray[np.int64]]:
    """The scores, and the confusion matrix: a row for each cue and a column for each choice.

    A lone command is chosen against rest, which is then the second column.
    """
    n_commands = len(task.commands)
    if n_commands == 1:
        scores = score_detection(traces, task)
        n_found = round(scores.accuracy * scores.n_trials)
        return scores, np.array([[n_found, scores.n_trials - n_found]])
    confusion = np.zeros((n_commands, n_commands), dtype=np.int64)
    for trace in traces:
        for trial in trace.trials:
            if trial.label < n_commands:
                confusion[trial.label, trial_evidence(trace, trial, task).argmax()] += 1
    words = task.commands if traces and traces[0].paradigm == "mouthing" else ()
    return structs.replace(score_confusion(confusion), confused=confused_pairs(confusion, words)), confusion


def right_trials(traces: Sequence[Trace], task: Task) -> Mask:
    """Whether each cued trial counts as right in `score_choices`, in the order of the traces and their trials."""
    if len(task.commands) == 1:
        return found_trials(traces, task)
    cued = ((trace, trial) for trace in traces for trial in trace.trials if trial.label < len(task.commands))
    return np.array([trial_evidence(trace, trial, task).argmax() == trial.label for trace, trial in cued], dtype=bool)


def kappa(scores: Scores, confusion: NDArray[np.int64]) -> float:
    """Cohen's: the share of the way from blind agreement to perfect."""
    blind = scores.chance
    if len(confusion) > 1:
        blind = float(confusion.sum(axis=0) @ confusion.sum(axis=1)) / scores.n_trials**2
    return (scores.accuracy - blind) / (1 - blind) if blind < 1 else 0.0


def score_confusion(confusion: NDArray[np.int64]) -> Scores:
    """Accuracy with its exact binomial interval, and a one-sided test against chance, from `(cues, choices)` counts."""
    n_trials, n_right = int(confusion.sum()), int(confusion.trace())
    # What blind guesses in the model's own proportions would score. With equal classes this is one
    # over their number, and a model that always names the commonest class lands exactly on it.
    chance = max(1 / len(confusion), float(confusion.sum(axis=0) @ confusion.sum(axis=1)) / n_trials**2)
    p_value = float(binomtest(n_right, n_trials, chance, alternative="greater").pvalue)
    low, high = map(float, binomtest(n_right, n_trials).proportion_ci(method="exact"))
    accuracy = n_right / n_trials
    words = verdict(accuracy, (low, high), n_trials, chance)
    return Scores(accuracy, (low, high), n_trials, chance, p_value, words)


def verdict(accuracy: float, interval: tuple[float, float], n_trials: int, chance: float, sure: bool = True) -> str:
    """A model is better than chance only if its whole 95% interval is."""
    percent = percent_beside(interval[0], chance)
    figures = (
        f"{percent(accuracy)} right in {n_trials} trials "
        f"(95% interval {spell_interval(interval, chance)}; chance {percent(chance)})"
    )
    return word_verdict(figures, accuracy, interval, chance, _ADVICE, sure=sure)


def cross_validated(scores: Scores, task: Task) -> Scores:
    """The scores of pooled folds, with a verdict that is not sure of a narrow win."""
    if len(task.commands) == 1:
        return scores
    sure = scores.p_value <= (1 - CROSS_VALIDATED_LEVEL) / 2
    words = verdict(scores.accuracy, scores.interval, scores.n_trials, scores.chance, sure)
    return structs.replace(scores, verdict=words)


def bits_per_choice(accuracy: float, n_choices: int) -> float:
    """Wolpaw's: log2 N + P log2 P + (1 - P) log2((1 - P) / (N - 1)), and nothing at or below chance."""
    if accuracy <= 1 / n_choices:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (n_choices - 1)) if accuracy < 1 else 0.0
    return math.log2(n_choices) + accuracy * math.log2(accuracy) + wrong


def bits_per_min(accuracy: float, traces: Sequence[Trace], task: Task) -> float | None:
    """At the recordings' own pace, from one cue to the next, so pauses count. A lone command has no such rate."""
    if len(task.commands) < 2:
        return None
    cued = [[trial for trial in trace.trials if trial.label < len(task.commands)] for trace in traces]
    gaps_s = [after.start_s - before.start_s for trials in cued for before, after in pairwise(trials)]
    length_s = fmean(trial.end_s - trial.start_s for trials in cued for trial in trials)
    return bits_per_choice(accuracy, len(task.commands)) * 60 / max(median(gaps_s or [0.0]), length_s)
