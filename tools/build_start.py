"""Builds the built-in start and `builtin:hands` from `physionet-motor/`. Needs `VELLE_DATA`.

It first builds both without each person in turn. Those give the score that `builtin:hands` carries, and the benchmarks
use them, so that nobody is scored by a model that saw them. They are kept in `VELLE_STARTS`, or else in `build/starts`:
empty that folder after a change to the decoder.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from msgspec import structs
from pyriemann.geometry.base import invsqrtm
from tqdm import tqdm

from tools.protocols import MOTOR_STRIP, P_CHANNELS, P_PEOPLE, P_RUNS, data_folder
from velle_host.cleaners.filter_design import design_filter
from velle_host.decoders.cnn_lstm import DECODER, Settings, step_model, turn_model
from velle_host.decoders.crops import Crops, make_crops
from velle_host.decoders.imagery.front import BANDS_HZ, fit_bands
from velle_host.decoders.imagery.linear import Summary, summarise
from velle_host.decoders.imagery.prior import place_prior
from velle_host.decoders.imagery.start import BUILTIN_START, Montage, Start, encode_start
from velle_host.decoders.imagery.transfer import remember
from velle_host.decoders.job import MOTOR_IMAGERY, Job
from velle_host.decoders.tangent_gp.turns import TURN_BANDS_HZ, calibration, read_turns, times_prior, turn_stage
from velle_host.metrics.forced_choice import score_choices
from velle_host.metrics.replay import regate, replay
from velle_host.metrics.self_paced import score_self_paced
from velle_host.readers import read_recording
from velle_host.recordings.fingerprint import fingerprint
from velle_host.recordings.trials import Run, find_trials
from velle_host.simulation.wearer import simulate_run
from velle_host.training.fit import clean_run, with_gate
from velle_host.training.gate_fit import fit_gate
from velle_host.training.options import DEFAULT_FALSE_PER_MIN
from velle_shared.bundle import Bundle, SelfTest, Task, load_bundle, save_bundle
from velle_shared.bundle.archive import BUILTIN_FOLDER
from velle_shared.core.files import write_atomic
from velle_shared.core.stage import Array, Layout, Stage
from velle_shared.decision.gate import GateSettings
from velle_shared.decision.turns import TurnSettings

CREDIT = (
    "Contains information from the EEG Motor Movement/Imagery Dataset (Schalk et al. 2004, on PhysioNet), "
    "which is made available under the Open Data Commons Attribution License 1.0."
)
_LABELLED = Task({"T1": "left", "T2": "right"}, ("T0",))
_NAMED = Task({"left": "left", "right": "right"}, ("rest",))
_FILTER = design_filter(MOTOR_IMAGERY.band_hz, MOTOR_IMAGERY.rate_hz)
# In multiples of the features' mean variance, for each electrode.
_PENALTY = 1.0


@dataclass(frozen=True, eq=False)
class Person:
    """One person's trials on one montage, aligned to that person."""

    slots: Array
    signs: Array
    """1 for left, and -1 for right."""
    imagined: np.ndarray
    turn_covariance: Array
    bands: Stage
    crops: Crops
    summary: Summary


@cache
def runs_of(person: str) -> dict[str, Run]:
    paths = sorted((data_folder() / "physionet-motor" / person).glob("*.edf"))
    recordings = {path.stem: read_recording(path).pick(MOTOR_STRIP) for path in paths}
    return {name: Run(recording, find_trials(recording, _LABELLED)) for name, recording in recordings.items()}


def everyone() -> list[str]:
    return sorted(folder.name for folder in (data_folder() / "physionet-motor").iterdir() if folder.is_dir())


def _is_imagined(name: str) -> bool:
    return int(name[-2:]) in P_RUNS


@cache
def _read(person: str, electrodes: tuple[str, ...]) -> Person:
    layout, rows = Layout(len(electrodes), MOTOR_IMAGERY.rate_hz), np.arange(len(electrodes))
    names = sorted(runs_of(person), key=_is_imagined)
    runs = [clean_run(runs_of(person)[name].pick(electrodes), layout, _FILTER, Stage("none")) for name in names]
    imagined = [run for name, run in zip(names, runs, strict=True) if _is_imagined(name)]
    (_, moving), (stage, imagining) = (read_turns(some, layout, rows, 2) for some in (runs[: -len(imagined)], imagined))
    job = Job(runs, _LABELLED, layout, electrodes, DECODER.window_s, 0)
    bands = fit_bands(job, runs, rows)
    crops = make_crops(job, bands, every=4)
    return Person(
        slots=np.vstack([moving.slots, imagining.slots]),
        signs=1.0 - 2 * np.append(moving.labels, imagining.labels),
        imagined=np.repeat([False, True], [len(moving.labels), len(imagining.labels)]),
        turn_covariance=stage.arrays["reference_uv2"],
        bands=bands,
        crops=crops,
        summary=summarise(crops, 3),
    )


