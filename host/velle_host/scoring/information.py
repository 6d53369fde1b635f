"""How much a wearer can say with a model of some accuracy."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median

from velle_host.scoring.replay import Trace
from velle_shared.bundle import Task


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
