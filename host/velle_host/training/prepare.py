"""Checks that the recordings can be trained on, and finds their trials and good electrodes."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from velle_host.bad_electrodes import find_bad_electrodes
from velle_host.decoders.cnn_lstm.population import start_saw
from velle_host.fingerprint import check_distinct
from velle_host.recording import Recording
from velle_host.training.earlier import in_earlier_order, inherit
from velle_host.training.options import TrainOptions
from velle_host.training.others import find_others
from velle_host.training.plan import Plan, make_plan
from velle_host.training.relabel import relabel
from velle_host.training.task import event_labels, make_task
from velle_host.trials import Run, find_trials, lasting_breaks
from velle_shared.bundle import Task
from velle_shared.errors import VelleError

log = logging.getLogger(__name__)

# With fewer, a held-out fold can leave a class with a single trial to learn from.
FEWEST_TRIALS = 4


def prepare(recordings: Sequence[Recording], options: TrainOptions) -> tuple[list[Run], Plan]:
    if not recordings:
        raise VelleError("Give at least one recording.")
    earlier, rewired = options.earlier, bool(options.channels)
    if earlier:
        options = inherit(options, earlier, event_labels(recordings))
    if options.events_in:
        both, events = relabel([*recordings, *options.others], options.events, options.events_in, options.rest)
        recordings = both[: len(recordings)]
        options = replace(options, events=events, events_in={}, others=both[len(recordings) :])
    task = make_task(recordings, options)
    if earlier:
        task = in_earlier_order(task, earlier)
    # The gaps of an electrode that is left out must not cost the others their signal.
    recordings = [replace(recording, breaks_s=lasting_breaks(recording)) for recording in recordings]
    picked = [recording.pick(options.channels or recordings[0].channels) for recording in recordings]
    runs = [Run(recording, find_trials(recording, task)) for recording in picked]
    _check_counts(runs, task)
    good = _good_electrodes(picked)
    runs = [run.pick(good) for run in runs]
    others = find_others(options.others, check_distinct([run.recording for run in runs]), task, good)
    pins = earlier.pin_names if earlier and not rewired else picked[0].channels
    return runs, make_plan(runs, task, replace(options, others=()), pins, others)


def without_leak(runs: Sequence[Run], plan: Plan) -> tuple[Plan, str]:
    """The plan under which these runs can be scored fairly, and what a verdict must then add."""
    start = plan.start if plan.start and plan.start.carried_to(runs[0].recording.channels) else None
    if start is None or not any(start_saw(run.recording, start.start_saw) for run in runs):
        return plan, ""
    return replace(plan, start=None), " The built-in start has seen these recordings, so this score is without it."


def _check_counts(runs: Sequence[Run], task: Task) -> None:
    counts = Counter(trial.label for run in runs for trial in run.trials)
    for label, command in enumerate(task.commands):
        if counts[label] < FEWEST_TRIALS:
            names = ", ".join(run.recording.name for run in runs)
            raise VelleError(
                f"Too few trials: {command!r} has {counts[label]} in {names}, and each command needs at "
                f"least {FEWEST_TRIALS}. Record more; 20 of each is a fair start."
            )
    if uncued := [run.recording.name for run in runs if not run.trials]:
        log.warning("There is no trial of %s in %s.", " or ".join(task.events), ", ".join(uncued))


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
