"""Builds the pretrained weights and `builtin:hands` from `physionet-motor/`. Needs `VELLE_DATA`.

It first builds both without each person in turn. Those give the score that `builtin:hands` carries, and the benchmarks
use them, so that nobody is scored by a model that saw them. They are kept in `VELLE_STARTS`, or else in `build/starts`:
empty that folder after a change to the decoder.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from msgspec import structs
from pyriemann.geometry.base import invsqrtm
from tqdm import tqdm

from tools.pretraining import (
    FILTER,
    Person,
    cold_stage,
    everyone,
    imagined_runs,
    level,
    pooled,
    pretrain,
    read_person,
    runs_of,
    turn_network,
)
from tools.protocols import MOTOR_STRIP, P_CHANNELS, P_PEOPLE, Split
from velle_host.decoders.cnn_lstm.network import Weights, build, logits
from velle_host.decoders.imagery.examples import levelling
from velle_host.decoders.imagery.start import BUILTIN_PRETRAINED, Pretrained, encode_pretrained, load_pretrained
from velle_host.decoders.imagery.transfer import remember
from velle_host.decoders.imagery.turns import calibration, ranging
from velle_host.decoders.job import MOTOR_IMAGERY, Fitted
from velle_host.decoders.networks.stored import fitted_network
from velle_host.metrics.forced_choice import score_choices
from velle_host.metrics.replay import regate, replay
from velle_host.metrics.self_paced import score_self_paced
from velle_host.recordings.fingerprint import fingerprint
from velle_host.simulation.wearer import simulate_run
from velle_host.training.fit import with_gate
from velle_host.training.gate_fit import fit_gate
from velle_host.training.options import DEFAULT_FALSE_PER_MIN, TrainOptions
from velle_shared.bundle import Bundle, SelfTest, Task, load_bundle, save_bundle
from velle_shared.bundle.archive import BUILTIN_FOLDER
from velle_shared.core.files import write_atomic
from velle_shared.core.stage import Array, Layout, Stage
from velle_shared.decision.gate import GateSettings
from velle_shared.decision.turns import N_SLOTS

CREDIT = (
    "Contains information from the EEG Motor Movement/Imagery Dataset (Schalk et al. 2004, on PhysioNet), "
    "which is made available under the Open Data Commons Attribution License 1.0."
)
_NAMED = Task({"left": "left", "right": "right"}, ("rest",))
_CALIBRATION_FOLDS = 4


def pretrain_on(names: Sequence[str]) -> Pretrained:
    montages = tuple(
        pretrain([read_person(name, electrodes) for name in names], electrodes)
        for electrodes in (P_CHANNELS, MOTOR_STRIP)
    )
    saw = {name: text for person in names for name, text in _fingerprints(person).items()}
    return Pretrained(montages, tuple(saw), tuple(saw.values()), CREDIT)


@cache
def _fingerprints(person: str) -> dict[str, str]:
    # Every montage that can read a hand has C3.
    return {name: fingerprint(run.recording.pick(["C3"])) for name, run in runs_of(person).items()}


def build_hands(names: Sequence[str], weights: Pretrained) -> Bundle:
    """The pretrained networks that these people gave, as they are but for the scale of their logits."""
    people, montage, pretrained = (
        [read_person(name, P_CHANNELS) for name in names],
        weights.montages[0],
        weights.carried_to(P_CHANNELS),
    )
    assert pretrained is not None
    step = _step(people, Weights(*pretrained.step_network), montage.step_covariance)
    fitted = step.with_turn(_turn(people, Weights(*pretrained.turn_network), montage.turn_covariance))
    simulated = simulate_run(1, seed=0).pick(P_CHANNELS)
    bundle = Bundle(
        electrodes=P_CHANNELS,
        task=_NAMED,
        signal=MOTOR_IMAGERY,
        filter_sections=FILTER,
        # DMD needs the wearer's own baseline.
        cleaner=Stage("none"),
        features=fitted.features,
        decoder="cnn-lstm",
        model=fitted.tflite,
        gate=GateSettings(thresholds=(1e9, 1e9)),
        self_test=SelfTest(simulated.rate_hz, simulated.crop(0, 4).samples_uv.astype(np.float32), np.empty(0)),
        turn=fitted.turn,
        keras_file=fitted.keras_file,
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


def _step(people: Sequence[Person], network: Weights, covariance: Array) -> Fitted:
    first, summary = people[0].bands, pooled(people)
    arrays = {name: np.median([one.bands.arrays[name] for one in people], axis=0) for name in ("centre", "floor_uv")}
    # A floor that suits PhysioNet's amplitudes would drown a quieter amplifier's.
    arrays |= {"whitener": invsqrtm(covariance.astype(float)), "floor_uv": arrays["floor_uv"] / 30}
    stage = Stage(first.name, {**first.settings, "head_start_s": 0.0}, {**first.arrays, **arrays})
    stage = remember(stage, replace(summary, means=0 * summary.means), np.arange(len(P_CHANNELS)))
    inputs, labels = (np.concatenate([getattr(one.crops, name) for one in people]) for name in ("inputs", "labels"))
    network = network.for_inputs_times(level(inputs))
    network = network.then(*levelling(logits(network, inputs), labels, 2))
    return fitted_network(stage, build(network, inputs.shape[1]), inputs)


def _turn(people: Sequence[Person], network: Weights, covariance: Array) -> Fitted:
    """Its odds are calibrated on people whom networks like it were pretrained without."""
    typical = np.vstack([one.cold_slots[one.imagined] for one in people])
    scores, signs = [], []
    for fold in range(_CALIBRATION_FOLDS):
        tested = people[fold::_CALIBRATION_FOLDS]
        without_them = turn_network([one for one in people if one not in tested], P_CHANNELS)
        slots = np.vstack([one.cold_slots[one.imagined] for one in tested])
        scores.append(logits(without_them, slots / level(typical)) @ (1, -1))
        signs += [one.signs[one.imagined] for one in tested]
    slope = calibration(np.concatenate(scores), np.concatenate(signs))
    stage = cold_stage(covariance.astype(float), Layout(len(P_CHANNELS), MOTOR_IMAGERY.rate_hz))
    network = network.for_inputs_times(level(typical)).then(slope * np.eye(2))
    return fitted_network(stage, build(network, N_SLOTS), ranging(typical))


def start_without(person: str, variant: str = "") -> Path:
    """The pretrained weights that never saw this person. They are built once, and kept, each `variant` apart."""
    path = Path(os.environ.get("VELLE_STARTS") or "build/starts") / variant / f"start-without-{person}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomic(path, encode_pretrained(pretrain_on([name for name in everyone() if name != person])))
    return path


def without(person: str) -> tuple[Path, Path]:
    """Those weights, and the ready model that is made of them."""
    start = start_without(person)
    hands = start.with_name(f"hands-without-{person}.velle")
    if not hands.exists():
        save_bundle(build_hands([name for name in everyone() if name != person], load_pretrained(start)), hands)
    return start, hands


def fair_options(split: Split) -> TrainOptions:
    """The split's options, with pretrained weights that never saw its person."""
    seen = split.options.start and split.person in P_PEOPLE
    return replace(split.options, start=start_without(split.person)) if seen else split.options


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
    write_atomic(BUILTIN_PRETRAINED, encode_pretrained(pretrain_on(everyone())))
    BUILTIN_FOLDER.mkdir(exist_ok=True)
    scored = replace(
        build_hands(everyone(), load_pretrained(BUILTIN_PRETRAINED)), scores=structs.replace(scores, verdict=verdict)
    )
    save_bundle(scored, BUILTIN_FOLDER / "hands.velle")
    print(verdict)


if __name__ == "__main__":
    main()
