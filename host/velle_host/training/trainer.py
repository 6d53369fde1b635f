"""The whole of training: held-out folds for the score and the gate, then one fit on everything."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from msgspec import structs

from velle_device.runtime.wiring import trained_pins
from velle_host.decoders import find_decoder
from velle_host.decoders.imagery.start import start_saw
from velle_host.decoders.job import Fitted
from velle_host.metrics.confusions import advise_on
from velle_host.metrics.forced_choice import cross_validated, score_choices
from velle_host.metrics.replay import Trace, replay_all
from velle_host.recordings.fingerprint import find_seen, fingerprint
from velle_host.recordings.progress import part, showing
from velle_host.recordings.recording import Recording
from velle_host.recordings.trials import Run
from velle_host.training.fit import fit_bundle, with_gate
from velle_host.training.folds import Fold, caution, make_folds
from velle_host.training.gate_fit import fit_gate
from velle_host.training.options import Strategy, TrainOptions
from velle_host.training.plan import Plan
from velle_host.training.prepare import prepare, without_leak
from velle_host.training.retraining import compare_with_old, missing_electrodes
from velle_host.training.search import Candidate, search
from velle_host.training.selection import Selection, select_electrodes
from velle_shared.bundle import Bundle
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

# A cap with no more electrodes than a Cyton has pins is likely the wearer's own, and stays wired as it is.
_MOST_PINS_KEPT = 8
# Rough shares of the time that is left, for the progress bar alone.
_CHECKING_SHARE, _FITS_SHARE, _FITS_SHARE_ALONE, _FIT_SHARE_OF_FOLD = 0.03, 0.85, 0.96, 0.8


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


def run_training(
    recordings: Sequence[Recording], options: TrainOptions, progress: bool = False, against: Bundle | None = None
) -> Training:
    """The new model is compared with `against`, or else with the bundle that it starts from."""
    with showing(progress):
        return _train(recordings, options, against or options.earlier)


def _train(recordings: Sequence[Recording], options: TrainOptions, old: Bundle | None) -> Training:
    _check_electrodes(recordings, options)
    with part(_CHECKING_SHARE, "checking"):
        runs, plan = prepare(recordings, options)
        known = _known_to_earlier(runs, plan)
        new = [run for run in runs if run not in known]
        fair_plan, fairness = without_leak(new, plan)
        if options.earlier and any(start_saw(run.recording, options.earlier.start_saw) for run in new):
            fairness = " The earlier bundle's pretraining has seen these recordings, so expect less in use."
    folds = [replace(fold, train=(*known, *fold.train)) for fold in make_folds(new, plan.learned_task)]
    n_fits = len(folds) + 1
    budget_s = options.search_s / n_fits
    tested: list[tuple[Fold, Chosen]] = []
    held_out: list[Trace] = []
    with part(_FITS_SHARE if old else _FITS_SHARE_ALONE):
        for number, fold in enumerate(folds):
            with part(1 / (n_fits - number), f"fit {number + 1} of {n_fits}"):
                with part(_FIT_SHARE_OF_FOLD):
                    chosen = choose_and_fit(fold.train, fair_plan, budget_s)
                tested.append((fold, chosen))
                held_out += replay_all(chosen.bundle, fold.test)
        with part(1.0, f"fit {n_fits} of {n_fits}"):
            final = choose_and_fit(runs, plan, budget_s)
    with part(0.2 if old else 1.0, "setting the gate"):
        gate = (find_decoder(plan.decoder).fit_gate or fit_gate)(held_out, plan.task, options.false_per_min)
        learned = [fingerprint(run.pick(final.bundle.electrodes).recording) for run in (*runs, *plan.others)]
    if options.search_s and len(final.candidates) <= len(plan.windows_s):
        log.warning("The search had time for the default settings alone. Give --search more seconds.")
    scores = cross_validated(score_choices(held_out, plan.task)[0], plan.task)
    doubt, retraining = caution(new, folds, plan.task), None
    if old:
        # The old model may read electrodes that the new one leaves out.
        whole = [Run(one, run.trials) for one, run in zip(recordings, runs, strict=True) if run in new]
        with part(1.0, "the old model"):
            retraining = compare_with_old(old, whole, plan.learned_task, held_out, scores, trusted=not doubt)
    bundle = replace(
        with_gate(final.bundle, gate),
        decoder=str(plan.decoder),  # The name alone: an own network's also carries its function.
        scores=structs.replace(scores, verdict=scores.verdict + advise_on(scores.confused) + doubt + fairness),
        trained_on=tuple(dict.fromkeys((*(options.earlier.trained_on if options.earlier else ()), *learned))),
        retraining=retraining,
    )
    return Training(bundle, tuple(held_out), runs, final, tested)


def _check_electrodes(recordings: Sequence[Recording], options: TrainOptions) -> None:
    """Where a recording has none of the earlier bundle's electrodes, `pick` has the better advice."""
    if options.earlier is None or options.channels:
        return
    for recording in recordings:
        missing = missing_electrodes(options.earlier, recording)
        if missing and (left := [name for name in options.earlier.electrodes if name not in missing]):
            raise VelleError(
                f"{recording.name} has no electrode {' or '.join(map(repr, missing))}, which the earlier bundle reads. "
                f"To go on with the others, give --channels {','.join(left)}."
            )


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
