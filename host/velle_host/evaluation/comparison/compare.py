"""Plans every combination of methods, runs their folds, and gathers the table."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

from tqdm import tqdm

from velle_host.decoders import OWN, Build, choose_decoder
from velle_host.evaluation.comparison.fits import FoldCache, default_folder, method_key, run_folds
from velle_host.evaluation.comparison.table import Comparison, make_row, overall_verdict
from velle_host.evaluation.predictions import find_origins, name_apart
from velle_host.recordings.recording import Recording
from velle_host.recordings.trials import Run
from velle_host.training.folds import Fold, caution, describe_split, folds_by_person, make_folds, people_of
from velle_host.training.options import COMPARED_DECODERS, N_FOLDS, TrainOptions
from velle_host.training.plan import Plan, make_plan, methods, setting_names
from velle_host.training.prepare import prepare, without_leak
from velle_host.training.recipes import find_recipe
from velle_shared.bundle import Task
from velle_shared.core.errors import VelleError, unknown

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class CompareOptions:
    """Each recipe and each decoder has a row for every combination of cleaner, strategy, window and setting."""

    recipes: Sequence[str] = ()
    ablate: bool = False
    """Whether each recipe also gets rows without its paper's contribution."""
    vary: Mapping[str, Sequence[float | str]] = field(default_factory=dict)
    decoders: Sequence[str | Build] = ()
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
    """Scores every method on the same folds. If pretraining saw the recordings, all go without it."""
    runs, plans = _plans(name_apart(recordings), common, options)
    _, fairness = without_leak(runs, max(plans, key=lambda plan: plan.pretrained is not None))
    if fairness:
        plans = [replace(plan, pretrained=None) for plan in plans]
    folds = _split(runs, plans[0].task, options)
    store, budget_s = FoldCache(options.cache or default_folder()), common.search_s / len(folds)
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
    origins = find_origins(runs, folds)
    rows = [make_row(plan, [done[key] for key in row], origins) for plan, row in zip(plans, keys, strict=True)]
    rows.sort(key=lambda row: -row.result.accuracy if row.result else 1)
    if rows[0].result is None:
        raise VelleError(rows[0].problem)
    verdict = overall_verdict(rows) + caution(runs, folds, plans[0].task) + fairness
    return Comparison(verdict, folds[0].unit, describe_split(folds), plans[0].task.commands, rows)


def _plans(
    recordings: Sequence[Recording], common: TrainOptions, options: CompareOptions
) -> tuple[list[Run], list[Plan]]:
    variants = _variants(common, options)
    runs, first = prepare(recordings, variants[0])
    plans = (make_plan(runs, first.task, replace(one, others=()), first.pins, first.others) for one in variants)
    return runs, list({method_key(plan): plan for plan in plans}.values())


def _variants(common: TrainOptions, options: CompareOptions) -> list[TrainOptions]:
    if options.ablate and not options.recipes:
        raise VelleError("--ablate takes a paper's contribution out of its recipe. Give --recipes too.")
    chains = [replace(common, recipe=recipe) for recipe in options.recipes]
    chains += [
        replace(common, decoder=name) for name in _decoders(options.decoders) or (() if chains else COMPARED_DECODERS)
    ]
    cleaners: Sequence[str | None] = [*options.cleaners] or [None]
    selects: Sequence[str | None] = [*options.selects] or [None]
    windows_s: Sequence[float | None] = [*options.windows_s] or [None]
    variants = [
        replace(
            chain,
            cleaner=cleaner,
            select=select,
            window_s=window_s,
            settings={**common.settings, **dict(zip(options.vary, values, strict=True))},
        )
        for chain, cleaner, select, window_s, values in product(
            chains, cleaners, selects, windows_s, product(*options.vary.values())
        )
    ]
    if not variants:
        raise VelleError("A setting to vary has no values. Give some, as in rank=4,8,16.")
    if options.ablate:
        variants += [find_recipe(one.recipe).ablate(one) for one in variants if one.recipe]
    # A setting goes to the rows that have it. One that no row has is left in, to be refused.
    known = [setting_names(*methods(one)) for one in variants]
    somewhere = set[str]().union(*known)
    return [
        replace(one, settings={name: v for name, v in one.settings.items() if name in own or name not in somewhere})
        for one, own in zip(variants, known, strict=True)
    ]


def _decoders(given: Sequence[str | Build]) -> list[str]:
    """Two networks of one name, such as a/mine.py:build and b/mine.py:build, are numbered."""
    names: list[str] = []
    for number, one in enumerate(given):
        if one not in given[:number]:
            name = choose_decoder(one)
            if name.startswith(OWN) and name in names:
                from velle_host.decoders.own.network import OwnNetwork

                name = name.numbered(number + 1) if isinstance(name, OwnNetwork) else name
            names.append(name)
    return names


def _split(runs: Sequence[Run], task: Task, options: CompareOptions) -> list[Fold]:
    if options.split not in (None, "person", "recording"):
        raise unknown("split", str(options.split), ("person", "recording"))
    if options.n_folds < 2:
        raise VelleError("Cross-validation needs two folds or more. Give --folds 2 or more.")
    people = people_of([run.recording.name for run in runs])
    if options.split == "person" or (people and options.split is None):
        return folds_by_person(runs, people or [str(number) for number in range(len(runs))], task, options.n_folds)
    return make_folds(runs, task, options.n_folds)
