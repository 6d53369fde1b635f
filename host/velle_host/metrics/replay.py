"""Plays a run through a bundle, as the device would."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from velle_device.core.model import Model
from velle_host.recordings.trials import Run, Trial, lasting_breaks, turn_spans
from velle_shared.bundle import Bundle, Task
from velle_shared.core.stage import STEP_S, Array, Mask
from velle_shared.decision.gate import Gate, GateSettings
from velle_shared.decision.turns import Reading
from velle_shared.features import make_features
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


def replay(bundle: Bundle, run: Run, predict: Predict | None = None, predict_turn: Predict | None = None) -> Trace:
    """`predict` and `predict_turn` stand in for the bundle's own models, to compare the two."""
    recording = run.pick(bundle.electrodes or run.recording.channels).recording
    check_rate(recording.rate_hz, bundle.signal.needs_hz, recording.name)
    predict_turn = predict_turn or (Model(bundle.turn.model) if bundle.turn else None)
    pipeline = Pipeline(bundle, recording.rate_hz, predict or Model(bundle.model), predict_turn, recording.rail_uv)
    coming = ((step.probabilities, step.ready, step.command) for step in pipeline.push(recording.samples_uv))
    steps: list[tuple[Array, bool, Command | None]] = []
    turns, breaks_s = {}, lasting_breaks(run.recording)
    if pipeline.turns:
        spans = turn_spans(run.trials, len(bundle.task.commands), breaks_s)
        for trial in sorted(spans, key=lambda trial: spans[trial].n_steps):
            steps += islice(coming, max(spans[trial].n_steps - len(steps), 0))
            turns[trial] = pipeline.turns.read(spans[trial])
    steps += coming
    return Trace(
        probabilities=np.array([probabilities for probabilities, _, _ in steps]).reshape(
            len(steps), len(bundle.task.classes)
        ),
        ready=np.array([ready for _, ready, _ in steps], dtype=bool),
        commands=tuple(command for _, _, command in steps if command),
        window_steps=make_features(bundle.features, bundle.layout).window_steps,
        trials=run.trials,
        breaks_s=breaks_s,
        turns=turns,
    )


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
