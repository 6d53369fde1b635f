"""Trains the default bundle on each split of protocol P, and scores its commands. Needs `VELLE_DATA`."""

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

from tools.protocols import Split, protocol_p
from tools.results_cache import cached
from velle_host.readers import read_recording
from velle_host.scoring.evaluation import evaluation_runs
from velle_host.scoring.replay import Trace, regate, replay
from velle_host.scoring.self_paced import SelfPaced, idle_steps, score_self_paced
from velle_host.training.gate_fit import fit_gate
from velle_host.training.options import DEFAULT_FALSE_PER_MIN
from velle_host.training.trainer import run_training
from velle_shared.bundle import Bundle

BUDGETS = (0.5, DEFAULT_FALSE_PER_MIN, 2.0)


class AtBudget(Struct, frozen=True):
    cued: SelfPaced
    unbroken_false_per_min: float


class Result(Struct, frozen=True):
    budgets: list[AtBudget]
    training_cpu_s: float


def measure(split: Split) -> Result:
    began = time.process_time()
    training = run_training([read_recording(path) for path in split.train], split.options)
    training_cpu_s = time.process_time() - began
    runs = evaluation_runs(training.bundle, [read_recording(path) for path in split.test])
    budgets = []
    for budget in BUDGETS:
        bundle = replace(training.bundle, gate=fit_gate(training.held_out, training.bundle.task, budget))
        traces = [replay(bundle, run) for run in runs]
        budgets.append(AtBudget(score_self_paced(traces, bundle.task), _in_unbroken_rest(traces, bundle)))
    return Result(budgets, training_cpu_s)


def _in_unbroken_rest(traces: Sequence[Trace], bundle: Bundle) -> float:
    """False commands a minute when the predictions between the trials are joined end to end."""
    rest = np.concatenate([trace.probabilities[idle_steps(trace, bundle.task) & trace.ready] for trace in traces])
    joined = Trace(rest, np.ones(len(rest), dtype=bool), (), traces[0].window_steps, ())
    return score_self_paced([regate(joined, bundle.gate, bundle.task)], bundle.task).false_per_min


def print_row(budget: float, results: Sequence[AtBudget]) -> None:
    cued = [result.cued for result in results]
    hits, wrong, false = np.mean([(one.hit_rate, one.wrong_rate, one.false_per_min) for one in cued], axis=0)
    latency_s = np.median([one.median_latency_s for one in cued if one.median_latency_s is not None])
    unbroken = np.mean([result.unbroken_false_per_min for result in results])
    print(f"| {budget:g} | {hits:.1%} | {wrong:.1%} | {false:.2f} | {unbroken:.1f} | {latency_s:.1f} s |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps each result, to resume from")
    folder = parser.parse_args().cache
    splits = protocol_p()
    results = [
        cached(folder, f"gate {split.name}", Result, partial(measure, split))
        for split in tqdm(splits, leave=False, disable=None)
    ]
    print("| Budget | Hits | Wrong | False a minute | The same in unbroken rest | Cue to hit |")
    print("|---|---|---|---|---|---|")
    for number, budget in enumerate(BUDGETS):
        print_row(budget, [result.budgets[number] for result in results])
    times_s = [result.training_cpu_s for result in results]
    print(f"\nTraining: {times_s[0]:.0f} s of CPU with TensorFlow's import, then {np.median(times_s):.1f} s.")


if __name__ == "__main__":
    main()
