"""Splits runs for held-out scores.

The signal itself is cut, between trials, before anything is filtered or windowed. So no sample, and
no window of one trial, can be on both sides.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from pathlib import PurePath
from typing import Literal

import numpy as np

from velle_host.recordings.trials import Run
from velle_host.training.options import N_FOLDS
from velle_shared.bundle import Task
from velle_shared.core.errors import VelleError
from velle_shared.decision.turns import REBOUND_S

Unit = Literal["person", "recording", "stretch"]

# As in p07.edf, S001R04.edf and subject_3/run1.bdf, and BIDS's sub-anna/ses-1/eeg/.
_PERSON = re.compile(r"(?<![a-z0-9])(?:sub-([a-z0-9]+)|(?:s|p|sub|subj|subject|person|participant)[-_ ]?(\d+))")
_NEAREST_PARTS = 4


@dataclass(frozen=True, eq=False)
class Fold:
    """Runs to learn from, and runs to be scored on."""

    train: tuple[Run, ...]
    test: tuple[Run, ...]
    unit: Unit
    """What was held out whole."""


def make_folds(runs: Sequence[Run], task: Task, n_folds: int = N_FOLDS) -> list[Fold]:
    """Holds out whole runs where there are three or more, and else unbroken stretches of a run."""
    # A run with no cue, such as one of rest alone, gives a fold nothing to score.
    n_cued = max(1, sum(any(trial.label < len(task.commands) for trial in run.trials) for run in runs))
    n_cuts = 1 if n_cued >= 3 else math.ceil(n_folds / n_cued)
    pieces = [piece for run in runs for piece in _cut(run, task, n_cuts)]
    in_order = [number * min(n_folds, len(pieces)) // len(pieces) for number in range(len(pieces))]
    folds = _deal(pieces, in_order, "recording" if n_cuts == 1 else "stretch")
    if _missing_class(folds, task):
        # Some class lies in one run alone, so every fold takes a stretch of every run.
        numbered = [pair for run in runs for pair in enumerate(_cut(run, task, n_folds))]
        folds = _deal([piece for _, piece in numbered], [number for number, _ in numbered], "stretch")
    if missing := _missing_class(folds, task):
        names = ", ".join(run.recording.name for run in runs)
        raise VelleError(
            f"All trials of {missing!r} lie in one stretch of {names}, so the model can't be tested "
            "fairly. Record the classes in mixed order, or add another recording."
        )
    return folds


def folds_by_person(runs: Sequence[Run], people: Sequence[str], task: Task, n_folds: int = N_FOLDS) -> list[Fold]:
    """Holds out everything of some people at a time. `people` has the person of each run."""
    order = list(dict.fromkeys(people))
    if len(order) < 2:
        raise VelleError(
            "A split by person needs the recordings of two or more people. Give more, or leave out --split."
        )
    folds = _deal(runs, [order.index(person) * min(n_folds, len(order)) // len(order) for person in people], "person")
    if missing := _missing_class(folds, task):
        raise VelleError(
            f"Too few people have trials of {missing!r} to test on people that training never saw. "
            "Leave it out with --events, or give --split recording."
        )
    return folds


def describe_split(folds: Sequence[Fold]) -> str:
    """One sentence on what was held out."""
    held_out = {
        "person": "person: no test trial comes from anyone that its model was trained on",
        "recording": "recording: no test trial comes from a recording that its model was trained on",
        "stretch": "time: each model was tested on an unbroken stretch that its training left out",
    }
    return f"Split into {len(folds)} folds by {held_out[folds[0].unit]}."


def caution(runs: Sequence[Run], folds: Sequence[Fold], task: Task) -> str:
    """What a verdict must add where a split by time lets a model tell two commands by when they were recorded."""
    if folds[0].unit != "stretch":
        return ""
    orders = [[trial.label for trial in run.trials if trial.label < len(task.commands)] for run in runs]
    # Among many commands, some two fall apart by chance. But then others come between each one's trials.
    repeats = Counter(label for order in orders for label, following in pairwise(order) if label == following)
    counts = Counter(label for order in orders for label in order)
    blocked = [
        label for label in range(len(task.commands)) if len(counts) == 2 or 2 * repeats[label] >= counts[label] - 1
    ]
    for pair in combinations(blocked, 2):
        if all(np.count_nonzero(np.diff([label for label in order if label in pair])) < 2 for order in orders):
            first, second = (task.commands[label] for label in pair)
            return (
                f" Do not trust this score: {first!r} and {second!r} were never cued in mixed order, so the model may "
                "only tell when each was recorded. Test it on a new recording."
            )
    return ""


def _cut(run: Run, task: Task, n_pieces: int) -> list[Run]:
    """Stretches with equal numbers of cues. Each begins where a command's trial and its rebound have just ended."""
    cued = [trial for trial in run.trials if trial.label < len(task.commands)]
    firsts = sorted(set(np.linspace(0, len(cued), n_pieces + 1).round().astype(int)) - {0, len(cued)})
    cuts_s = [min(cued[first - 1].end_s + REBOUND_S, cued[first].start_s) for first in firsts]
    if not cuts_s:
        return [run]
    return [run.crop(*span_s) for span_s in pairwise([0.0, *cuts_s, run.recording.duration_s])]


def _deal(pieces: Sequence[Run], fold_of: Sequence[int], unit: Unit) -> list[Fold]:
    return [
        Fold(
            train=tuple(piece for piece, number in zip(pieces, fold_of, strict=True) if number != fold),
            test=tuple(piece for piece, number in zip(pieces, fold_of, strict=True) if number == fold),
            unit=unit,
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


def people_of(names: Sequence[str]) -> list[str] | None:
    """The person of each file, if every path names one and they are not all the same."""
    people = []
    for name in names:
        parts = PurePath(name.casefold()).parts[-_NEAREST_PARTS:]
        # A folder's person comes first: inside it, s1.edf and s2.edf are sessions.
        found = next(filter(None, map(_PERSON.match, reversed(parts[:-1]))), None) or _PERSON.search(
            "".join(parts[-1:])
        )
        if found is None:
            return None
        people.append((found[1] or found[2]).lstrip("0"))
    return people if len(set(people)) > 1 else None
