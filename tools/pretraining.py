"""Pretrains left against right hand on `physionet-motor/`: `cnn-lstm`'s two networks, and `tangent-gp`'s weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tools.protocols import MOTOR_STRIP, P_RUNS, data_folder
from velle_host.cleaners.filter_design import design_filter
from velle_host.decoders.cnn_lstm.batches import step_batches, turn_batches
from velle_host.decoders.cnn_lstm.network import Pulls, Weights, descend, fresh, side_by_side
from velle_host.decoders.cnn_lstm.tuning import EFFORT, GAIN, SIDE, STEP, TURN
from velle_host.decoders.crops import Crops, make_crops
from velle_host.decoders.imagery.examples import WINDOW_S
from velle_host.decoders.imagery.front import BANDS_HZ, fit_bands
from velle_host.decoders.imagery.prior import mirrored, place_prior
from velle_host.decoders.imagery.start import Montage
from velle_host.decoders.imagery.summary import Summary, summarise
from velle_host.decoders.imagery.turns import TURN_BANDS_HZ, Turns, cued_slots, read_turns, turn_stage
from velle_host.decoders.job import MOTOR_IMAGERY, Job
from velle_host.decoders.networks.trainer import KernelPrior
from velle_host.decoders.tangent_gp.turns import times_prior
from velle_host.readers import read_recording
from velle_host.recordings.trials import Run, find_trials
from velle_host.training.fit import clean_run
from velle_shared.bundle import Task
from velle_shared.core.stage import Array, Layout, Stage
from velle_shared.decision.turns import N_SLOTS, TurnSettings

FILTER = design_filter(MOTOR_IMAGERY.band_hz, MOTOR_IMAGERY.rate_hz)
_LABELLED = Task({"T1": "left", "T2": "right"}, ("T0",))
# The pulls toward zero, for each electrode. On P0, halving or doubling one moves the accuracy by about a point.
_LINEAR_PULL, _TURN_PULL, _STEP_PULL = 1.0, 0.2, 0.25
_OTHER_PULLS = 0.1
_RATE, _TURN_UPDATES, _STEP_UPDATES = 0.01, 400, 200
_REBOUND_CUT = 0.1


@dataclass(frozen=True, eq=False)
class Person:
    """One person's trials on one montage, aligned to that person."""

    slots: Array
    """Less this person's mean."""
    cold_slots: Array
    """As `builtin:hands` reads them, which knows no mean, and aligns itself anew in each run."""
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
def read_person(person: str, electrodes: tuple[str, ...]) -> Person:
    layout, rows = Layout(len(electrodes), MOTOR_IMAGERY.rate_hz), np.arange(len(electrodes))
    names = sorted(runs_of(person), key=_is_imagined)
    runs = [clean_run(runs_of(person)[name].pick(electrodes), layout, FILTER, Stage("none")) for name in names]
    imagined = [run for name, run in zip(names, runs, strict=True) if _is_imagined(name)]
    (_, moving), (stage, imagining) = (read_turns(some, layout, rows, 2) for some in (runs[: -len(imagined)], imagined))
    cold = cold_stage(stage.arrays["reference_uv2"], layout)
    job = Job(runs, _LABELLED, layout, electrodes, WINDOW_S, 0)
    bands = fit_bands(job, runs, rows)
    crops = make_crops(job, bands, every=4)
    return Person(
        slots=np.vstack([moving.slots, imagining.slots]),
        cold_slots=np.array([slots.inputs for slots, _ in cued_slots(runs, cold, layout, 2)]),
        signs=1.0 - 2 * np.append(moving.labels, imagining.labels),
        imagined=np.repeat([False, True], [len(moving.labels), len(imagining.labels)]),
        turn_covariance=stage.arrays["reference_uv2"],
        bands=bands,
        crops=crops,
        summary=summarise(crops, 3),
    )


def cold_stage(reference_uv2: Array, layout: Layout) -> Stage:
    settings = TurnSettings(TURN_BANDS_HZ, tuple(range(layout.n_channels)), head_start_s=0.0)
    return turn_stage(reference_uv2, layout, settings)


def imagined_runs(person: str) -> list[Run]:
    return [run for name, run in runs_of(person).items() if _is_imagined(name)]


