"""A press at a moment that a coin picks.

With n moments to pick from, and f the chance of a reaction time, a press's likelihood ratio is n f. If the signal
ignores the coin, that has a mean of at most 1, however and whenever it fires. The presses of one wait share a stake of
1, so a spasm just before the cue costs the wearer much of their gain, but not the whole try.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from velle_shared.core.stage import STEP_S, Array

USUAL_PACE_S = 1.25
# What is staked on the first press after the wait began, the second and so on, for a calm switch and a troubled one.
# The rest is kept for a cue that is missed.
_STAKES = {False: (0.8, 0.1), True: (0.6, 0.22, 0.06)}
# From the cue to the command, at the usual pace: the quickest and the slowest wearer's median, and the longest wait.
_QUICKEST_S, _SLOWEST_S, _LONGEST_S = 0.25, 1.75, 2.25
_N_TRAITS = 12
# Of the logarithm of one wearer's reaction times.
_SPREAD = 0.25
# A longer wait earns more for each press. The short one earns a calm wearer just enough.
_SHORT_WAIT_S, _LONG_WAIT_S = 3.0, 5.0
_UNSTEADY, _SLOWEST_BEAT_S = 1.25, 4.0


@cache
def reactions(slowness: float) -> tuple[Array, Array]:
    """How common each trait is, and `(traits, steps)`: its chance of a command 1, 2, 3... steps after the cue."""
    medians_s = np.geomspace(_QUICKEST_S, _SLOWEST_S * slowness, _N_TRAITS)
    times_s = STEP_S * np.arange(1, round(_LONGEST_S * slowness / STEP_S) + 1)
    chances = np.exp(-(np.log(times_s / medians_s[:, None]) ** 2) / (2 * _SPREAD**2)) / times_s
    return medians_s / medians_s.sum(), chances / chances.sum(axis=1, keepdims=True)


def n_moments(slowness: float, needs_much: bool) -> int:
    """How many steps the wait for a cue may last. More of them make a press at the right one worth more."""
    return round((_LONG_WAIT_S if needs_much else _SHORT_WAIT_S) * slowness / STEP_S)


def next_beat_s(presses_s: Sequence[float], wary: bool) -> float:
    """When a spasm that gave these presses at a steady beat will have given another. No cue should come before that.

    Two equal gaps suggest a beat. For one who is `wary`, a single gap does.
    """
    gaps_s = np.diff(presses_s)[-1 if wary else -2 :]
    if len(gaps_s) < 2 - wary or gaps_s.max() > min(_UNSTEADY * gaps_s.min(), _SLOWEST_BEAT_S):
        return 0.0
    return presses_s[-1] + _UNSTEADY * float(gaps_s.mean())


class Cue:
    """One wait, whose cue comes at `go_s`: one of `n_moments` steps."""

    def __init__(self, go_s: float, n_moments: int, slowness: float, troubled: bool) -> None:
        self._stakes = _STAKES[troubled]
        self.go_s, self._n_moments, self._chances = go_s, n_moments, reactions(slowness)[1]
        self.stop_s = go_s + STEP_S * self._chances.shape[1]
        self.n_early = 0

    def ratios(self, pressed_s: float | None) -> Array:
        """For each trait, given the first press after the cue."""
        steps = 0 if pressed_s is None else round((pressed_s - self.go_s) / STEP_S)
        ratios = np.full(_N_TRAITS, 1 - sum(self._stakes))
        if 0 < steps <= self._chances.shape[1] and self.n_early < len(self._stakes):
            ratios += self._stakes[self.n_early] * self._n_moments * self._chances[:, steps - 1]
        return ratios
