"""What use has shown of one wearer's turns with one model, and `trust.json`, which keeps it."""

import logging
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.errors import VelleError
from velle_shared.core.files import write_atomic
from velle_shared.core.stage import Array

_log = logging.getLogger(__name__)

TRUST_FILE = "trust.json"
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


def side_chances(log_odds: float | Array) -> Array:
    """`(..., scales)`: the probability that the wearer meant the side that has these log-odds."""
    return _LAPSES + (1 - 2 * _LAPSES) / (1 + np.exp(-np.multiply.outer(log_odds, _SCALES)))


class Trust:
    """A lean to one side, and how far to trust the log-odds."""

    def __init__(self, settled: Iterable[float] = ()) -> None:
        self.settled = deque(settled, maxlen=_REMEMBERED_TURNS)
        """The log-odds that each turn of a settled answer gave to that answer."""
        self._bias, self._n_turns = 0.0, _UNBIASED_TURNS

    @property
    def weights(self) -> Array:
        """The probability of each scale."""
        logs = np.log(_SCALE_PRIOR) + np.log(side_chances(np.array(self.settled))).sum(axis=0)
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


class _Stored(Struct, frozen=True):
    """The settled turns, and the checksum of the model that read them."""

    model: int
    settled: tuple[Annotated[float, Meta(ge=-100, le=100)], ...]


def load_trust(home: Path, checksum: int) -> Trust:
    """What was learned of one model says nothing of the next."""
    try:
        stored = msgspec.json.decode((home / TRUST_FILE).read_bytes(), type=_Stored)
    except (OSError, ValueError):
        return Trust()
    return Trust(stored.settled if stored.model == checksum else ())


def save_trust(home: Path, checksum: int, settled: Sequence[float]) -> None:
    """Keeps the log-odds of the turns that were settled with this model. A card that can't be written is no error."""
    try:
        write_atomic(home / TRUST_FILE, msgspec.json.encode(_Stored(checksum, tuple(settled))))
    except VelleError as error:
        _log.debug("What was learned of the wearer's turns is not being kept: %s", error)
