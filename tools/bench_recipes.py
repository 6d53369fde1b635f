"""Scores each paper's whole chain, with and without its contribution: on P, on P with artifacts, on D and on F.

The last rows are those of Velle's own chain with the linear decoder, with and without its cleaner.

Each split is fitted once, with no held-out folds, as those serve only the gate. Needs `VELLE_DATA`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats
from tqdm import tqdm

from tools.bench_wearer_artifacts import add_subset_arguments, subset_of_p, with_artifacts
from tools.build_start import fair_options
from tools.protocols import P_PEOPLE, Split, protocol_d, protocol_f
from tools.results_cache import cached
from velle_host.metrics.forced_choice import score_choices
from velle_host.metrics.replay import replay
from velle_host.readers import read_recording
from velle_host.recordings.trials import Run, find_trials
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_host.training.recipes import RECIPES
from velle_host.training.trainer import choose_and_fit
from velle_shared.core.stage import Array

_BASELINE = "tangent-gp"


def measure(split: Split, options: TrainOptions) -> list[float]:
    """The accuracy on the test runs, and for a split of P on the same with artifacts added."""
    runs, plan = prepare([read_recording(path) for path in split.train], options)
    bundle = choose_and_fit(runs, plan, 0).bundle
    conditions = [[read_recording(path) for path in split.test]]
    if split.person in P_PEOPLE:
        conditions.append([with_artifacts(split)])
    traces = ([replay(bundle, Run(one, find_trials(one, plan.task))) for one in tests] for tests in conditions)
    return [score_choices(found, plan.task)[0].accuracy for found in traces]


def accuracies(name: str, ablated: bool, splits: Sequence[Split], cache: Path | None) -> Array:
    """`(splits, conditions)`, in percent."""
    label, rows = f"{name} without" if ablated else name, []
    for split in tqdm(splits, label, leave=False, disable=None):
        if name == _BASELINE:
            options = replace(fair_options(split), decoder=name, cleaner="none" if ablated else None)
        else:
            options = replace(split.options, recipe=name)
            options = RECIPES[name].ablate(options) if ablated else options
        rows.append(cached(cache, f"{label} {split.name}", list[float], partial(measure, split, options)))
    return 100 * np.array(rows)


def cells(whole: Array, without: Array | None) -> str:
    """From one accuracy for each person or split. The gain has the 95% interval of their paired differences."""
    if without is None:
        return f"| {whole.mean():.1f} | "
    gains = whole - without
    reach = stats.t.ppf(0.975, len(gains) - 1) * stats.sem(gains)
    return f"{without.mean():.1f} | {whole.mean():.1f} | {gains.mean():+.1f} ± {reach:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recipe", action="append", choices=[*RECIPES, _BASELINE], help="default: all")
    add_subset_arguments(parser)
    parser.add_argument("--only-p", action="store_true", help="leave out protocols D and F")
    parser.add_argument("--cache", type=Path, help="a folder that keeps each result, to resume from")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Recipe | Test | Without | With | Gain |\n|---|---|---|---|---|")
    for name in args.recipe or [*RECIPES, _BASELINE]:
        arms = []
        for ablated in (False, True) if name == _BASELINE or RECIPES[name].contribution else (False,):
            on_p = accuracies(name, ablated, subset_of_p(args), args.cache)
            by_person = on_p.reshape(-1, len(args.runs), 2).mean(axis=1)
            others = () if args.only_p else (protocol_d(), protocol_f())
            arms.append([*by_person.T, *(accuracies(name, ablated, splits, args.cache)[:, 0] for splits in others)])
        for at, test in enumerate(("P", "P with artifacts", "D", "F")[: len(arms[0])]):
            print(f"| `{name}` | {test} | {cells(arms[0][at], arms[1][at] if arms[1:] else None)} |", flush=True)


if __name__ == "__main__":
    main()
