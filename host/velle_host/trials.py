"""Finds a task's trials in a recording, and the model's windows in a trial."""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from velle_host.recording import Event, Recording
from velle_shared.bundle import Task
from velle_shared.core.stage import STEP_S
from velle_shared.decision.turns import Span
from velle_shared.filtering.resample import DELAY_S
from velle_shared.quality.gaps import longest_gap

# An event shorter than this is a trigger pulse, and says nothing of its trial's length.
SHORTEST_EVENT_S = 0.25
# The shortest imagery period in common use, so it stays inside the trial of most recordings.
ASSUMED_TRIAL_S = (0.0, 3.0)
# Files round their marks to a sample, or to a hundredth of a second.
_ROUNDING_S = 0.02
# An unnamed event that comes sooner than this after a trial marks its end, or the rest after it.
_END_MARK_S = 0.5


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
        return Run(self.recording.pick(electrodes), self.trials)


def find_trials(recording: Recording, task: Task, commands: Sequence[str] = ()) -> tuple[Trial, ...]:
    """The trials of commands and of rest, in order.

    One with less than half of it recorded is left out, and so is one that lies wholly in a stretch marked bad.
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
        if start_s >= 0 and (start_s + end_s) / 2 < recording.duration_s:
            next_cue_s = unnamed_s[bisect(unnamed_s, end_s + _END_MARK_S)]
            trials.add(Trial(start_s, min(end_s, recording.duration_s), label, next_cue_s))
    breaks_s = lasting_breaks(recording)
    trials = {trial for trial in trials if not _is_marked_bad(trial, breaks_s)}
    return tuple(sorted(trials, key=lambda trial: (trial.start_s, trial.label)))


def lasting_breaks(recording: Recording) -> tuple[tuple[float, float], ...]:
    """The joins, the stretches marked bad, and the gaps on every electrode that are too long to bridge.

    Other lost samples are the signal path's to judge, as they are on the device.
    """
    if not recording.breaks_s:
        return ()
    rate_hz, lost = recording.rate_hz, np.isnan(recording.samples_uv)
    n_lost = np.r_[0, np.cumsum(lost.any(axis=0))]
    firsts, ends = np.rint(np.array(recording.breaks_s) * rate_hz).clip(0, lost.shape[1]).astype(int).T
    only_lost = (ends > firsts) & (n_lost[ends] - n_lost[firsts] == ends - firsts)
    gaps = np.flatnonzero(np.diff(lost.all(axis=0), prepend=False, append=False)).reshape(-1, 2)
    long_s = gaps[gaps[:, 1] - gaps[:, 0] > longest_gap(rate_hz)] / rate_hz
    return tuple(sorted({*compress(recording.breaks_s, ~only_lost), *map(tuple, long_s.tolist())}))


def _is_marked_bad(trial: Trial, breaks_s: Sequence[tuple[float, float]]) -> bool:
    reached_s = trial.start_s
    for begin_s, end_s in sorted(breaks_s):
        if begin_s <= reached_s + _ROUNDING_S:
            reached_s = max(reached_s, end_s)
    return reached_s >= trial.end_s - _ROUNDING_S and reached_s > trial.start_s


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
                joins_s[bisect(joins_s, trial.end_s - _ROUNDING_S)],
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
