"""Checks that the recordings can be trained on, and settles the electrodes and the window."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from velle_host.bad_electrodes import find_bad_electrodes
from velle_host.cleaners import CLEANERS
from velle_host.decoders import find_decoder
from velle_host.fingerprint import fingerprint
from velle_host.recording import Recording
from velle_host.training.options import TrainOptions
from velle_host.training.task import make_task
from velle_host.trials import Run, find_trials
from velle_shared.bundle import SignalSettings, Task
from velle_shared.errors import VelleError, unknown
from velle_shared.pipeline import check_rate
from velle_shared.stage import STEP_S

log = logging.getLogger(__name__)

# With fewer, a held-out fold can leave a class with a single trial to learn from.
FEWEST_TRIALS = 4
_SHORTEST_WINDOW_S = 2 * STEP_S


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a fit needs besides its runs. Nothing in it depends on how a class's signal looks."""

    task: Task
    signal: SignalSettings
    cleaner: str
    window_s: float
    pins: tuple[str, ...]
    options: TrainOptions


def prepare(recordings: Sequence[Recording], options: TrainOptions) -> tuple[list[Run], Plan]:
    if not recordings:
        raise VelleError("Give at least one recording.")
    task = make_task(recordings, options)
    decoder = find_decoder(options.decoder)
    cleaner = options.cleaner or decoder.cleaner
    if cleaner not in CLEANERS:
        raise unknown("cleaner", cleaner, CLEANERS)
    signal = decoder.signal(min(recording.rate_hz for recording in recordings))
    for recording in recordings:
        check_rate(recording.rate_hz, signal.needs_hz, recording.name)
    picked = [recording.pick(options.channels or recordings[0].channels) for recording in recordings]
    _check_distinct(picked)
    runs = [Run(recording, find_trials(recording, task)) for recording in picked]
    _check_counts(runs, task)
    window_s = _fit_window(runs, task, options.window_s, decoder.window_s)
    good = _good_electrodes(picked)
    return [run.pick(good) for run in runs], Plan(task, signal, cleaner, window_s, picked[0].channels, options)


def _check_distinct(recordings: Sequence[Recording]) -> None:
    seen: dict[str, Recording] = {}
    for recording in recordings:
        first = seen.setdefault(fingerprint(recording), recording)
        if first is not recording:
            raise VelleError(f"{first.name} and {recording.name} are the same recording. Give it once.")


def _check_counts(runs: Sequence[Run], task: Task) -> None:
    counts = Counter(trial.label for run in runs for trial in run.trials)
    for label, command in enumerate(task.commands):
        if counts[label] < FEWEST_TRIALS:
            names = ", ".join(run.recording.name for run in runs)
            raise VelleError(
                f"Too few trials: {command!r} has {counts[label]} in {names}, and each command needs at "
                f"least {FEWEST_TRIALS}. Record more; 20 of each is a fair start."
            )


def _fit_window(runs: Sequence[Run], task: Task, asked_s: float | None, default_s: float) -> float:
    lengths_s = [
        trial.end_s - trial.start_s for run in runs for trial in run.trials if trial.label < len(task.commands)
    ]
    # Nine trials in ten must hold a window, wherever the steps fall. A run's last is often cut short.
    trial_s = float(np.quantile(lengths_s, 0.1, method="higher"))
    longest_s = (math.floor((trial_s - task.skip_s) / STEP_S + 1e-6) - 1) * STEP_S
    window_s = min(default_s, longest_s) if asked_s is None else round(asked_s / STEP_S) * STEP_S
    if longest_s < min(_SHORTEST_WINDOW_S, default_s):
        raise VelleError(f"Trials of {trial_s:g} s are too short to learn from. Lengthen them with --trial.")
    if not STEP_S <= window_s <= longest_s:
        raise VelleError(
            f"A window of {asked_s:g} s does not fit trials of {trial_s:g} s. "
            f"Choose one from {STEP_S:g} to {longest_s:g} s."
        )
    return window_s


def _good_electrodes(recordings: Sequence[Recording]) -> list[str]:
    reasons: dict[int, str] = {}
    for recording in recordings:
        for name, fault in find_bad_electrodes(recording).items():
            reasons.setdefault(recording.channels.index(name), f"{name} ({fault} in {recording.name})")
    good = [name for row, name in enumerate(recordings[0].channels) if row not in reasons]
    if not good:
        raise VelleError(f"No electrode is good: {', '.join(reasons.values())}. Refit the cap and record again.")
    if reasons:
        log.warning("Leaving out %s.", ", ".join(reasons.values()))
    return good
