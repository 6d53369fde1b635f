"""From recordings and options to runs and a plan: the task, its trials, the good electrodes and what to start from."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import PurePath

from msgspec import structs

from velle_device.communication.spelling.keying import spells_with
from velle_device.control.cues import key_of
from velle_host.cleaners import cleaner_settings
from velle_host.decoders import DECODERS, DEFAULT_DECODER, OWN, find_decoder
from velle_host.decoders.imagery.start import start_saw
from velle_host.recordings.fingerprint import check_distinct, find_seen
from velle_host.recordings.recording import Recording, find_bad_electrodes, view_of
from velle_host.recordings.trials import (
    ASSUMED_TRIAL_S,
    SHORTEST_EVENT_S,
    Run,
    count_marked_trials,
    event_labels,
    find_trials,
    lasting_breaks,
    relabel,
    with_recorders_labels,
)
from velle_host.training.options import TrainOptions
from velle_host.training.plan import Plan, make_plan
from velle_shared.bundle import Bundle, Task
from velle_shared.bundle.contents import REST
from velle_shared.core.errors import VelleError, unknown
from velle_shared.core.stage import STEP_S, Stage
from velle_shared.features import make_features

log = logging.getLogger(__name__)

# With fewer, a held-out fold can leave a class with a single trial to learn from.
FEWEST_TRIALS = 4


def prepare(recordings: Sequence[Recording], options: TrainOptions) -> tuple[list[Run], Plan]:
    if not recordings:
        raise VelleError("Give at least one recording.")
    earlier, rewired = options.earlier, bool(options.channels)
    if earlier:
        options = _inherit(options, earlier, event_labels(recordings))
    if options.events_in:
        both, events = relabel([*recordings, *options.others], options.events, options.events_in, options.rest)
        recordings = both[: len(recordings)]
        options = replace(options, events=events, events_in={}, others=both[len(recordings) :])
    task = _make_task(recordings, options)
    if earlier:
        task = _in_earlier_order(task, earlier)
    # The gaps of an electrode that is left out must not cost the others their signal.
    recordings = [replace(recording, breaks_s=lasting_breaks(recording)) for recording in recordings]
    wanted = tuple(options.channels or recordings[0].channels)
    picked = [view_of(recording, wanted) for recording in recordings]
    runs = [Run(recording, find_trials(recording, task)) for recording in picked]
    for recording in picked:
        if n_marked := count_marked_trials(recording, task):
            log.warning(
                "Leaving out %d of the trials in %s: marked as rejected or bad, or lost.", n_marked, recording.name
            )
    _check_counts(runs, task)
    good = _good_electrodes(picked)
    runs = [run.pick(good) for run in runs]
    others = _find_others(options.others, check_distinct([run.recording for run in runs]), task, good)
    pins = earlier.pin_names if earlier and not rewired else picked[0].channels
    return runs, make_plan(runs, task, replace(options, others=()), pins, others)


def without_leak(runs: Sequence[Run], plan: Plan) -> tuple[Plan, str]:
    """The plan under which these runs can be scored fairly, and what a verdict must then add."""
    pretrained = plan.pretrained if plan.pretrained and plan.pretrained.carried_to(runs[0].recording.channels) else None
    if pretrained is None or not any(start_saw(run.recording, pretrained.start_saw) for run in runs):
        return plan, ""
    return replace(plan, pretrained=None), " Pretraining has seen these recordings, so this score is without it."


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


def _make_task(recordings: Sequence[Recording], options: TrainOptions) -> Task:
    labels = event_labels(recordings)
    rest = tuple(options.rest)
    decoder = find_decoder(options.decoder or DEFAULT_DECODER)
    if options.events is None:
        rest = rest or tuple(label for label in labels if label.casefold() == REST)
        events = {label: label for label in labels if label not in rest}
        if decoder.paradigm == "mouthing" and spells_with([key_of(label) for label in events]):
            events = _newest_words(recordings, events)
    else:
        events = dict(options.events)
    task = Task(events, rest, options.trial_s, decoder.skip_s, decoder.react_s)
    _check_task(task, labels)
    cues = [event for recording in recordings for event in recording.events if event.label in events]
    if task.trial_s is None and any(cue.duration_s < SHORTEST_EVENT_S for cue in cues):
        log.warning(
            "The events have no duration, so each trial is taken as the %g s after its event. "
            "Give --trial START:END if that is wrong.",
            ASSUMED_TRIAL_S[1],
        )
    return task


def _newest_words(recordings: Sequence[Recording], labels: Collection[str]) -> dict[str, str]:
    """Each key of an alphabet is learned from its newest word. A sitting's name begins with its date."""
    in_order = sorted(recordings, key=lambda recording: PurePath(recording.name).name)
    cued = dict.fromkeys(event.label for recording in in_order for event in recording.events if event.label in labels)
    newest = {key_of(label): label for label in cued}
    if replaced := [f"{label} (now {newest[key_of(label)]})" for label in cued if label not in newest.values()]:
        log.warning("Leaving out the words that were replaced: %s.", ", ".join(replaced))
    return {label: key for key, label in sorted(newest.items())}


