"""Scores the commands that the gate let through, as a wearer would meet them."""

from collections.abc import Sequence
from statistics import median

import numpy as np
from msgspec import Struct

from velle_host.metrics.replay import Trace
from velle_host.recordings.trials import Trial
from velle_shared.bundle import Task
from velle_shared.core.stage import STEP_S, Mask
from velle_shared.pipeline import Command

# A command this long after a trial's end still answers its cue.
GRACE_S = 1.0


class SelfPaced(Struct, frozen=True):
    """How the gate's commands answered the cues, when the device was not told of them."""

    hit_rate: float
    """The share of trials whose first command is the cued one."""
    wrong_rate: float
    """The share of trials whose first command is another one."""
    false_per_min: float
    """Commands at any other time, per minute of that time."""
    median_latency_s: float | None
    """From cue to hit."""


def answers(commands: Sequence[Command], trials: Sequence[Trial], task: Task) -> list[tuple[Trial, Command | None]]:
    """Each cued trial with the first command that came in its time."""
    return [
        (
            trial,
            next((c for c in commands if trial.start_s + task.react_s <= c.t <= trial.end_s + GRACE_S), None),
        )
        for trial in trials
        if trial.label < len(task.commands)
    ]


def answer_steps(trace: Trace, task: Task) -> list[tuple[int, slice]]:
    """Each cued trial's command, with the steps at which a command would answer it."""
    times_s = np.arange(1, len(trace.ready) + 1) * STEP_S
    return [
        (
            trial.label,
            slice(
                int(times_s.searchsorted(trial.start_s + task.react_s)),
                int(times_s.searchsorted(trial.end_s + GRACE_S, "right")),
            ),
        )
        for trial in trace.trials
        if trial.label < len(task.commands)
    ]


def idle_steps(trace: Trace, task: Task) -> Mask:
    """The steps at which a command would answer no cue. A break may hide a cue that was withdrawn."""
    times_s = np.arange(1, len(trace.ready) + 1) * STEP_S
    idle = np.ones(len(times_s), dtype=bool)
    for begin_s, end_s in trace.breaks_s:
        idle &= (times_s <= begin_s) | (times_s > end_s)
    for _, steps in answer_steps(trace, task):
        idle[steps] = False
    return idle


def score_self_paced(traces: Sequence[Trace], task: Task) -> SelfPaced:
    """What the gate sent by itself: hits and wrong commands in trials, and false ones in the idle time."""
    latencies_s = []
    n_trials = n_wrong = n_false = n_idle = 0
    for trace in traces:
        for trial, command in answers(trace.commands, trace.trials, task):
            n_trials += 1
            if command and command.label == task.commands[trial.label]:
                latencies_s.append(command.t - trial.start_s)
            elif command:
                n_wrong += 1
        idle = idle_steps(trace, task)
        n_idle += int(idle.sum())
        n_false += sum(bool(idle[round(command.t / STEP_S) - 1]) for command in trace.commands)
    return SelfPaced(
        hit_rate=len(latencies_s) / max(n_trials, 1),
        wrong_rate=n_wrong / max(n_trials, 1),
        false_per_min=n_false / (max(n_idle, 1) * STEP_S / 60),
        median_latency_s=median(latencies_s) if latencies_s else None,
    )
