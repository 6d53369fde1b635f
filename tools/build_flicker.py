"""Builds `builtin:flicker` from the eight people of `flicker/`, and prints the weights that `ssvep` trains with.

    python -m tools.build_flicker

Three numbers are fitted: a weight for each harmonic, and a bias. `VELLE_DATA` names the folder of recordings.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from tools.protocols import data_folder
from velle_host.cleaners.filter_design import design_filter
from velle_host.decoders.job import CleanRun, Job
from velle_host.decoders.quantize import quantize
from velle_host.decoders.ssvep import SIGNAL, SKIP_S, learn_patterns, logits, typical_inputs
from velle_host.readers import read_recording
from velle_host.recordings.trials import Run, Trial
from velle_host.simulation.wearer import OCCIPUT, simulate_run
from velle_host.training.fit import clean_run, with_gate
from velle_shared.bundle import Bundle, SelfTest, Task, save_bundle
from velle_shared.bundle.archive import BUILTIN_FOLDER
from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage
from velle_shared.decision.gate import GateSettings
from velle_shared.features.ssvep import N_HARMONICS, Ssvep, SsvepSettings

COMMANDS = ("13Hz", "17Hz", "21Hz")
TASK = Task(dict(zip(COMMANDS, COMMANDS, strict=True)), ("rest",), skip_s=SKIP_S)
CREDIT = "Its three weights were fitted to the SSVEP recordings of Kalunga, Chevallier and others (CC0)."
_SETTINGS, _LAYOUT = SsvepSettings((13.0, 17.0, 21.0)), Layout(len(OCCIPUT), SIGNAL.rate_hz)
_SECTIONS = design_filter(SIGNAL.band_hz, SIGNAL.rate_hz)
# A turn is read again and again as it goes on, so the weights must suit short windows and long.
_READ_AT_S = (2.5, 3.25, 4.0, 4.875)
# Odds of 30 to 1 against rest, for half a second.
_THRESHOLD_LOG_ODDS = 3.4


def people() -> list[str]:
    return sorted(folder.name for folder in (data_folder() / "flicker").iterdir())


def runs_of(person: str) -> list[Path]:
    return sorted((data_folder() / "flicker" / person).glob("*.edf"))


@cache
def _cleaned(path: Path) -> CleanRun:
    recording = read_recording(path).pick(OCCIPUT)
    cued = (event for event in recording.events if event.label in TASK.classes)
    trials = (Trial(one.onset_s, one.onset_s + one.duration_s, TASK.classes.index(one.label)) for one in cued)
    return clean_run(Run(recording, tuple(trials)), _LAYOUT, _SECTIONS, Stage("none"))


def _read_trials(run: CleanRun, stage: Stage) -> Iterator[tuple[Array, int]]:
    features = Ssvep(stage, _LAYOUT)
    due = {round((one.start_s + at_s) * STEPS_PER_S): (at_s, one.label) for one in run.trials for at_s in _READ_AT_S}
    for number, step_uv in enumerate(np.split(run.samples_uv, len(run.trusted), axis=1), 1):
        features.process(step_uv, bool(run.trusted[number - 1]))
        if number in due:
            yield features.read(round((due[number][0] - SKIP_S) * STEPS_PER_S)), due[number][1]


@cache
def examples(person: str, with_patterns: bool = False) -> list[tuple[Array, int]]:
    """With patterns, each run is read by those of the person's other one."""
    runs = [_cleaned(path) for path in runs_of(person)]
    found: list[tuple[Array, int]] = []
    for run, other in zip(runs, runs[::-1], strict=True):
        job = Job([other], TASK, _LAYOUT, OCCIPUT, _SETTINGS.window_steps / STEPS_PER_S, 0)
        arrays = {"patterns": learn_patterns(job, _SETTINGS)} if with_patterns else {}
        found += _read_trials(run, Stage.of("ssvep", _SETTINGS, **arrays))
    return found


def fit_weights(persons: Sequence[str], with_patterns: bool = False) -> list[float]:
    inputs, labels = map(
        np.array, zip(*(one for person in persons for one in examples(person, with_patterns)), strict=True)
    )

    def loss(weights: Array) -> float:
        every = np.column_stack([inputs @ weights[:-1] + weights[-1], np.zeros(len(inputs))])
        return -float(log_softmax(every, axis=1)[np.arange(len(labels)), labels].mean())

    return minimize(loss, np.zeros(inputs.shape[2] + 1)).x.round(2).tolist()


def build(persons: Sequence[str]) -> Bundle:
    weights = fit_weights(persons)
    gate = GateSettings((_THRESHOLD_LOG_ODDS - weights[-1],) * len(COMMANDS), rest_level=weights[-1])
    run = simulate_run(1, seed=0, cues=["17Hz"], trial_s=3.0, rest_s=0.5, electrodes=OCCIPUT)
    bundle = Bundle(
        electrodes=OCCIPUT,
        task=TASK,
        signal=SIGNAL,
        filter_sections=_SECTIONS,
        cleaner=Stage("none"),
        features=Stage.of("ssvep", _SETTINGS),
        decoder="ssvep",
        paradigm="flicker",
        model=quantize(lambda batch: logits(batch, weights), typical_inputs(len(COMMANDS), N_HARMONICS)),
        gate=gate,
        self_test=SelfTest(run.rate_hz, run.samples_uv.astype(np.float32), np.empty(0)),
        credit=CREDIT,
    )
    return with_gate(bundle, gate)


if __name__ == "__main__":
    save_bundle(build(people()), BUILTIN_FOLDER / "flicker.velle")
    print(f"Built in: {fit_weights(people())}. With a wearer's patterns: {fit_weights(people(), True)}.")
