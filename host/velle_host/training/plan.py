"""Settles a training's methods, and checks that they suit each other and the trials."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from msgspec import structs

from velle_host.cleaners import CLEANERS, cleaner_settings, find_cleaner
from velle_host.cleaners.settings import CLEANER, Changes, read_settings
from velle_host.decoders import DECODERS, DEFAULT_DECODER, find_decoder
from velle_host.decoders.imagery.start import Pretrained, load_pretrained
from velle_host.recordings.trials import Run, Trial
from velle_host.training.options import Strategy, TrainOptions, read_strategy
from velle_host.training.recipes import find_recipe, follow
from velle_shared.bundle import SignalSettings, Task
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, Layout
from velle_shared.pipeline import check_rate

_SHORTEST_WINDOW_S = 2 * STEP_S


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a fit needs besides its runs. As first made, nothing in it depends on how a class's signal looks."""

    task: Task
    signal: SignalSettings
    decoder: str
    cleaner: str
    windows_s: tuple[float, ...]
    """The lengths that are left to choose from. A fit takes the first."""
    settings: Changes
    """Of both the decoder and the cleaner, named as `--set` takes them."""
    strategy: Strategy
    pins: tuple[str, ...]
    others: tuple[Run, ...]
    options: TrainOptions
    pretrained: Pretrained | None = None
    notches: bool = True
    digests: tuple[str, ...] = ()
    """Of a researcher's own network, which can change under the same name."""

    @property
    def window_s(self) -> float:
        return self.windows_s[0]

    @property
    def learned_task(self) -> Task:
        """The classes that every fit needs trials of."""
        return self.task if find_decoder(self.decoder).learns_rest else structs.replace(self.task, rest=())

    @property
    def decoder_settings(self) -> Changes:
        own = setting_names(self.decoder, "none")
        return {name: value for name, value in self.settings.items() if name in own}

    @property
    def cleaner_settings(self) -> Changes:
        others = self.decoder_settings
        return {name.removeprefix(CLEANER): value for name, value in self.settings.items() if name not in others}


def make_plan(
    runs: Sequence[Run], task: Task, options: TrainOptions, pins: tuple[str, ...], others: tuple[Run, ...]
) -> Plan:
    """Settles the options against the recipe, the decoder and the recordings, before anything is fitted."""
    electrodes = runs[0].recording.channels
    recipe = find_recipe(options.recipe) if options.recipe else None
    name, cleaner = methods(options)
    options = follow(recipe, options, electrodes) if recipe else options
    decoder = find_decoder(name)
    _check_numbers(options)
    _check_abilities(name, cleaner, options, others)
    slowest_hz = min(run.recording.rate_hz for run in runs)
    signal = options.earlier.signal if options.earlier else (recipe or decoder).signal(slowest_hz)
    for run in (*runs, *others):
        check_rate(run.recording.rate_hz, signal.needs_hz, run.recording.name)
    task = msgspec.structs.replace(task, skip_s=decoder.skip_s, react_s=decoder.react_s)
    asked_s = [] if options.window_s is None else np.atleast_1d(options.window_s).tolist()
    usual_s = (recipe or decoder).window_s
    plan = Plan(
        task=task,
        signal=signal,
        decoder=name,
        cleaner=cleaner,
        windows_s=tuple(dict.fromkeys(_fit_window(runs, task, one_s, usual_s) for one_s in asked_s or [None])),
        settings=_name_settings(name, cleaner, options.settings),
        strategy=read_strategy(options.select or "all", electrodes),
        pins=pins,
        others=others,
        options=options,
        pretrained=load_pretrained(options.start) if options.start and decoder.uses_pretrained else None,
        notches=not recipe or recipe.notches,
    )
    cleaner_settings(cleaner, plan.cleaner_settings)
    if decoder.settings:
        read_settings(plan.decoder_settings, decoder.settings)
    if decoder.rehearse:
        layout = Layout(len(plan.strategy.named) or plan.strategy.best or len(electrodes), signal.rate_hz)
        digests = (decoder.rehearse(layout, signal, window_s, len(task.classes)) for window_s in plan.windows_s)
        plan = replace(plan, digests=tuple(digests))
    return plan


