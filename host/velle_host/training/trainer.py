"""The whole of training: held-out folds for the score and the gate, then one fit on everything."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from msgspec import structs
from tqdm import tqdm

from velle_device.runtime.wiring import trained_pins
from velle_host.decoders import find_decoder
from velle_host.decoders.job import Fitted
from velle_host.metrics.forced_choice import cross_validated, score_choices
from velle_host.metrics.replay import Trace, replay
from velle_host.recordings.fingerprint import find_seen, fingerprint
from velle_host.recordings.recording import Recording
from velle_host.recordings.trials import Run
from velle_host.training.fit import fit_bundle, with_gate
from velle_host.training.folds import Fold, caution, make_folds
from velle_host.training.gate_fit import fit_gate
from velle_host.training.options import Strategy, TrainOptions
from velle_host.training.plan import Plan
from velle_host.training.prepare import prepare, without_leak
from velle_host.training.search import Candidate, search
from velle_host.training.selection import Selection, select_electrodes
from velle_shared.bundle import Bundle
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

# A cap with no more electrodes than a Cyton has pins is likely the wearer's own, and stays wired as it is.
_MOST_PINS_KEPT = 8


@dataclass(frozen=True, eq=False)
class Chosen:
    """One fit, with the choices that led to it."""

    bundle: Bundle
    fitted: Fitted
    plan: Plan
    """With its one window and its settings."""
    selection: Selection
    candidates: Sequence[Candidate]


@dataclass(frozen=True, eq=False)
class Training:
    """The bundle, and all that a report shows of how it was made."""

    bundle: Bundle
    held_out: tuple[Trace, ...]
    runs: Sequence[Run]
    final: Chosen
    folds: Sequence[tuple[Fold, Chosen]]


def run_training(recordings: Sequence[Recording], options: TrainOptions, progress: bool = False) -> Training:
    runs, plan = prepare(recordings, options)
    known = _known_to_earlier(runs, plan)
    new = [run for run in runs if run not in known]
    folds = [replace(fold, train=(*known, *fold.train)) for fold in make_folds(new, plan.task)]
    budget_s = options.search_s / (len(folds) + 1)
    fair_plan, fairness = without_leak(new, plan)
    tested: list[tuple[Fold, Chosen]] = []
    held_out: list[Trace] = []
    with tqdm(total=len(folds) + 1, desc="Training", unit="fit", leave=False, disable=not progress) as bar:
        for fold in folds:
            chosen = choose_and_fit(fold.train, fair_plan, budget_s)
            tested.append((fold, chosen))
            held_out += [replay(chosen.bundle, run) for run in fold.test]
            bar.update()
        final = choose_and_fit(runs, plan, budget_s)
        gate = (find_decoder(plan.decoder).fit_gate or fit_gate)(held_out, plan.task, options.false_per_min)
    if options.search_s and len(final.candidates) <= len(plan.windows_s):
        log.warning("The search had time for the default settings alone. Give --search more seconds.")
    scores = cross_validated(score_choices(held_out, plan.task)[0], plan.task)
    learned = [fingerprint(run.pick(final.bundle.electrodes).recording) for run in (*runs, *plan.others)]
    bundle = replace(
        with_gate(final.bundle, gate),
        scores=structs.replace(scores, verdict=scores.verdict + caution(new, folds, plan.task) + fairness),
        trained_on=tuple(dict.fromkeys((*(options.earlier.trained_on if options.earlier else ()), *learned))),
    )
    return Training(bundle, tuple(held_out), runs, final, tested)


def _known_to_earlier(runs: Sequence[Run], plan: Plan) -> list[Run]:
    """The runs that the earlier bundle has learned already. They can be trained on, but never held out."""
    earlier = plan.options.earlier
    known = [run for run in runs if earlier and find_seen(run.recording, earlier.trained_on) is not None]
    names = ", ".join(run.recording.name for run in known)
    if len(known) == len(runs):
        raise VelleError(f"The earlier bundle was trained on {names} already. Give --from a new recording.")
    if known:
        log.warning("The earlier bundle was trained on %s, so the score leaves that out.", names)
    return known


def choose_and_fit(runs: Sequence[Run], plan: Plan, budget_s: float) -> Chosen:
    """Makes every choice that depends on the signal, and then fits. Each fold does this on its own runs alone."""
    selection = select_electrodes(runs, plan)
    if selection.electrodes != runs[0].recording.channels:
        runs = [run.pick(selection.electrodes) for run in runs]
        if len(plan.pins) > _MOST_PINS_KEPT:
            plan = replace(plan, pins=selection.electrodes)
    if candidates := search(runs, plan, budget_s):
        plan = replace(plan, windows_s=(candidates[0].window_s,), settings=candidates[0].settings)
    return Chosen(*fit_bundle(runs, plan), plan, selection, candidates)


def describe_choices(chosen: Chosen) -> list[str]:
    """A sentence each for the recipe, the selection and the search, where there was one."""
    bundle, plan, lines = chosen.bundle, chosen.plan, []
    if plan.options.recipe:
        low_hz, high_hz = plan.signal.band_hz
        lines.append(
            f"Recipe {plan.options.recipe}: {low_hz:g} to {high_hz:g} Hz, cleaner {plan.cleaner}, "
            f"electrodes {plan.options.select}, window {plan.window_s:g} s, decoder {plan.decoder}."
        )
    if chosen.plan.strategy != Strategy():
        places = ", ".join(f"{name} on pin {trained_pins([bundle]).index(name) + 1}" for name in bundle.electrodes)
        lines.append(f"Wear {places}.")
    if chosen.candidates:
        found = "".join(f", {name}={value}" for name, value in chosen.plan.settings.items())
        lines.append(
            f"The best of {len(chosen.candidates)} tried has a window of {chosen.plan.window_s:g} s{found}. "
            "Each fold made its own search, so the score is not flattered."
        )
    return lines
