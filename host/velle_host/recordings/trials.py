"""From a recording's events to a task's trials, and from a trial to the model's windows."""

import logging
import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import PurePath

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from velle_host.recordings.recording import ROUNDING_S, Event, Recording, view_of
from velle_shared.bundle.contents import REST, Task
from velle_shared.core.errors import VelleError, unknown
from velle_shared.core.stage import STEP_S
from velle_shared.decision.turns import Span
from velle_shared.filtering.resample import DELAY_S
from velle_shared.quality.gaps import longest_gap

log = logging.getLogger(__name__)

Events = Mapping[str, str]

# An event shorter than this is a trigger pulse, and says nothing of its trial's length.
SHORTEST_EVENT_S = 0.25
# The shortest imagery period in common use, so it stays inside the trial of most recordings.
ASSUMED_TRIAL_S = (0.0, 3.0)
# An unnamed event that comes sooner than this after a trial marks its end, or the rest after it.
_END_MARK_S = 0.5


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


@dataclass(frozen=True)
class Trial:
    """A stretch of a recording in which one class was cued."""

    start_s: float
    end_s: float
    label: int
    """An index into `Task.classes`."""
    next_cue_s: float = field(default=math.inf, compare=False)
    """When an event that the task does not name next begins. It may be the cue of something else."""


@dataclass(frozen=True, eq=False)
class Run:
    """A recording with its trials."""

    recording: Recording
    trials: tuple[Trial, ...]

    def crop(self, start_s: float, end_s: float) -> "Run":
        """This stretch alone. A trial that crosses its edge goes, cut short, to the side that has its middle."""
        clipped = (
            Trial(
                max(trial.start_s, start_s) - start_s,
                min(trial.end_s, end_s) - start_s,
                trial.label,
                trial.next_cue_s - start_s,
            )
            for trial in self.trials
            if start_s <= (trial.start_s + trial.end_s) / 2 < end_s
        )
        trials = tuple(trial for trial in clipped if trial.end_s - trial.start_s >= SHORTEST_EVENT_S)
        return Run(self.recording.crop(start_s, end_s), trials)

    def pick(self, electrodes: Sequence[str]) -> "Run":
        """The same run where nothing would change, so that a long recording is not copied."""
        same = tuple(electrodes) == self.recording.channels
        return self if same else Run(view_of(self.recording, electrodes), self.trials)


def find_trials(recording: Recording, task: Task, commands: Sequence[str] = ()) -> tuple[Trial, ...]:
    """The trials of commands and of rest, in order.

    One with less than half of it recorded is left out, and so is one that the file rejects, or that lies wholly in
    a stretch marked bad.
    Labels count along `commands`, which are the task's own unless it only renames a bundle's events.
    """
    commands = commands or task.commands
    named = {*task.events, *task.rest}
    unnamed_s = [*sorted(event.onset_s for event in recording.events if event.label not in named), math.inf]
    trials = set()
    for event in recording.events:
        if event.label in task.events:
            label = commands.index(task.events[event.label])
        elif event.label in task.rest:
            label = len(commands)
        else:
            continue
        start_s, end_s = (event.onset_s + time_s for time_s in _span_s(event, task))
        if start_s >= 0 and (start_s + end_s) / 2 < recording.duration_s and not recording.is_rejected(event):
            next_cue_s = unnamed_s[bisect(unnamed_s, end_s + _END_MARK_S)]
            trials.add(Trial(start_s, min(end_s, recording.duration_s), label, next_cue_s))
    breaks_s = lasting_breaks(recording)
    trials = {trial for trial in trials if not _is_marked_bad(trial, breaks_s)}
    return tuple(sorted(trials, key=lambda trial: (trial.start_s, trial.label)))


def count_marked_trials(recording: Recording, task: Task) -> int:
    """How many trials `find_trials` leaves out as rejected, or as lying in a break."""
    unmarked = replace(recording, rejected_s=(), breaks_s=())
    return len(find_trials(unmarked, task)) - len(find_trials(recording, task))


def lasting_breaks(recording: Recording) -> tuple[tuple[float, float], ...]:
    """The joins, the stretches marked bad or rejected, and the gaps on every electrode that are too long to bridge.

    Other lost samples are the signal path's to judge, as they are on the device.
    """
    if not recording.breaks_s:
        return recording.rejected_s
    rate_hz, n_samples = recording.rate_hz, recording.samples_uv.shape[1]
    on_any, on_all = np.zeros(n_samples, dtype=bool), np.ones(n_samples, dtype=bool)
    for lost in map(np.isnan, recording.samples_uv):
        on_any |= lost
        on_all &= lost
    spans = np.rint(np.array(recording.breaks_s) * rate_hz).clip(0, n_samples).astype(int).tolist()
    only_lost = np.array([end > first and on_any[first:end].all() for first, end in spans])
    gaps = np.flatnonzero(np.diff(on_all, prepend=False, append=False)).reshape(-1, 2)
    long_s = gaps[gaps[:, 1] - gaps[:, 0] > longest_gap(rate_hz)] / rate_hz
    return tuple(
        sorted({*recording.rejected_s, *compress(recording.breaks_s, ~only_lost), *map(tuple, long_s.tolist())})
    )


def _is_marked_bad(trial: Trial, breaks_s: Sequence[tuple[float, float]]) -> bool:
    reached_s = trial.start_s
    for begin_s, end_s in sorted(breaks_s):
        if begin_s <= reached_s + ROUNDING_S:
            reached_s = max(reached_s, end_s)
    return reached_s >= trial.end_s - ROUNDING_S and reached_s > trial.start_s


def _span_s(event: Event, task: Task) -> tuple[float, float]:
    lasts = event.duration_s >= SHORTEST_EVENT_S
    if lasts and (task.trial_s is None or event.label in task.rest):
        return 0.0, event.duration_s
    return task.trial_s or ASSUMED_TRIAL_S


def turn_spans(trials: Sequence[Trial], n_commands: int, breaks_s: Sequence[tuple[float, float]]) -> dict[Trial, Span]:
    """Each cued trial as a turn, which ends at the next cue or at a break after it, such as a join."""
    cued = [trial for trial in trials if trial.label < n_commands]
    cues_s = [*sorted(trial.start_s for trial in cued), math.inf]
    joins_s = [*sorted(begin_s for begin_s, _ in breaks_s), math.inf]
    return {
        trial: Span(
            trial.start_s,
            trial.end_s,
            min(
                trial.next_cue_s,
                cues_s[bisect(cues_s, trial.start_s)],
                joins_s[bisect(joins_s, trial.end_s - ROUNDING_S)],
            ),
            breaks_s,
        )
        for trial in cued
    }


def trial_steps(
    trial: Trial, skip_s: float, window_steps: int, n_steps: int, breaks_s: Sequence[tuple[float, float]] = ()
) -> NDArray[np.intp]:
    """The steps whose whole window lies in the trial, after its first `skip_s`, and touches no break."""
    first = math.ceil((trial.start_s + skip_s + DELAY_S) / STEP_S - 1e-6) + window_steps - 1
    steps = np.arange(first, min(math.floor((trial.end_s + DELAY_S) / STEP_S + 1e-6), n_steps))
    for begin_s, end_s in breaks_s:
        ends_s = (steps + 1) * STEP_S - DELAY_S
        steps = steps[(ends_s <= begin_s + 1e-6) | (ends_s - window_steps * STEP_S >= end_s - 1e-6)]
    return steps
