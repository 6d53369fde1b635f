"""Plans every combination of methods, runs their folds, and gathers the table."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from tqdm import tqdm

from velle_host.comparison.store import Store, default_folder
from velle_host.comparison.table import Comparison, make_row, overall_verdict
from velle_host.comparison.workers import run_folds
from velle_host.recording import Recording
from velle_host.training.folds import Fold, caution, describe_split, folds_by_person, make_folds
from velle_host.training.options import COMPARED_DECODERS, N_FOLDS, TrainOptions
from velle_host.training.people import people_of
from velle_host.training.plan import Plan, make_plan
from velle_host.training.prepare import prepare, without_leak
from velle_host.trials import Run
from velle_shared.bundle import Task
from velle_shared.errors import VelleError, unknown

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class CompareOptions:
    """Every combination of the first four is a row. An empty one means each decoder's own default."""

    decoders: Sequence[str] = ()
    cleaners: Sequence[str] = ()
    selects: Sequence[str] = ()
    windows_s: Sequence[float] = ()
    split: str | None = None
    """`person` or `recording`. By default it is by person if the files' names tell of several."""
    n_folds: int = N_FOLDS
    jobs: int | None = None
    dask: str | None = None
    cache: Path | None = None


def run_comparison(
    recordings: Sequence[Recording], common: TrainOptions, options: CompareOptions, progress: bool = False
) -> Comparison:
    runs, plans = _plans(recordings, common, options)
    _, fairness = without_leak(runs, max(plans, key=lambda plan: plan.start is not None))
    if fairness:
        plans = [replace(plan, start=None) for plan in plans]
    folds = _split(runs, plans[0].task, options)
    store, budget_s = Store(options.cache or default_folder()), common.search_s / len(folds)
    keys = [[store.key(fold, plan, budget_s) for fold in folds] for plan in plans]
    work = {
        key: (fold, plan) for plan, row in zip(plans, keys, strict=True) for key, fold in zip(row, folds, strict=True)
    }
    done = {key: outcome for key in work if (outcome := store.load(key))}
    if done:
        log.info("Resuming: %d of %d fits were done before.", len(done), len(work))
    left = {key: item for key, item in work.items() if key not in done}
    with tqdm(
        total=len(work), initial=len(done), desc="Comparing", unit="fit", leave=False, disable=not progress
    ) as bar:
        for key, outcome in run_folds(left, budget_s, options.jobs, options.dask):
            done[key] = outcome
            store.save(key, outcome)
            bar.update()
    rows = [make_row(plan, [done[key] for key in row]) for plan, row in zip(plans, keys, strict=True)]
    rows.sort(key=lambda row: -row.result.accuracy if row.result else 1)
    if rows[0].result is None:
        raise VelleError(rows[0].problem)
    verdict = overall_verdict(rows) + caution(runs, folds, plans[0].task) + fairness
    return Comparison(verdict, folds[0].unit, describe_split(folds), plans[0].task.commands, rows)


def _plans(
    recordings: Sequence[Recording], common: TrainOptions, options: CompareOptions
) -> tuple[list[Run], list[Plan]]:
    cleaners: Sequence[str | None] = [*options.cleaners] or [None]
    windows_s: Sequence[float | None] = [*options.windows_s] or [None]
    variants = [
        replace(common, decoder=decoder, cleaner=cleaner, select=select, window_s=window_s)
        for decoder, cleaner, select, window_s in product(
            options.decoders or COMPARED_DECODERS,
            cleaners,
            options.selects or ["all"],
            windows_s,
        )
    ]
    runs, first = prepare(recordings, variants[0])
    plans = (make_plan(runs, first.task, replace(one, others=()), first.pins, first.others) for one in variants)
    return runs, list({(plan.decoder, plan.cleaner, plan.strategy, plan.windows_s): plan for plan in plans}.values())


def _split(runs: Sequence[Run], task: Task, options: CompareOptions) -> list[Fold]:
    if options.split not in (None, "person", "recording"):
        raise unknown("split", str(options.split), ("person", "recording"))
    if options.n_folds < 2:
        raise VelleError("Cross-validation needs two folds or more. Give --folds 2 or more.")
    people = people_of([run.recording.name for run in runs])
    if options.split == "person" or (people and options.split is None):
        return folds_by_person(runs, people or [str(number) for number in range(len(runs))], task, options.n_folds)
    return make_folds(runs, task, options.n_folds)
