"""A score taken apart: the choice in each trial, and the score of each person."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from scipy.special import softmax
from scipy.stats import binomtest

from velle_host.metrics.detection import found_trials
from velle_host.metrics.forced_choice import kappa, score_confusion, trial_evidence
from velle_host.metrics.replay import Trace
from velle_host.metrics.self_paced import answer_steps
from velle_host.recordings.recording import Recording
from velle_host.recordings.trials import Run, Trial
from velle_host.training.folds import Fold, people_of
from velle_shared.bundle import Task
from velle_shared.bundle.contents import REST

_WEARER = "wearer"


class Prediction(Struct, frozen=True, omit_defaults=True):
    """The forced choice in one cued trial."""

    person: str
    recording: str
    start_s: float
    """From the start of the whole recording."""
    end_s: float
    cue: str
    choice: str
    probabilities: tuple[float, ...]
    """One for each command. A lone command's is against rest, at its height in the trial."""
    fold: int | None = None
    """In a comparison, the fold that held this trial out, from 1."""


class PersonScore(Struct, frozen=True):
    """One person's forced choices. A lone command's chance is measured on everyone's rest, so it has none here."""

    person: str
    n_trials: int
    n_right: int
    accuracy: float
    interval: tuple[float, float]
    chance: float | None = None
    p_value: float | None = None
    kappa: float | None = None


class Origin(NamedTuple):
    """Where a replayed run came from."""

    person: str
    whole: Run
    offset_s: float = 0.0
    fold: int | None = None


def name_apart(recordings: Sequence[Recording]) -> list[Recording]:
    """Numbers the recordings that share a name, so that a table can tell them apart."""
    counts, named = Counter[str](), []
    for recording in recordings:
        counts[recording.name] += 1
        number = counts[recording.name]
        named.append(recording if number == 1 else replace(recording, name=f"{recording.name} ({number})"))
    return named


def find_origins(runs: Sequence[Run], folds: Sequence[Fold] = ()) -> list[Origin]:
    """Of each run, or with `folds`, of each run that they hold out. The runs must have different names."""
    names = [run.recording.name for run in runs]
    people = people_of(names)
    if people is None and folds and folds[0].unit == "person":
        people = names
    # `people_of` answers only where there are several, so a lone person is found beside a made-up one.
    people = people or people_of([*names, "sub-nobody"]) or [_WEARER] * len(runs)
    origins = [Origin(person, run) for person, run in zip(people, runs, strict=False)]
    if not folds:
        return origins
    # The stretches of a recording are dealt to the folds in order of time.
    coming, held_out = dict(zip(names, origins, strict=True)), []
    for number, fold in enumerate(folds, 1):
        for piece in fold.test:
            origin = coming[piece.recording.name]
            held_out.append(origin._replace(fold=number))
            coming[piece.recording.name] = origin._replace(offset_s=origin.offset_s + piece.recording.duration_s)
    return held_out


def predict_trials(traces: Sequence[Trace], origins: Sequence[Origin], task: Task) -> tuple[Prediction, ...]:
    """The very choices that `score_choices` counts."""
    cued = [
        (origin, trial)
        for trace, origin in zip(traces, origins, strict=True)
        for trial in trace.trials
        if trial.label < len(task.commands)
    ]
    choices = _detections(traces, task) if len(task.commands) == 1 else _choices(traces, task)
    predictions = []
    for (origin, trial), (choice, probabilities) in zip(cued, choices, strict=True):
        whole = _uncut(trial, origin)
        predictions.append(
            Prediction(
                person=_encodable(origin.person),
                recording=_encodable(origin.whole.recording.name),
                start_s=round(float(whole.start_s), 6),
                end_s=round(float(whole.end_s), 6),
                cue=task.commands[trial.label],
                choice=choice,
                probabilities=tuple(float(f"{one:.6g}") for one in probabilities),
                fold=origin.fold,
            )
        )
    return tuple(predictions)


def _choices(traces: Sequence[Trace], task: Task) -> Iterator[tuple[str, list[float]]]:
    for trace in traces:
        for trial in trace.trials:
            if trial.label < len(task.commands):
                evidence = trial_evidence(trace, trial, task)
                yield task.commands[evidence.argmax()], softmax(evidence).tolist()


def _detections(traces: Sequence[Trace], task: Task) -> Iterator[tuple[str, list[float]]]:
    """A lone command is found or not, and its probability is that of its strongest step."""
    peaks = [
        trace.probabilities[steps, 0][trace.ready[steps]].max(initial=0.0)
        for trace in traces
        for _, steps in answer_steps(trace, task)
    ]
    for found, peak in zip(found_trials(traces, task), peaks, strict=True):
        yield task.commands[0] if found else REST, [float(peak)]


def _uncut(trial: Trial, origin: Origin) -> Trial:
    """The trial with the times that it has in its whole recording."""
    middle_s = origin.offset_s + (trial.start_s + trial.end_s) / 2
    alike = (one for one in origin.whole.trials if one.label == trial.label)
    return min(alike, key=lambda one: abs((one.start_s + one.end_s) / 2 - middle_s))


def _encodable(name: str) -> str:
    """A file's name may hold bytes that are not UTF-8, which JSON can't."""
    return name.encode(errors="replace").decode()


def score_people(predictions: Sequence[Prediction], commands: Sequence[str]) -> tuple[PersonScore, ...]:
    """One score for each person, in the order in which they first appear."""
    people = dict.fromkeys(one.person for one in predictions)
    return tuple(_score([one for one in predictions if one.person == person], commands) for person in people)


def _score(own: Sequence[Prediction], commands: Sequence[str]) -> PersonScore:
    n_right = sum(one.choice == one.cue for one in own)
    counts = (own[0].person, len(own), n_right, n_right / len(own))
    if len(commands) == 1:
        low, high = map(float, binomtest(n_right, len(own)).proportion_ci(method="exact"))
        return PersonScore(*counts, (low, high))
    pairs = Counter((one.cue, one.choice) for one in own)
    confusion = np.array([[pairs[cue, choice] for choice in commands] for cue in commands])
    scores = score_confusion(confusion)
    return PersonScore(*counts, scores.interval, scores.chance, scores.p_value, kappa(scores, confusion))
