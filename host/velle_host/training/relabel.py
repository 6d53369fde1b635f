"""Gives events one meaning, where a label means different things in different files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath

from velle_host.recording import Recording
from velle_shared.bundle.contents import REST
from velle_shared.errors import VelleError, unknown

Events = Mapping[str, str]


def relabel(
    recordings: Sequence[Recording], events: Events | None, events_in: Mapping[str, Events], rest: Sequence[str]
) -> tuple[list[Recording], dict[str, str]]:
    """The recordings with each cue called by its command, and the events that then name those commands.

    A bundle made so holds no file's own labels, and so can never read one in the wrong sense by default.
    """
    for part, meanings in events_in.items():
        named = [recording for recording in recordings if _is_named(recording, part)]
        if not named:
            names = ", ".join(PurePath(recording.name).name for recording in recordings)
            raise VelleError(f"No recording has {part!r} in its name. Give --events-in a part of one of: {names}.")
        labels = sorted({event.label for recording in named for event in recording.events})
        for label in meanings:
            if label not in labels:
                raise unknown(f"event in {named[0].name} called", label, labels)
    renamed = [_rename(recording, _meanings(recording, events, events_in), rest) for recording in recordings]
    present = {event.label for recording in renamed for event in recording.events}
    commands = (command for meanings in (events or {}, *events_in.values()) for command in meanings.values())
    return renamed, {command: command for command in commands if command in present}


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