def _check_task(task: Task, labels: Sequence[str]) -> None:
    for label in (*task.events, *task.rest):
        if label not in labels:
            raise unknown("event", label, labels)
        if label in task.events and label in task.rest:
            raise VelleError(f"The event {label!r} is both a command and rest. Take it out of one of them.")
    if task.rest and REST in task.commands:
        raise VelleError(f"A command can't be called {REST!r}. Give its event to --rest, or another name.")
    if len(task.classes) < 2 or not task.commands:
        raise VelleError(
            "A model needs two commands, or one and rest. "
            f"Name them with --events and --rest, from: {', '.join(labels)}."
        )


def _find_others(
    others: Sequence[Recording], own_fingerprints: Sequence[str], task: Task, electrodes: Sequence[str]
) -> tuple[Run, ...]:
    """Leaves out the wearer's own recordings, for every fold would learn its test trials from them."""
    runs, own, uncued, marked = [], [], [], []
    for other in others:
        trials = find_trials(other, task)
        if find_seen(other, own_fingerprints) is not None:
            own.append(other.name)
        elif not any(trial.label < len(task.commands) for trial in trials):
            uncued.append(other.name)
        elif bad := [name for name in view_of(other, electrodes).channels if name in other.marked_bad]:
            marked.append(f"{other.name} (marks {', '.join(bad)} as bad)")
        else:
            runs.append(Run(other.pick(electrodes), trials))
    reasons = [f"{', '.join(own)} (the wearer's own)"] if own else []
    reasons += [f"{', '.join(uncued)} (none of the events {', '.join(task.events)})"] if uncued else []
    reasons += marked
    if reasons and not runs:
        raise VelleError(f"Nothing is left of --others: {'; '.join(reasons)}. Give other people's cued recordings.")
    if reasons:
        log.warning("Leaving out of --others: %s.", "; ".join(reasons))
    return tuple(runs)


def _inherit(options: TrainOptions, earlier: Bundle, labels: Sequence[str]) -> TrainOptions:
    """Fills in what the user left open. `labels` are those of the new recordings."""
    if options.recipe:
        raise VelleError("--from goes on with the earlier bundle's own method. Leave out --recipe or --from.")
    if earlier.decoder not in DECODERS:
        what = "someone's own network" if earlier.decoder.startswith(OWN) else "not one that this Velle has"
        raise VelleError(
            f"The earlier bundle's decoder, {earlier.decoder}, is {what}, so training can't go on from it. "
            "Leave out --from, and give --decoder with the old recordings and the new."
        )
    if options.decoder not in (None, earlier.decoder):
        raise VelleError(
            f"The earlier bundle's decoder is {earlier.decoder}, which {options.decoder} can't start from. "
            "Leave out --decoder or --from."
        )
    cleaner = options.cleaner or earlier.cleaner.name
    task = with_recorders_labels(earlier.task)
    events = {label: command for label, command in task.events.items() if label in labels}
    return replace(
        options,
        events=options.events or (events if set(events.values()) == set(task.commands) else earlier.task.events),
        rest=options.rest or tuple(label for label in task.rest if label in labels),
        trial_s=options.trial_s or task.trial_s,
        channels=options.channels or earlier.electrodes,
        decoder=earlier.decoder,
        cleaner=cleaner,
        settings={
            **(_changed_settings(earlier.cleaner) if cleaner == earlier.cleaner.name else {}),
            **options.settings,
        },
        window_s=options.window_s or make_features(earlier.features, earlier.layout).window_steps * STEP_S,
    )


def _changed_settings(cleaner: Stage) -> dict[str, float | str]:
    """No decoder that can start from a bundle shares a setting's name with a cleaner."""
    defaults = structs.asdict(cleaner_settings(cleaner.name, {}))
    return {name: value for name, value in cleaner.settings.items() if value != defaults.get(name, value)}


def _in_earlier_order(task: Task, earlier: Bundle) -> Task:
    """The task with its classes in the order of the earlier model's outputs."""
    if set(task.classes) != set(earlier.task.classes):
        raise VelleError(
            f"The earlier bundle knows {', '.join(earlier.task.classes)}, and these recordings give "
            f"{', '.join(task.classes)}. Name the same ones with --events and --rest, or leave out --from."
        )
    order = earlier.task.classes
    return structs.replace(task, events=dict(sorted(task.events.items(), key=lambda pair: order.index(pair[1]))))
