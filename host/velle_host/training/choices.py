"""Makes every choice that depends on the signal, and then fits. Each fold does this again, on its own runs alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from velle_device.runtime.wiring import trained_pins
from velle_host.decoders.job import Fitted
from velle_host.training.fit import fit_bundle
from velle_host.training.plan import Plan
from velle_host.training.search import Candidate, search
from velle_host.training.selection import Selection, select_electrodes
from velle_host.training.strategies import Strategy
from velle_host.trials import Run
from velle_shared.bundle import Bundle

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


def choose_and_fit(runs: Sequence[Run], plan: Plan, budget_s: float) -> Chosen:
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
