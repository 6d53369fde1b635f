"""Weighs turns as bets on a coin that the device tossed, so that no signal can fool it often.

Each turn, a coin decides which side stands for which choices. With q the model's probability for the side that holds a
choice, that choice's odds against "the wearer is not talking" are multiplied by 2q. If the signal ignores the coin, 2q
has a mean of 1 whatever the model says, so the odds are a martingale. By Ville's inequality they then ever reach K with
a probability of at most 1/K.
"""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from velle_shared.core.stage import Array, Mask

# How far a model's log-odds may be trusted, from a wearer with little control to one whom it underrates.
_SCALES = np.array([0.4, 0.7, 1.1, 1.8, 3.0])
_SCALE_PRIOR = np.array([0.1, 0.25, 0.35, 0.2, 0.1])
# At each scale, this share of turns goes the wrong way however sure the model is. It bounds one turn's weight.
_LAPSES = np.array([0.06, 0.06, 0.05, 0.03, 0.015])
# People tire and caps slip, so some of the first doubt always remains.
_LASTING_DOUBT = 0.1
_REMEMBERED_TURNS = 200
# The sides are tossed for, so the log-odds have a mean of zero but for the model's bias. It starts as if these turns
# had shown none, and follows the latest.
_UNBIASED_TURNS, _BIAS_TURNS = 12, 60
_MOST_LOG_ODDS = 6.0


def _chances(log_odds: float | Array) -> Array:
    """`(..., scales)`: the probability that the wearer meant the side that has these log-odds."""
    return _LAPSES + (1 - 2 * _LAPSES) / (1 + np.exp(-np.multiply.outer(log_odds, _SCALES)))


class Trust:
    """What use has shown of this wearer and model: a lean to one side, and how far to trust the log-odds."""

    def __init__(self, settled: Iterable[float] = ()) -> None:
        self.settled = deque(settled, maxlen=_REMEMBERED_TURNS)
        """The log-odds that each turn of a settled answer gave to that answer."""
        self._bias, self._n_turns = 0.0, _UNBIASED_TURNS

    @property
    def weights(self) -> Array:
        """The probability of each scale."""
        logs = np.log(_SCALE_PRIOR) + np.log(_chances(np.array(self.settled))).sum(axis=0)
        learned = np.exp(logs - logs.max())
        return (1 - _LASTING_DOUBT) * learned / learned.sum() + _LASTING_DOUBT * _SCALE_PRIOR

    def unbiased(self, log_odds: float) -> float:
        """Takes off the lean that earlier turns showed, and then counts this one."""
        surprise = min(max(log_odds, -_MOST_LOG_ODDS), _MOST_LOG_ODDS) - self._bias
        self._n_turns = min(self._n_turns + 1, _BIAS_TURNS)
        self._bias += surprise / self._n_turns
        return surprise

    def forget(self, n_turns: int) -> None:
        for _ in range(min(n_turns, len(self.settled))):
            self.settled.pop()


class Evidence:
    """The odds of each choice against the wearer's not talking, at each scale of trust."""

    def __init__(self, priors: Sequence[float] | Array, weights: Array) -> None:
        """The sum of `weights`, one for each scale, is the odds that the wearer is talking."""
        self._odds = np.outer(weights, np.divide(priors, np.sum(priors)))
        self.first_odds = self.talking

    @property
    def odds(self) -> Array:
        return self._odds.sum(axis=0)

    @property
    def talking(self) -> float:
        return float(self._odds.sum())

    @property
    def probabilities(self) -> Array:
        """Of each choice, if the wearer is talking."""
        return self.odds / self.talking

    @property
    def weights(self) -> Array:
        return self._odds.sum(axis=1)

    def add(self, held: Mask, log_odds: float) -> None:
        """`held` marks the choices on the side that has these log-odds. All others were on the other side."""
        chances = _chances(log_odds)[:, None]
        self._odds *= 2 * np.where(held, chances, 1 - chances)
