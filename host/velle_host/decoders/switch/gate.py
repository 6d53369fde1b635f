"""The gate of a switch: quick, and set where the model's own threshold is unless that breaks the budget."""

from collections.abc import Sequence

import numpy as np

from velle_host.scoring.replay import Trace, regate
from velle_host.scoring.self_paced import score_self_paced
from velle_shared.bundle import Task
from velle_shared.gate import GateSettings

REST_LOG_ODDS = -5.0
"""The model gives this at the usual level of rest, and 0 at its threshold."""
_RELEASE = 0.65
# A false command that is as strong as the cued ones was a real clench. No threshold is raised to shut it out.
_KEPT_HITS = 0.9


def fit_switch_gate(held_out: Sequence[Trace], task: Task, false_per_min: float) -> GateSettings:
    """The lowest threshold that keeps to the budget, or that comes nearest to it and keeps the hits."""
    options = []
    for log_odds in np.arange(0, -REST_LOG_ODDS, 0.5).tolist():
        thresholds = (log_odds - REST_LOG_ODDS,) * len(task.commands)
        gate = GateSettings(thresholds, gather_steps=2, rest_level=REST_LOG_ODDS, release=_RELEASE)
        options.append((gate, score_self_paced([regate(trace, gate, task) for trace in held_out], task)))
    most_hits = options[0][1].hit_rate
    # A switch that makes several false commands a minute is no switch, and then silence matters more than hits.
    sound = options[0][1].false_per_min <= 3 * max(false_per_min, 1.0)
    kept = [option for option in options if not sound or option[1].hit_rate >= _KEPT_HITS * most_hits]
    return min(kept, key=lambda option: max(option[1].false_per_min, false_per_min))[0]