def _turn_fit(people: Sequence[Person], electrodes: Sequence[str]) -> tuple[Array, Array]:
    """Ridge regression on what differs between the two sides of the head. Also each turn's leave-one-out score."""
    slots, signs = np.vstack([one.slots for one in people]), np.concatenate([one.signs for one in people])
    spread = times_prior(slots, place_prior(electrodes, 0.0, 0.5, 1.5))
    penalty = _PENALTY * len(electrodes) * len(slots) * np.mean(slots**2)
    inverse = np.linalg.inv(slots.reshape(len(slots), -1) @ spread.T + penalty * np.eye(len(slots)))
    duals = inverse @ signs
    return (duals @ spread).reshape(slots.shape[1:]), signs - duals / inverse.diagonal()


def _pooled(people: Sequence[Person]) -> Summary:
    means, noise = (np.mean([getattr(one.summary, name) for one in people], axis=0) for name in ("means", "noise"))
    return Summary(means, np.zeros(3), noise)


def _step_fit(summary: Summary, electrodes: Sequence[str]) -> Array:
    """`(2, features)`: left against right from what is opposite on the two sides, and effort from what is alike."""
    left, right, rest = summary.means
    ridge = _PENALTY * len(electrodes) * np.trace(summary.noise) / len(rest) * np.eye(len(rest))
    weights = []
    for contrast, alike in (((left - right) / 2, 0.0), ((left + right) / 2 - rest, 1.0)):
        prior = np.kron(np.eye(len(BANDS_HZ)), place_prior(electrodes, alike, 0.5, 1.5))
        weights.append(np.linalg.solve(prior @ summary.noise + ridge, prior @ contrast))
    return np.array(weights)


def _as_matrices(weights: Array, n_electrodes: int) -> Array:
    first, second = np.triu_indices(n_electrodes)
    pairs = weights.reshape(len(weights), -1, len(first))
    matrices = np.zeros((*pairs.shape[:2], n_electrodes, n_electrodes), np.float32)
    matrices[..., first, second] = pairs / 2
    return matrices + matrices.swapaxes(2, 3)


def _usual(covariances: Sequence[Array]) -> Array:
    """The mean shape at the median power, with a floor."""
    powers = np.array([np.trace(one, axis1=1, axis2=2) / one.shape[1] for one in covariances])[..., None, None]
    return np.median(powers, axis=0) * (np.mean(covariances / powers, axis=0) + 0.01 * np.eye(covariances[0].shape[1]))


def _step_covariance(people: Sequence[Person]) -> Array:
    return _usual([np.linalg.matrix_power(one.bands.arrays["whitener"], -2) for one in people])


def build_start(names: Sequence[str]) -> Start:
    montages = []
    for electrodes in (P_CHANNELS, MOTOR_STRIP):
        people = [_read(name, electrodes) for name in names]
        montages.append(
            Montage(
                electrodes,
                _as_matrices(_turn_fit(people, electrodes)[0], len(electrodes)),
                _as_matrices(_step_fit(_pooled(people), electrodes), len(electrodes)),
                _usual([one.turn_covariance for one in people]).astype(np.float32),
                _step_covariance(people).astype(np.float32),
            )
        )
    saw = {name: text for person in names for name, text in _fingerprints(person).items()}
    return Start(tuple(montages), tuple(saw), tuple(saw.values()), CREDIT)


@cache
def _fingerprints(person: str) -> dict[str, str]:
    # Every montage that can read a hand has C3.
    return {name: fingerprint(run.recording.pick(["C3"])) for name, run in runs_of(person).items()}


