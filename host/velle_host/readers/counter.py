"""Finds lost packets in a board's counter.

Counters differ. A Cyton's runs from 0 to 255, and steps by 2 with a Daisy. A Ganglion's runs to 100, 199 or 200, may
start at 100 or 101, may visit 0 once a cycle, and through BrainFlow gives each number to two samples.
"""

from dataclasses import dataclass, field

import numpy as np

from velle_shared.stage import Array

# A column that strays more often than this counts something else, or has a pattern that we don't know.
_MOST_ODD_SHARE = 0.3
_GANGLION_TOP = 200


@dataclass(frozen=True)
class Skips:
    lost: dict[int, int] = field(default_factory=dict)
    """How many samples the counter misses before each row."""
    restarts: frozenset[int] = frozenset()
    """The rows where it may have started again instead."""
    cycle: int = 0
    """The samples in one turn, which it could miss unseen. 0 if it never turns."""


def find_skips(counter: Array) -> Skips:
    known = np.flatnonzero(np.abs(counter) < 2**53)
    firsts = np.flatnonzero(np.diff(counter[known], prepend=np.nan))
    rows, numbers = known[firsts], counter[known[firsts]]
    before, after = numbers[:-1], numbers[1:]
    if not np.any(after > before):
        return Skips()
    step, size = _commonest((after - before)[after > before]), int(_commonest(np.diff(firsts)))
    bottom, top = _range(numbers, step)
    missed = (after - before) / step - 1
    turned = after < before
    if top:
        missed[turned] = (top - before[turned]) // step + np.maximum(after[turned] - bottom, 0) // step
        missed[before < bottom] = (after[before < bottom] - bottom) // step
    unread = np.diff(known, prepend=known[0] - 1)[firsts[1:]] - 1
    lost = np.maximum(np.floor(missed + 1e-6) * size - unread, 0)
    restarted = turned & ((after < step) & (lost > 0) if top else True)
    # One garbled number between two that agree is no loss.
    garbled = np.flatnonzero((numbers[2:] - numbers[:-2] == 2 * step) & (after[:-1] - before[:-1] != step))
    for suspect in (lost, restarted):
        suspect[garbled] = suspect[garbled + 1] = 0
    if np.mean((lost > 0) | restarted) > _MOST_ODD_SHARE:
        return Skips()
    return Skips(
        dict(zip(rows[1:][lost > 0].tolist(), map(int, lost[lost > 0]), strict=True)),
        frozenset(rows[1:][restarted].tolist()),
        int((top - bottom) // step + 1) * size if top else 0,
    )


def _range(numbers: Array, step: float) -> tuple[float, float]:
    """The numbers that every turn has. The top is 0 for a counter that is not meant to turn."""
    top, turns = numbers.max(), np.flatnonzero(np.diff(numbers) < 0)
    if not len(turns) or numbers.min() < 0 or 255 < top != 2**16 - 1:
        return 0, 0
    if top > _GANGLION_TOP and (top + step > 255 or np.sum(numbers[turns] == top) < 2):
        return 0, max(top, 255)
    return numbers[numbers > 0].min(), top


def _commonest(values: Array) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
