"""Scores what `velle train` and `velle evaluate` give on protocol P, and `builtin:hands` on P0. Needs `VELLE_DATA`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from msgspec import Struct
from tqdm import tqdm

from tools.build_start import fair_options, without
from tools.protocols import P_OPTIONS, Split, protocol_p
from tools.results_cache import cached
from velle_host.decoders import DEFAULT_DECODER
from velle_host.evaluation.evaluate import evaluate_runs, evaluation_runs
from velle_host.metrics.replay import Trace, regate
from velle_host.metrics.self_paced import SelfPaced, idle_steps, score_self_paced
from velle_host.readers import read_recording
from velle_host.training.fit import with_gate
from velle_host.training.gate_fit import fit_gate
from velle_host.training.options import DEFAULT_FALSE_PER_MIN
from velle_host.training.trainer import run_training
from velle_shared.bundle import Bundle, load_bundle, save_bundle

BUDGETS = (0.5, DEFAULT_FALSE_PER_MIN, 2.0)


class AtBudget(Struct, frozen=True):
    accuracy: float
    cued: SelfPaced
    unbroken_false_per_min: float
    odds: list[tuple[float, bool]]
    """For each turn, the probability given to the likelier command, and whether that was right."""


class Result(Struct, frozen=True):
    budgets: list[AtBudget]
    builtin: AtBudget
    training_cpu_s: float


def measure(split: Split, decoder: str, folder: Path | None) -> Result:
    options, began = replace(fair_options(split), decoder=decoder), time.process_time()
    training = run_training([read_recording(path) for path in split.train], options)
    training_cpu_s = time.process_time() - began
    if folder and decoder == DEFAULT_DECODER:
        save_bundle(training.bundle, trained_path(folder, split))
    gates = [fit_gate(training.held_out, training.bundle.task, budget) for budget in BUDGETS]
    budgets = [_score(with_gate(training.bundle, gate), split) for gate in gates]
    return Result(budgets, _score(load_bundle(without(split.person)[1]), split), training_cpu_s)


def trained_path(folder: Path, split: Split) -> Path:
    return folder / f"{split.name}.velle"


def _score(bundle: Bundle, split: Split) -> AtBudget:
    runs = evaluation_runs(bundle, [read_recording(path) for path in split.test], P_OPTIONS.events, P_OPTIONS.rest)
    evaluation, traces = evaluate_runs(bundle, runs)
    if evaluation.seen or evaluation.self_paced is None:
        raise SystemExit(evaluation.verdict)
    odds = [
        (float(np.exp(turn.log_odds.max())), bool(turn.log_odds.argmax() == trial.label))
        for trace in traces
        for trial, turn in trace.turns.items()
    ]
    return AtBudget(evaluation.accuracy, evaluation.self_paced, _in_unbroken_rest(traces, bundle), odds)


def _in_unbroken_rest(traces: Sequence[Trace], bundle: Bundle) -> float:
    """False commands a minute when the predictions between the trials are joined end to end."""
    rest = np.concatenate([trace.probabilities[idle_steps(trace, bundle.task) & trace.ready] for trace in traces])
    joined = Trace(rest, np.ones(len(rest), dtype=bool), (), traces[0].window_steps, ())
    return score_self_paced([regate(joined, bundle.gate, bundle.task)], bundle.task).false_per_min


def print_row(name: str, results: Sequence[AtBudget]) -> None:
    cued = [result.cued for result in results]
    hits, wrong, false = np.mean([(one.hit_rate, one.wrong_rate, one.false_per_min) for one in cued], axis=0)
    latency_s = np.median([one.median_latency_s for one in cued if one.median_latency_s is not None])
    unbroken = np.mean([result.unbroken_false_per_min for result in results])
    accuracy = np.mean([result.accuracy for result in results])
    print(f"| {name} | {accuracy:.1%} | {hits:.1%} | {wrong:.1%} | {false:.2f} | {unbroken:.1f} | {latency_s:.1f} s |")


def print_calibration(name: str, results: Sequence[AtBudget]) -> None:
    said, right = np.array([pair for result in results for pair in result.odds]).T
    bins = np.digitize(said, (0.65, 0.85))
    parts = (f"{said[bins == one].mean():.0%} sure, {right[bins == one].mean():.0%} right" for one in np.unique(bins))
    print(f"{name}: {'; '.join(parts)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps each result, to resume from")
    parser.add_argument("--decoder", default=DEFAULT_DECODER, help="tangent-gp is the baseline")
    args = parser.parse_args()
    splits = protocol_p()
    results = [
        cached(
            args.cache, f"gate {args.decoder} {split.name}", Result, partial(measure, split, args.decoder, args.cache)
        )
        for split in tqdm(splits, leave=False, disable=None)
    ]
    print("| Model | Accuracy | Hits | Wrong | False a minute | The same in unbroken rest | Cue to hit |")
    print("|---|---|---|---|---|---|---|")
    for number, budget in enumerate(BUDGETS):
        print_row(f"Trained, budget {budget:g}", [result.budgets[number] for result in results])
    print_row("builtin:hands", [result.builtin for result in results])
    print()
    print_calibration("Trained", [result.budgets[0] for result in results])
    print_calibration("builtin:hands", [result.builtin for result in results])
    times_s = [result.training_cpu_s for result in results]
    print(f"\nTraining: {times_s[0]:.0f} s of CPU with TensorFlow's import, then {np.median(times_s):.1f} s.")


if __name__ == "__main__":
    main()