def pretrain(people: Sequence[Person], electrodes: tuple[str, ...]) -> Montage:
    def stored(network: Weights) -> tuple[Array, ...]:
        kernels = _as_matrices(network.convolution.T, len(electrodes))
        return kernels, *(part.astype(np.float32) for part in network[1:])

    return Montage(
        electrodes,
        _as_matrices(_linear_turn(people, electrodes), len(electrodes)),
        _as_matrices(_linear_step(pooled(people), electrodes), len(electrodes)),
        _usual([one.turn_covariance for one in people]).astype(np.float32),
        _usual([np.linalg.matrix_power(one.bands.arrays["whitener"], -2) for one in people]).astype(np.float32),
        stored(turn_network(people, electrodes)),
        stored(_step_network(people, electrodes)),
    )


def level(inputs: Array) -> float:
    return float(np.sqrt(np.mean(inputs**2)))


def turn_network(people: Sequence[Person], electrodes: Sequence[str]) -> Weights:
    """For inputs of unit `level`. A mirror image of each turn is one of the other hand."""
    rng = np.random.default_rng(0)
    slots = np.vstack([one.cold_slots / level(one.cold_slots) for one in people])
    labels = np.concatenate([one.signs < 0 for one in people]).astype(np.intp)
    turns = Turns(
        np.vstack([slots, mirrored(slots, electrodes)]), np.append(labels, 1 - labels), np.ones(2 * len(slots))
    )
    first = fresh(slots.shape[2], TURN.angles, GAIN * SIDE[:2], rng)
    prior = KernelPrior(_places(electrodes, 0.0, TURN.n_bands)[None], np.ones((1, first.n_cells)))
    pulls = Pulls(_TURN_PULL * len(electrodes) * GAIN**2, _OTHER_PULLS, _OTHER_PULLS)
    return descend(first, N_SLOTS, turn_batches(turns, 2, rng, _REBOUND_CUT), _RATE, _TURN_UPDATES, pulls, prior)[0]


def _step_network(people: Sequence[Person], electrodes: Sequence[str]) -> Weights:
    """Cells for the side, which read what is opposite on the two sides of the head, and cells for effort."""
    rng = np.random.default_rng(0)
    crops = [replace(one.crops, inputs=one.crops.inputs / level(one.crops.inputs)) for one in people]
    crops += [Crops(mirrored(one.inputs, electrodes), np.array([1, 0, 2])[one.labels], one.trials) for one in crops]
    both = Crops(
        np.vstack([one.inputs for one in crops]),
        np.concatenate([one.labels for one in crops]),
        np.concatenate([one.trials + 1000 * number for number, one in enumerate(crops)]),
    )
    _, n_steps, n_features = both.inputs.shape
    gain = GAIN / n_steps
    first = side_by_side([fresh(n_features, STEP.angles, gain * read_out, rng) for read_out in (SIDE, EFFORT)])
    places = np.array([_places(electrodes, alike, STEP.n_bands) for alike in (0.0, 1.0)])
    prior = KernelPrior(places, np.repeat(np.eye(2), first.n_cells // 2, axis=1))
    pulls = Pulls(_STEP_PULL * len(electrodes) * gain**2, _OTHER_PULLS)
    batches = step_batches(both, np.zeros((3, n_features)), 1.0, rng)
    return descend(first, n_steps, batches, _RATE, _STEP_UPDATES, pulls, prior)[0]


def _places(electrodes: Sequence[str], alike: float, n_bands: int) -> Array:
    return np.kron(np.eye(n_bands), place_prior(electrodes, alike, 0.5, 1.5))


def _linear_turn(people: Sequence[Person], electrodes: Sequence[str]) -> Array:
    """Ridge regression on what differs between the two sides of the head."""
    slots, signs = np.vstack([one.slots for one in people]), np.concatenate([one.signs for one in people])
    spread = times_prior(slots, _places(electrodes, 0.0, 1))
    penalty = _LINEAR_PULL * len(electrodes) * len(slots) * np.mean(slots**2)
    duals = np.linalg.solve(slots.reshape(len(slots), -1) @ spread.T + penalty * np.eye(len(slots)), signs)
    return (duals @ spread).reshape(slots.shape[1:])


def pooled(people: Sequence[Person]) -> Summary:
    means, noise = (np.mean([getattr(one.summary, name) for one in people], axis=0) for name in ("means", "noise"))
    return Summary(means, np.zeros(3), noise)


def _linear_step(summary: Summary, electrodes: Sequence[str]) -> Array:
    """`(2, features)`: left against right from what is opposite on the two sides, and effort from what is alike."""
    left, right, rest = summary.means
    ridge = _LINEAR_PULL * len(electrodes) * np.trace(summary.noise) / len(rest) * np.eye(len(rest))
    weights = []
    for contrast, alike in (((left - right) / 2, 0.0), ((left + right) / 2 - rest, 1.0)):
        prior = _places(electrodes, alike, len(BANDS_HZ))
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
