"""Scores every motor imagery decoder on protocols P, D and F, beside CSP + LDA and pyRiemann. Needs `VELLE_DATA`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from msgspec import Struct
from scipy.special import expit, softmax
from tqdm import tqdm

from tools.build_start import fair_options, start_without
from tools.decoding_peers import PEERS, peer_accuracy
from tools.protocols import P_PEOPLE, Split, physionet_runs, protocol_d, protocol_f, protocol_p
from tools.results_cache import cached
from velle_host.decoders import DECODERS, DEFAULT_DECODER, find_decoder
from velle_host.decoders.job import MOTOR_IMAGERY
from velle_host.decoders.quantize import keras
from velle_host.metrics.forced_choice import score_choices
from velle_host.metrics.replay import replay
from velle_host.readers import read_recording
from velle_host.recordings.trials import Run, find_trials
from velle_host.training import fit
from velle_host.training.plan import Plan
from velle_host.training.prepare import prepare
from velle_shared.bundle import Task
from velle_shared.decision.turns import Slots, TurnFeatures
from velle_shared.pipeline import Predict

BASELINE = "tangent-gp"
# The trainer cleans another person's run only once for as long as it is given the same object.
_other_runs: dict[tuple[Path, tuple[str, ...]], Run] = {}
# Cleaning takes half of a fit, and is the same for every row.
_cleaned: dict[tuple[Any, ...], Any] = {}


@dataclass(frozen=True)
class Row:
    options: Mapping[str, Any] = field(default_factory=dict)
    constants: Mapping[str, Any] = field(default_factory=dict)
    """What to put in the place of a part of the default decoder."""
    pretraining: str = ""
    """Where set, the pretraining is done again with those parts in place, and kept under this name."""
    others: bool = False
    with_float: bool = False


class MeanOverTime(keras.layers.Layer):  # type: ignore[misc]
    """Stands in the LSTM's place. It has idle weights of an LSTM's shapes, and the gain of cells that never turn."""

    def __init__(self, units: int, unroll: bool, **options: Any) -> None:
        super().__init__(**options)
        self.units = units

    def build(self, input_shape: Sequence[int]) -> None:
        for shape in ((self.units, 4 * self.units), (self.units, 4 * self.units), (4 * self.units,)):
            self.add_weight(shape=shape, initializer="zeros")

    def call(self, maps: Any) -> Any:
        return keras.ops.mean(maps, axis=1) * float(maps.shape[1] * expit(1) ** 2)


def _without_rebound() -> dict[str, Any]:
    process, kept = TurnFeatures.process, np.array([1.0, 1, 1, 0, 0])

    def cut(*given: Any) -> Slots:
        slots = process(*given)
        return slots._replace(inputs=kept[:, None] * slots.inputs, shares=kept * slots.shares)

    return {"velle_shared.decision.turns.TurnFeatures.process": cut}


PARTS = {
    "with a mean over time in the LSTM's place": Row(constants={"keras.layers.LSTM": MeanOverTime}, pretraining="mean"),
    "with no pretraining": Row({"start": False}),
    "with no fine-tuning": Row({"settings": {"updates": 0}}),
    "without the rebound": Row(constants=_without_rebound()),
}


class Result(Struct, frozen=True):
    accuracy: float
    float_accuracy: float | None = None
    model_bytes: int | None = None


def decoder_rows() -> dict[str, Row]:
    """Decoders for motor imagery are those on its signal path that leave out the start of a trial."""
    rows = {DEFAULT_DECODER: Row(with_float=True), f"{DEFAULT_DECODER} --others": Row(others=True)}
    for name in DECODERS:
        decoder = find_decoder(name)
        if name not in rows and decoder.signal(250) == MOTOR_IMAGERY and decoder.skip_s > 0:
            rows[name] = Row({"decoder": name})
    return rows | dict.fromkeys(PEERS, Row())


def measure(name: str, row: Row, split: Split, share_cleaning: bool = False) -> Result:
    """One fit on the training runs. The held-out folds are skipped, as they serve only the gate."""
    with ExitStack() as stack:
        for constant, value in row.constants.items():
            stack.enter_context(patch(constant, value))
        return _measure(name, row, split, share_cleaning)


def _measure(name: str, row: Row, split: Split, share_cleaning: bool) -> Result:
    options = replace(split.options, **row.options)
    if row.pretraining:
        options = replace(
            options, start=start_without(split.person if split.person in P_PEOPLE else "", row.pretraining)
        )
    else:
        options = fair_options(replace(split, options=options))
    runs, plan = prepare([read_recording(path) for path in split.train], options)
    read = partial(_read_run, electrodes=runs[0].recording.channels, task=plan.task)
    tests = [read(path) for path in split.test]
    if name in PEERS:
        return Result(peer_accuracy(name, runs, tests, plan.task))
    if row.others:
        paths = [path for person in P_PEOPLE if person != split.person for path in physionet_runs(person)]
        electrodes = runs[0].recording.channels
        _other_runs.update({(path, electrodes): read(path) for path in paths if (path, electrodes) not in _other_runs})
        plan = replace(plan, others=tuple(_other_runs[path, electrodes] for path in paths))
    clean = fit._clean

    def clean_once(given: Sequence[Run], plan: Plan, *path: Any) -> Any:
        key = (plan.cleaner, plan.signal, *((run.recording.name, run.recording.channels) for run in given))
        if key not in _cleaned:
            _cleaned[key] = clean(given, plan, *path)
        return _cleaned[key]

    with ExitStack() as stack:
        if share_cleaning:
            stack.enter_context(patch.object(fit, "_clean", clean_once))
        bundle, fitted = fit.fit_bundle(runs, plan)

        def accuracy(predict: Predict | None) -> float:
            return score_choices([replay(bundle, run, None, predict) for run in tests], plan.task)[0].accuracy

        exact = fitted.float_turn_logits if row.with_float else None
        unquantized = accuracy(lambda slots: softmax(exact(slots[None])[0])) if exact else None
        return Result(accuracy(None), unquantized, bundle.model_bytes)


def _read_run(path: Path, electrodes: Sequence[str], task: Task) -> Run:
    recording = read_recording(path).pick(electrodes)
    return Run(recording, find_trials(recording, task))


def print_row(name: str, results: Mapping[str, Sequence[Result]], unquantized: bool = False) -> None:
    def scores(results: Sequence[Result]) -> list[float]:
        return [100 * ((result.float_accuracy or 0) if unquantized else result.accuracy) for result in results]

    by_person = [np.mean(scores(results[person])) for person in P_PEOPLE]
    error = np.std(by_person, ddof=1) / np.sqrt(len(by_person))
    others = " | ".join(f"{np.mean(scores(results[name])):.1f}" if results[name] else "" for name in "DF")
    size = results[P_PEOPLE[0]][0].model_bytes
    model = f"{size / 1000:.0f} kB" if size and not unquantized else ""
    print(f"| {name} | {np.mean(by_person):.1f} ± {error:.1f} | {others} | {model} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help="the rows to measure (default: all)")
    parser.add_argument("--parts", action="store_true", help="take the default decoder's parts out, one at a time")
    parser.add_argument("--cache", type=Path, help="a folder that keeps each result, to resume from")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    rows = (
        {DEFAULT_DECODER: Row(with_float=True), **PARTS, BASELINE: Row({"decoder": BASELINE})}
        if args.parts
        else decoder_rows()
    )
    if unknown := set(args.rows) - set(rows):
        parser.error(f"no row {', '.join(sorted(unknown))}; choose from: {', '.join(rows)}")
    physionet = [(split.person, split) for split in protocol_p()]
    others = [(name, split) for name, splits in (("D", protocol_d()), ("F", protocol_f())) for split in splits]
    print("| Decoder | P | D | F | Model on P |\n|---|---|---|---|---|")
    for name in args.rows or rows:
        row = rows[name]
        results: dict[str, list[Result]] = {group: [] for group in (*P_PEOPLE, "D", "F")}
        for group, split in tqdm(physionet if row.others else physionet + others, name, leave=False, disable=None):
            result = cached(args.cache, f"{name} {split.name}", Result, partial(measure, name, row, split, True))
            results[group].append(result)
        print_row(name, results)
        if row.with_float:
            print_row(f"{name}, before quantizing", results, unquantized=True)


if __name__ == "__main__":
    main()
