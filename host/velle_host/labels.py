"""What the labels of a recording's events mean, for training and for scoring alike."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

from msgspec import structs

from velle_host.recording import Recording
from velle_shared.bundle.contents import REST, Task
from velle_shared.core.errors import VelleError, unknown

log = logging.getLogger(__name__)

Events = Mapping[str, str]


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


def relabel(
    recordings: Sequence[Recording], events: Events | None, events_in: Mapping[str, Events], rest: Sequence[str]
) -> tuple[list[Recording], dict[str, str]]:
    """The recordings with each cue called by its command, and the events that then name those commands.

    A bundle made so holds no file's own labels, and so can never read one in the wrong sense by default.
    """
    _check_parts(recordings, events_in)
    used = [_meanings(recording, events, events_in) for recording in recordings]
    commands = (
        name for meanings in (events or {}, *events_in.values()) if meanings in used for name in meanings.values()
    )
    renamed = [_rename(recording, meanings, rest) for recording, meanings in zip(recordings, used, strict=True)]
    return renamed, {command: command for command in commands}


def _check_parts(recordings: Sequence[Recording], events_in: Mapping[str, Events]) -> None:
    unused = []
    for part, meanings in events_in.items():
        named = [recording for recording in recordings if _is_named(recording, part)]
        labels = sorted({event.label for recording in named for event in recording.events})
        if not named:
            unused.append(repr(part))
        elif not set(meanings) & set(labels):
            raise unknown(f"event in {named[0].name} called", next(iter(meanings), ""), labels)
    if len(unused) == len(events_in):
        names = ", ".join(PurePath(recording.name).name for recording in recordings)
        raise VelleError(f"No recording has {' or '.join(unused)} in its name. Give --events-in a part of: {names}.")
    # The same flags serve training and then the test, which have different files. But it may be a slip.
    if unused:
        log.warning("No recording has %s of --events-in in its name.", " or ".join(unused))


def _is_named(recording: Recording, part: str) -> bool:
    path = PurePath(recording.name)
    return part in (path.as_posix() if "/" in part else path.name)


def _meanings(recording: Recording, events: Events | None, events_in: Mapping[str, Events]) -> Events:
    found = [meanings for part, meanings in events_in.items() if _is_named(recording, part)]
    if any(meanings != found[0] for meanings in found):
        raise VelleError(f"Two of the --events-in name {recording.name}. Make each part of a name longer.")
    if found:
        return found[0]
    if events is None:
        raise VelleError(f"No --events-in names {recording.name}. Say with --events what its events cue.")
    return events


def _rename(recording: Recording, meanings: Events, rest: Sequence[str]) -> Recording:
    for label in meanings:
        if label in rest:
            raise VelleError(f"The event {label!r} is both a command and rest. Take it out of one of them.")
    known = {*meanings, *meanings.values(), *rest}
    kept = (event for event in recording.events if event.label in known or event.label.casefold() == REST)
    return replace(
        recording, events=tuple(replace(event, label=meanings.get(event.label, event.label)) for event in kept)
    )
