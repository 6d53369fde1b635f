"""Scores a bundle on recordings that it was not trained on."""

import logging
from collections.abc import Mapping, Sequence

from msgspec import Struct, structs

from velle_device.core.model import run_self_test
from velle_host.decoders.imagery.start import start_saw
from velle_host.evaluation.predictions import (
    PersonScore,
    Prediction,
    find_origins,
    name_apart,
    predict_trials,
    score_people,
)
from velle_host.metrics.forced_choice import bits_per_min, kappa, score_choices
from velle_host.metrics.replay import Trace, replay_all
from velle_host.metrics.self_paced import SelfPaced, score_self_paced
from velle_host.metrics.talking import Talking, expect_talking
from velle_host.recordings.fingerprint import check_distinct, find_seen
from velle_host.recordings.recording import Recording, find_bad_electrodes, view_of
from velle_host.recordings.trials import (
    Run,
    count_marked_trials,
    event_labels,
    find_trials,
    relabel,
    with_recorders_labels,
)
from velle_shared.bundle import Bundle, Task
from velle_shared.bundle.flicker import on_electrodes
from velle_shared.core.errors import VelleError, unknown
from velle_shared.pipeline import Command

log = logging.getLogger(__name__)


class Evaluation(Struct, frozen=True, omit_defaults=True):
    """A bundle's scores on a set of recordings, as `velle evaluate --json` prints them."""

    verdict: str
    accuracy: float
    """One forced choice among the commands for each trial, rest left out."""
    interval: tuple[float, float]
    n_trials: int
    chance: float
    p_value: float
    kappa: float
    classes: tuple[str, ...]
    confusion: list[list[int]]
    """A row for each cue and a column for each choice, in the order of `classes`. A lone command adds one for rest."""
    commands: tuple[Command, ...]
    """What the device would have sent, recording after recording, each timed from its own start."""
    self_paced: SelfPaced | None = None
    bits_per_min: float | None = None
    seen: tuple[str, ...] = ()
    """The recordings that the bundle was trained or pretrained on. With any, no figure here is a fair one."""
    talking: Talking | None = None
    """What to expect of talking by turns, simulated from these trials."""
    trials: tuple[Prediction, ...] = ()
    """The choice in each trial that `accuracy` counts."""
    people: tuple[PersonScore, ...] = ()
    """The score of each person that the files' names tell of."""
    confused: tuple[tuple[str, str], ...] = ()

    @property
    def self_paced_sentence(self) -> str:
        assert self.self_paced is not None
        return (
            f"Left to itself, the device gave the right command in {self.self_paced.hit_rate:.0%} of trials and a "
            f"wrong one in {self.self_paced.wrong_rate:.0%},\n"
            f"with {self.self_paced.false_per_min:.1f} false commands a minute between trials."
        )


def evaluation_runs(
    bundle: Bundle,
    recordings: Sequence[Recording],
    events: Mapping[str, str] | None = None,
    rest: Sequence[str] = (),
    trial_s: tuple[float, float] | None = None,
    allow_seen: bool = False,
    events_in: Mapping[str, Mapping[str, str]] | None = None,
) -> list[Run]:
    """Finds the bundle's trials in each recording. The event names default to those of its training."""
    if not recordings:
        raise VelleError("Give at least one recording.")
    task = bundle.task
    if events_in:
        recordings, events = relabel(recordings, events or task.events, events_in, rest or task.rest)
    task = _renamed_task(task, event_labels(recordings), events, rest, trial_s)
    runs = []
    for recording in name_apart(recordings):
        picked = view_of(recording, on_electrodes(bundle, recording.channels).electrodes or recording.channels)
        if not allow_seen and find_seen(picked, bundle.trained_on) is not None:
            raise VelleError(
                f"This bundle was trained on {recording.name}, or on some of its signal, so a score on it would be "
                "too good. Use another recording, or give --allow-seen."
            )
        if not any(event.label in task.events for event in recording.events):
            raise VelleError(
                f"{recording.name} has none of the events {', '.join(events or bundle.task.events)}. Say with --events "
                f"which of its own cue {', '.join(bundle.task.commands)}: {', '.join(event_labels([recording]))}."
            )
        for name, fault in find_bad_electrodes(picked).items():
            # A device knows nothing of a file's marks, and the score is the device's.
            outcome = "needs it all the same" if name in picked.marked_bad else "goes on without it where it can"
            log.warning("%s is bad (%s) in %s, and the model %s.", name, fault, recording.name, outcome)
        if n_marked := count_marked_trials(picked, task):
            log.warning(
                "Not scoring %d of the trials in %s: marked as rejected or bad, or lost.", n_marked, picked.name
            )
        runs.append(Run(picked, find_trials(picked, task, bundle.task.commands)))
    # A trial that counted twice would narrow the interval for nothing.
    check_distinct([run.recording for run in runs])
    return runs


def _renamed_task(
    task: Task,
    labels: Sequence[str],
    events: Mapping[str, str] | None,
    rest: Sequence[str],
    trial_s: tuple[float, float] | None,
) -> Task:
    for label in (*(events or ()), *rest):
        if label not in labels:
            raise unknown("event", label, labels)
    for command in (events or {}).values():
        if command not in task.commands:
            raise unknown("command in this bundle called", command, task.commands)
    own = with_recorders_labels(task)
    resting = tuple(label for label in rest or own.rest if label not in (events or ()))
    cues = events or {label: command for label, command in own.events.items() if label not in resting}
    return structs.replace(task, events=dict(cues), rest=resting, trial_s=trial_s or task.trial_s)


def evaluate_runs(bundle: Bundle, runs: Sequence[Run]) -> tuple[Evaluation, list[Trace]]:
    """Replays the runs as the device would. The verdict says so if the bundle has seen any of them."""
    run_self_test(bundle, "The bundle")
    traces = replay_all(bundle, runs)
    evaluation = structs.replace(summarise(traces, bundle.task), talking=expect_talking(traces, bundle.task))
    trials = predict_trials(traces, find_origins(runs), bundle.task)
    evaluation = structs.replace(evaluation, trials=trials, people=score_people(trials, bundle.task.commands))
    recordings = [run.recording for run in runs]
    trained_on = [one for one in recordings if find_seen(one, bundle.trained_on) is not None]
    if seen := tuple(one.name for one in recordings if one in trained_on or start_saw(one, bundle.start_saw)):
        how = "trained" if trained_on else "pretrained"
        words = (
            f"This is not a fair score, for the bundle was {how} on {', '.join(seen)}: {evaluation.accuracy:.0%} "
            f"right in {evaluation.n_trials} trials. Expect less in use."
        )
        evaluation = structs.replace(evaluation, verdict=words, seen=seen)
    return evaluation, traces


def summarise(traces: Sequence[Trace], task: Task) -> Evaluation:
    """The scores of the forced choice, and of the gate where the task has rest."""
    if not any(trial.label < len(task.commands) for trace in traces for trial in trace.trials):
        raise VelleError("No trial lies inside the recordings. Check --trial, and the events' times.")
    scores, confusion = score_choices(traces, task)
    return Evaluation(
        **structs.asdict(scores),
        kappa=kappa(scores, confusion),
        classes=task.commands,
        confusion=confusion.tolist(),
        commands=tuple(command for trace in traces for command in trace.commands),
        self_paced=score_self_paced(traces, task) if task.rest else None,
        bits_per_min=bits_per_min(scores.accuracy, traces, task),
    )