def build_hands(names: Sequence[str]) -> Bundle:
    people, n_rows = [_read(name, P_CHANNELS) for name in names], len(P_CHANNELS)
    layout, summary = Layout(n_rows, MOTOR_IMAGERY.rate_hz), _pooled(people)
    sides, effort = _step_fit(summary, P_CHANNELS)
    inputs, labels = (np.concatenate([getattr(one.crops, name) for one in people]) for name in ("inputs", "labels"))
    trials = np.concatenate([one.crops.trials + 1000 * number for number, one in enumerate(people)])
    linear, settings = np.column_stack([sides, -sides, effort]), Settings(updates=0)
    fitted = step_model(_bands_stage(people, summary), linear, Crops(inputs, labels, trials), summary, 2, settings, 0)

    weights, held_out = _turn_fit(people, P_CHANNELS)
    imagined, signs = (np.concatenate([getattr(one, name) for one in people]) for name in ("imagined", "signs"))
    half = calibration(held_out[imagined], signs[imagined]) * weights / 2
    stage = turn_stage(
        _usual([one.turn_covariance for one in people]), layout, TurnSettings(TURN_BANDS_HZ, tuple(range(n_rows)), 0.0)
    )
    typical = np.vstack([one.slots[one.imagined] for one in people])
    turn, _ = turn_model(stage, np.stack([half, -half], axis=2), np.zeros(2), typical)

    simulated = simulate_run(1, seed=0).pick(P_CHANNELS)
    bundle = Bundle(
        electrodes=P_CHANNELS,
        task=_NAMED,
        signal=MOTOR_IMAGERY,
        filter_sections=_FILTER,
        # DMD needs the wearer's own baseline.
        cleaner=Stage("none"),
        features=fitted.features,
        decoder="cnn-lstm",
        model=fitted.tflite,
        gate=GateSettings(thresholds=(1e9, 1e9)),
        self_test=SelfTest(simulated.rate_hz, simulated.crop(0, 4).samples_uv.astype(np.float32), np.empty(0)),
        turn=turn,
        start_saw=tuple(name for person in names for name in runs_of(person)),
        credit=CREDIT,
    )
    # One run of each person is half an hour in all. So few weights learn nothing of one person's rest.
    traces = [replay(replace(bundle, turn=None), imagined_runs(person)[0]) for person in names]
    gate = fit_gate(traces, _NAMED, DEFAULT_FALSE_PER_MIN)
    # A crowd's noise has longer tails than the fit expects of one wearer, and here there is enough rest to count.
    while score_self_paced([regate(one, gate, _NAMED) for one in traces], _NAMED).false_per_min > DEFAULT_FALSE_PER_MIN:
        gate = structs.replace(gate, thresholds=tuple(1.03 * threshold for threshold in gate.thresholds))
    return with_gate(bundle, gate)


def _bands_stage(people: Sequence[Person], summary: Summary) -> Stage:
    first = people[0].bands
    arrays = {name: np.median([one.bands.arrays[name] for one in people], axis=0) for name in ("centre", "floor_uv")}
    # A floor that suits PhysioNet's amplitudes would drown a quieter amplifier's.
    arrays |= {"whitener": invsqrtm(_step_covariance(people)), "floor_uv": arrays["floor_uv"] / 30}
    stage = Stage(first.name, {**first.settings, "head_start_s": 0.0}, {**first.arrays, **arrays})
    return remember(stage, replace(summary, means=0 * summary.means), np.arange(len(P_CHANNELS)))


def imagined_runs(person: str) -> list[Run]:
    return [run for name, run in runs_of(person).items() if _is_imagined(name)]


def without(person: str) -> tuple[Path, Path]:
    """The start and the ready model that never saw this person. They are built once, and kept."""
    folder = Path(os.environ.get("VELLE_STARTS") or "build/starts")
    start, hands = folder / f"start-without-{person}.npz", folder / f"hands-without-{person}.velle"
    if not hands.exists():
        folder.mkdir(parents=True, exist_ok=True)
        others = [name for name in everyone() if name != person]
        write_atomic(start, encode_start(build_start(others)))
        save_bundle(build_hands(others), hands)
    return start, hands


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    traces = []
    for person in tqdm(P_PEOPLE, leave=False, disable=None):
        hands = load_bundle(without(person)[1])
        traces += [replay(hands, run) for run in imagined_runs(person)]
    scores = score_choices(traces, _NAMED)[0]
    verdict = (
        f"With no calibration, on {len(P_PEOPLE)} people who were each left out of its training, it was "
        f"{scores.accuracy:.0%} right in {scores.n_trials} trials (chance 50%). Some people get no control at all."
    )
    write_atomic(BUILTIN_START, encode_start(build_start(everyone())))
    BUILTIN_FOLDER.mkdir(exist_ok=True)
    scored = replace(build_hands(everyone()), scores=structs.replace(scores, verdict=verdict))
    save_bundle(scored, BUILTIN_FOLDER / "hands.velle")
    print(verdict)


if __name__ == "__main__":
    main()
