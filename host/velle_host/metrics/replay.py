"""Plays a run through a bundle, as the device would."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from velle_device.core.model import Model
from velle_host.recordings.progress import in_parts, track
from velle_host.recordings.trials import Run, Trial, lasting_breaks, turn_spans
from velle_shared.bundle import Bundle, Task
from velle_shared.bundle.flicker import on_electrodes
from velle_shared.core.stage import STEP_S, Array, Mask
from velle_shared.decision.gate import Gate, GateSettings
from velle_shared.decision.turns import Reading, TurnReader
from velle_shared.pipeline import Command, Pipeline, Predict, check_rate


@dataclass(frozen=True, eq=False)
class Trace:
    """What a bundle made of one run, step by step."""

    probabilities: Array
    """`(steps, classes)`."""
    ready: Mask
    commands: tuple[Command, ...]
    window_steps: int
    trials: tuple[Trial, ...]
    breaks_s: tuple[tuple[float, float], ...] = ()
    turns: Mapping[Trial, Reading] = field(default_factory=dict)
    """What the whole-turn read-out made of each cued trial, where the bundle has one."""
    paradigm: str = ""


def replay(bundle: Bundle, run: Run, predict: Predict | None = None, predict_turn: Predict | None = None) -> Trace:
    """`predict` and `predict_turn` stand in for the bundle's own models, to compare the two."""
    bundle = on_electrodes(bundle, run.recording.channels)
    recording = run.pick(bundle.electrodes or run.recording.channels).recording
    check_rate(recording.rate_hz, bundle.signal.needs_hz, recording.name)
    predict_turn = predict_turn or (Model(bundle.turn.model) if bundle.turn else None)
    pipeline = Pipeline(bundle, recording.rate_hz, predict or Model(bundle.model), predict_turn, recording.rail_uv)
    n_most = int(recording.duration_s / STEP_S) + 2
    probabilities, ready = np.empty((n_most, len(bundle.task.classes))), np.empty(n_most, dtype=bool)
    commands, turns, breaks_s = [], {}, lasting_breaks(run.recording)
    reader = pipeline.find(TurnReader)
    spans = turn_spans(run.trials, len(bundle.task.commands), breaks_s) if reader else {}
    due = deque(sorted(spans, key=lambda trial: spans[trial].n_steps))

    def read_turns(n_passed: float) -> None:
        while reader and due and spans[due[0]].n_steps <= n_passed:
            trial = due.popleft()
            turns[trial] = reader.read(spans[trial])

    n_steps = 0
    read_turns(n_steps)
    for step in track(pipeline.push(recording.samples_uv), n_most, "scoring"):
        probabilities[n_steps], ready[n_steps] = step.probabilities, step.ready
        n_steps += 1
        if step.command:
            commands.append(step.command)
        read_turns(n_steps)
    read_turns(math.inf)
    return Trace(
        probabilities=probabilities[:n_steps],
        ready=ready[:n_steps],
        commands=tuple(commands),
        window_steps=pipeline.window_steps if n_steps or bundle.electrodes else 1,
        trials=run.trials,
        breaks_s=breaks_s,
        turns=turns,
        paradigm=bundle.paradigm,
    )


def replay_all(bundle: Bundle, runs: Sequence[Run]) -> list[Trace]:
    return in_parts(lambda run: replay(bundle, run), runs, lambda run: run.recording.duration_s)


def regate(trace: Trace, settings: GateSettings, task: Task) -> Trace:
    """The trace with the commands that another gate would have given on the same predictions."""
    gate = Gate(settings)
    commands = []
    for number, (probabilities, ready) in enumerate(zip(trace.probabilities, trace.ready, strict=True), 1):
        if not ready:
            gate.shut()
        elif (fired := gate.process(probabilities)) is not None:
            commands.append(Command(number * STEP_S, task.commands[fired], round(gate.confidence, 3)))
    return replace(trace, commands=tuple(commands))
