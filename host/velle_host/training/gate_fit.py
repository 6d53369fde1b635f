"""Fits the gate to the wearer's budget of false commands, on held-out predictions."""

from collections.abc import Sequence

import numpy as np

from velle_host.scoring.replay import Trace, regate
from velle_host.scoring.self_paced import score_self_paced
from velle_shared.bundle import Task
from velle_shared.gate import GateSettings


def fit_gate(held_out: Sequence[Trace], task: Task, false_per_min: float) -> GateSettings:
    """The lowest threshold that keeps to the budget, as do all those above it."""
    kept = GateSettings(thresholds=(0.99,) * len(task.commands))
    for threshold in np.arange(0.98, 1 / len(task.classes), -0.02):
        gate = GateSettings(thresholds=(float(threshold),) * len(task.commands))
        if score_self_paced([regate(trace, gate, task) for trace in held_out], task).false_per_min > false_per_min:
            break
        kept = gate
    return kept
