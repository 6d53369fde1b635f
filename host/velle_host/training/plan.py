"""Settles a training's methods, and checks that they suit each other and the trials."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from velle_host.cleaners import CLEANERS
from velle_host.decoders import DECODERS, DEFAULT_DECODER, find_decoder
from velle_host.decoders.cnn_lstm.population import Start, load_start
from velle_host.decoders.job import Decoder, read_settings
from velle_host.training.options import TrainOptions
from velle_host.training.strategies import Strategy, read_strategy
from velle_host.trials import Run, Trial
from velle_shared.bundle import SignalSettings, Task
from velle_shared.cleaners.emd import EmdSettings
from velle_shared.errors import VelleError, unknown
from velle_shared.pipeline import check_rate
from velle_shared.stage import STEP_S

CUTOFF = "cutoff_hz"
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
    settings: Mapping[str, float | str]
    strategy: Strategy
    pins: tuple[str, ...]
    others: tuple[Run, ...]
    options: TrainOptions
    start: Start | None = None

    @property
    def window_s(self) -> float:
        return self.windows_s[0]


def make_plan(
    runs: Sequence[Run], task: Task, options: TrainOptions, pins: tuple[str, ...], others: tuple[Run, ...]
) -> Plan:
    name = options.decoder or DEFAULT_DECODER
    decoder = find_decoder(name)
    cleaner = options.cleaner or decoder.cleaner
    if cleaner not in CLEANERS:
        raise unknown("cleaner", cleaner, CLEANERS)
    _check_numbers(options)
    _check_abilities(name, options, others)
    _check_settings(decoder, cleaner, options.settings)
    signal = decoder.signal(min(run.recording.rate_hz for run in runs))
    for run in (*runs, *others):
        check_rate(run.recording.rate_hz, signal.needs_hz, run.recording.name)
    task = msgspec.structs.replace(task, skip_s=decoder.skip_s, react_s=decoder.react_s)
    asked_s = [] if options.window_s is None else np.atleast_1d(options.window_s).tolist()
    windows_s = tuple(dict.fromkeys(_fit_window(runs, task, one_s, decoder.window_s) for one_s in asked_s or [None]))
    strategy = read_strategy(options.select, runs[0].recording.channels)
    start = load_start(options.start) if options.start and decoder.uses_start else None
    return Plan(task, signal, name, cleaner, windows_s, options.settings, strategy, pins, others, options, start)


def _check_numbers(options: TrainOptions) -> None:
    for what, number in (("false commands a minute", options.false_per_min), ("time to search", options.search_s)):
        if not 0 <= number < math.inf:
            raise VelleError(f"The {what} can't be {number}. Give a number of zero or more.")
    if not 0 <= options.seed < 2**31:
        raise VelleError(f"The seed can't be {options.seed}. Give a whole number from 0 to {2**31 - 1}.")


def _check_abilities(name: str, options: TrainOptions, others: Sequence[Run]) -> None:
    needs = (
        (others, "learn from other people's recordings", "--others", "uses_others"),
        (options.earlier, "start from an earlier bundle", "--from", "uses_earlier"),
        (options.search_s, "have its settings searched", "--search", "search"),
    )
    for asked, what, flag, ability in needs:
        if asked and not getattr(find_decoder(name), ability):
            able = ", ".join(other for other in DECODERS if getattr(find_decoder(other), ability))
            raise VelleError(f"{name} can't {what}. Leave out {flag}, or use a decoder that can: {able}.")


def _check_settings(decoder: Decoder, cleaner: str, settings: Mapping[str, float | str]) -> None:
    own = dict(settings)
    if CUTOFF in own:
        if cleaner != "emd":
            raise VelleError(f"{CUTOFF} is a setting of the emd cleaner. Leave it out, or give --cleaner emd.")
        read_settings({CUTOFF: own.pop(CUTOFF)}, EmdSettings)
    if decoder.settings:
        read_settings(own, decoder.settings)
    elif own:
        raise VelleError("This decoder has no settings. Leave out --set.")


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
