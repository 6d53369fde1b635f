"""Decides from the options and the recordings' events what is to be learned."""

import logging
from collections.abc import Sequence

from msgspec import structs

from velle_host.decoders import DEFAULT_DECODER, find_decoder
from velle_host.recording import Recording
from velle_host.training.options import TrainOptions
from velle_host.trials import ASSUMED_TRIAL_S, SHORTEST_EVENT_S
from velle_shared.bundle.contents import REST, Task
from velle_shared.errors import VelleError, unknown

log = logging.getLogger(__name__)


def make_task(recordings: Sequence[Recording], options: TrainOptions) -> Task:
    labels = event_labels(recordings)
    rest = tuple(options.rest)
    if options.events is None:
        rest = rest or tuple(label for label in labels if label.casefold() == REST)
        events = {label: label for label in labels if label not in rest}
    else:
        events = dict(options.events)
    decoder = find_decoder(options.decoder or DEFAULT_DECODER)
    task = Task(events, rest, options.trial_s, decoder.skip_s, decoder.react_s)
    check_task(task, labels)
    cues = [event for recording in recordings for event in recording.events if event.label in events]
    if task.trial_s is None and any(cue.duration_s < SHORTEST_EVENT_S for cue in cues):
        log.warning(
            "The events have no duration, so each trial is taken as the %g s after its event. "
            "Give --trial START:END if that is wrong.",
            ASSUMED_TRIAL_S[1],
        )
    return task


def event_labels(recordings: Sequence[Recording]) -> list[str]:
    """Every label in the recordings. With none, there is nothing to learn or to score."""
    labels = sorted({event.label for recording in recordings for event in recording.events})
    if not labels:
        names = ", ".join(recording.name for recording in recordings)
        raise VelleError(f"There are no events in {names}. Use a recording with cued trials.")
    return labels


def with_recorders_labels(task: Task) -> Task:
    """The task, also knowing each class by its own name, which is how Velle's recorder labels a cue."""
    named = {command: command for command in task.commands if command not in task.rest}
    rest = tuple(dict.fromkeys((*task.rest, REST))) if task.rest and REST not in task.events else task.rest
    return structs.replace(task, events=named | task.events, rest=rest)


def check_task(task: Task, labels: Sequence[str]) -> None:
    for label in (*task.events, *task.rest):
        if label not in labels:
            raise unknown("event", label, labels)
        if label in task.events and label in task.rest:
            raise VelleError(f"The event {label!r} is both a command and rest. Take it out of one of them.")
    if task.rest and REST in task.commands:
        raise VelleError(f"A command can't be called {REST!r}. Give its event to --rest, or another name.")
    if len(task.classes) < 2 or not task.commands:
        raise VelleError(
            "A model needs two commands, or one and rest. "
            f"Name them with --events and --rest, from: {', '.join(labels)}."
        )
