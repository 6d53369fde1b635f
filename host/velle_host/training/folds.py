"""Splits runs for held-out scores.

The signal itself is cut, between trials, before anything is filtered or windowed. So no sample, and
no window of one trial, can be on both sides.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from velle_host.trials import Run
from velle_shared.bundle import Task
from velle_shared.errors import VelleError

N_FOLDS = 4


@dataclass(frozen=True, eq=False)
class Fold:
    train: tuple[Run, ...]
    test: tuple[Run, ...]


def make_folds(runs: Sequence[Run], task: Task, n_folds: int = N_FOLDS) -> list[Fold]:
    """Holds out whole runs where there are three or more, and else unbroken stretches of a run."""
    n_cuts = 1 if len(runs) >= 3 else math.ceil(n_folds / len(runs))
    pieces = [piece for run in runs for piece in _cut(run, task, n_cuts)]
    in_order = [number * min(n_folds, len(pieces)) // len(pieces) for number in range(len(pieces))]
    folds = _deal(pieces, in_order)
    if _missing_class(folds, task):
        # Some class lies in one run alone, so every fold takes a stretch of every run.
        numbered = [pair for run in runs for pair in enumerate(_cut(run, task, n_folds))]
        folds = _deal([piece for _, piece in numbered], [number for number, _ in numbered])
    if missing := _missing_class(folds, task):
        names = ", ".join(run.recording.name for run in runs)
        raise VelleError(
            f"All trials of {missing!r} lie in one stretch of {names}, so the model can't be tested "
            "fairly. Record the classes in mixed order, or add another recording."
        )
    return folds


def _cut(run: Run, task: Task, n_pieces: int) -> list[Run]:
    """Stretches with equal numbers of cues. Each begins where a command's trial has just ended."""
    cued = [trial for trial in run.trials if trial.label < len(task.commands)]
    firsts = sorted(set(np.linspace(0, len(cued), n_pieces + 1).round().astype(int)) - {0, len(cued)})
    cuts_s = [min(cued[first - 1].end_s, cued[first].start_s) for first in firsts]
    if not cuts_s:
        return [run]
    return [run.crop(*span_s) for span_s in pairwise([0.0, *cuts_s, run.recording.duration_s])]


def _deal(pieces: Sequence[Run], fold_of: Sequence[int]) -> list[Fold]:
    return [
        Fold(
            train=tuple(piece for piece, number in zip(pieces, fold_of, strict=True) if number != fold),
            test=tuple(piece for piece, number in zip(pieces, fold_of, strict=True) if number == fold),
        )
        for fold in sorted(set(fold_of))
    ]


def _missing_class(folds: Sequence[Fold], task: Task) -> str | None:
    for fold in folds:
        present = {trial.label for run in fold.train for trial in run.trials}
        for label, name in enumerate(task.classes):
            if label not in present:
                return name
    return None
