"""Searches window lengths and settings, on inner folds of the runs that it is given and no others."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import msgspec
import numpy as np
from scipy.special import expit

from velle_device.core.model import Model
from velle_host.cleaners import find_cleaner
from velle_host.cleaners.settings import CLEANER
from velle_host.decoders import find_decoder
from velle_host.decoders.crops import make_crops
from velle_host.decoders.job import CleanRun, Job
from velle_host.recordings.trials import Run
from velle_host.training.fit import clean_run, make_job
from velle_host.training.folds import make_folds
from velle_host.training.plan import Plan, setting_names
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

log = logging.getLogger(__name__)

_INNER_FOLDS = 3


@dataclass(frozen=True)
class Candidate:
    """A window and settings that were tried."""

    window_s: float
    settings: Mapping[str, float | str]
    merit: float
    """It ranks candidates, and is no score: the best of many flatters itself."""


def search(runs: Sequence[Run], plan: Plan, budget_s: float) -> list[Candidate]:
    """Every candidate tried, the best first. With no budget, each window is tried with the plan's own settings."""
    if not budget_s and len(plan.windows_s) == 1:
        return []
    measure = _measurer(runs, plan)
    if budget_s:
        tried = _optimize(measure, plan, budget_s)
    else:
        tried = [measure(window_s, plan.settings) for window_s in plan.windows_s]
    return sorted(tried, key=lambda candidate: -candidate.merit)


Measure = Callable[[float, Mapping[str, float | str]], Candidate]


def _measurer(runs: Sequence[Run], plan: Plan) -> Measure:
    try:
        folds = make_folds(runs, plan.learned_task, _INNER_FOLDS)
    except VelleError as error:
        raise VelleError(
            "There are too few trials to search among and still test fairly. Record more, or give one --window "
            "and no --search."
        ) from error

    @cache
    def cleaned(*changes: tuple[str, float | str]) -> list[tuple[Job, list[CleanRun]]]:
        settings = {CLEANER + name: value for name, value in changes}
        shortest = replace(plan, windows_s=(min(plan.windows_s),), settings=settings)
        jobs = []
        for fold in folds:
            job, sections, cleaner = make_job(fold.train, shortest)
            jobs.append((job, [clean_run(run, job.layout, sections, cleaner) for run in fold.test]))
        return jobs

    def measure(window_s: float, settings: Mapping[str, float | str]) -> Candidate:
        evidence, labels = [], []
        tried = replace(plan, settings=settings)
        for shared, test in cleaned(*sorted(tried.cleaner_settings.items())):
            job = replace(shared, window_s=window_s, settings=tried.decoder_settings)
            fitted = find_decoder(plan.decoder).fit(job)
            model, crops = Model(fitted.tflite), make_crops(job, fitted.features, test, every=2)
            logs = np.log([model(window) + 1e-12 for window in crops.inputs])
            for trial in np.unique(crops.trials):
                evidence.append(logs[crops.trials == trial].mean(axis=0))
                labels.append(crops.labels[crops.trials == trial][0])
        return Candidate(window_s, settings, _merit(np.array(evidence), labels, max(len(plan.task.commands), 2)))

    return measure


def _merit(evidence: Array, labels: Sequence[int], n_classes: int) -> float:
    """Balanced accuracy in which a near miss counts for nearly half. On a few trials, plain accuracy mostly ties."""
    cues = np.array(labels)
    evidence, cues = evidence[cues < n_classes, :n_classes], cues[cues < n_classes]
    right = np.eye(n_classes, dtype=bool)[cues]
    margins = evidence[right] - np.where(right, -np.inf, evidence).max(axis=1)
    hits = expit(4 * margins / (np.sqrt(np.mean(margins**2)) + 1e-9))
    return float(np.mean([hits[cues == label].mean() for label in np.unique(cues)]))


def _optimize(measure: Measure, plan: Plan, budget_s: float) -> list[Candidate]:
    """Optuna's tree of Parzen estimators, starting from the defaults. A setting that the user gave stays fixed."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    kinds, decoder = optuna.distributions, find_decoder(plan.decoder)
    space: dict[str, optuna.distributions.BaseDistribution] = {
        name: kinds.IntDistribution(low, int(high), log=True)
        if isinstance(low, int)
        else kinds.FloatDistribution(low, high, log=True)
        for name, (low, high) in decoder.search.items()
    }
    defaults = msgspec.structs.asdict(decoder.settings()) if decoder.settings else {}
    cleaner, names = find_cleaner(plan.cleaner), setting_names(plan.decoder, plan.cleaner)
    for own, values in cleaner.search.items():
        name = names[CLEANER + own]
        space[name], defaults[name] = kinds.CategoricalDistribution(values), getattr(cleaner.settings(), own)
    space = {name: kind for name, kind in space.items() if name not in plan.settings}
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=plan.options.seed))
    for window_s in plan.windows_s:
        study.enqueue_trial({"window_s": window_s, **{name: defaults[name] for name in space if name in defaults}})
    ends_s, last_s, tried = time.monotonic() + budget_s, 0.0, list[Candidate]()
    # A candidate begins only if one as long as the last would end in time.
    while not tried or time.monotonic() + last_s < ends_s:
        began_s = time.monotonic()
        trial = study.ask({"window_s": kinds.CategoricalDistribution(plan.windows_s), **space})
        found = {name: trial.params[name] for name in space}
        rounded = {name: type(value)(float(f"{value:.3g}")) for name, value in found.items()}
        tried.append(measure(trial.params["window_s"], {**plan.settings, **rounded}))
        study.tell(trial, tried[-1].merit)
        # The first also pays for the cleaning, and for loading the libraries.
        last_s = time.monotonic() - began_s if len(tried) > 1 else 0.0
        if not space and len(tried) == len(plan.windows_s):
            break
    return tried