def methods(options: TrainOptions) -> tuple[str, str]:
    """The names of the decoder and the cleaner."""
    if options.recipe:
        options = follow(find_recipe(options.recipe), options, ())
    decoder = options.decoder or DEFAULT_DECODER
    return decoder, options.cleaner or find_decoder(decoder).cleaner


def setting_names(decoder: str, cleaner: str) -> dict[str, str]:
    """From each name that `--set` takes for these two, to the shortest that means the same."""
    kind = find_decoder(decoder).settings
    names = {name: name for name in (kind.__struct_fields__ if kind else ())}
    for name in find_cleaner(cleaner).settings.__struct_fields__:
        names[CLEANER + name] = CLEANER + name if name in names else name
        names.setdefault(name, name)
    return names


def _name_settings(decoder: str, cleaner: str, settings: Changes) -> Changes:
    names = setting_names(decoder, cleaner)
    for name in settings:
        if name not in names:
            owners = [f"--cleaner {other}" for other in CLEANERS if name in setting_names(decoder, other)]
            known = ", ".join(dict.fromkeys(names.values())) or "none"
            raise VelleError(
                f"{decoder} with the cleaner {cleaner} has no setting {name!r}. "
                + (f"Leave it out, or give {' or '.join(owners)}." if owners else f"Its settings are: {known}.")
            )
    return {names[name]: value for name, value in settings.items()}


def _check_numbers(options: TrainOptions) -> None:
    for what, number in (("false commands a minute", options.false_per_min), ("time to search", options.search_s)):
        if not 0 <= number < math.inf:
            raise VelleError(f"The {what} can't be {number}. Give a number of zero or more.")
    if not 0 <= options.seed < 2**31:
        raise VelleError(f"The seed can't be {options.seed}. Give a whole number from 0 to {2**31 - 1}.")


def _check_abilities(name: str, cleaner: str, options: TrainOptions, others: Sequence[Run]) -> None:
    needs = (
        (others, "learn from other people's recordings", "--others", "uses_others"),
        (options.earlier, "start from an earlier bundle", "--from", "uses_earlier"),
        (options.search_s and not find_cleaner(cleaner).search, "have its settings searched", "--search", "search"),
    )
    for asked, what, flag, ability in needs:
        if asked and not getattr(find_decoder(name), ability):
            able = ", ".join(other for other in DECODERS if getattr(find_decoder(other), ability))
            raise VelleError(f"{name} can't {what}. Leave out {flag}, or use a decoder that can: {able}.")


def _fit_window(runs: Sequence[Run], task: Task, asked_s: float | None, default_s: float) -> float:
    trials = [trial for run in runs for trial in run.trials]
    # Nine trials in ten must hold a window, wherever the steps fall. A run's last is often cut short.
    trial_s = _length_s([trial for trial in trials if trial.label < len(task.commands)], 0.1)
    longest_s = _longest_window_s(trial_s, task)
    if longest_s < min(_SHORTEST_WINDOW_S, default_s):
        raise VelleError(f"Trials of {trial_s:g} s are too short to learn from. Lengthen them with --trial.")
    if asked_s is None:
        # Rests are often shorter than trials, and a quarter of them are enough to learn from.
        rests = [trial for trial in trials if trial.label == len(task.commands)]
        rest_s = _longest_window_s(_length_s(rests, 0.75), task) if rests else math.inf
        return min(default_s, longest_s, max(rest_s, _SHORTEST_WINDOW_S))
    window_s = float(np.round(asked_s / STEP_S)) * STEP_S
    if not STEP_S <= window_s <= longest_s:
        raise VelleError(
            f"A window of {asked_s:g} s does not fit trials of {trial_s:g} s. "
            f"Choose one from {STEP_S:g} to {longest_s:g} s."
        )
    return window_s


def _length_s(trials: Sequence[Trial], quantile: float) -> float:
    return float(np.quantile([trial.end_s - trial.start_s for trial in trials], quantile, method="higher"))


def _longest_window_s(trial_s: float, task: Task) -> float:
    return (math.floor((trial_s - task.skip_s) / STEP_S + 1e-6) - 1) * STEP_S
