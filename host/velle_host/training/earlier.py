"""What an earlier bundle settles for a training that starts from it."""

from collections.abc import Sequence
from dataclasses import replace

from msgspec import structs

from velle_host.cleaners import cleaner_settings
from velle_host.training.options import TrainOptions
from velle_host.training.task import with_recorders_labels
from velle_shared.bundle import Bundle, Task
from velle_shared.errors import VelleError
from velle_shared.features import make_features
from velle_shared.stage import STEP_S, Stage


def inherit(options: TrainOptions, earlier: Bundle, labels: Sequence[str]) -> TrainOptions:
    """Fills in what the user left open. `labels` are those of the new recordings."""
    if options.recipe:
        raise VelleError("--from goes on with the earlier bundle's own method. Leave out --recipe or --from.")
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


def in_earlier_order(task: Task, earlier: Bundle) -> Task:
    """The task with its classes in the order of the earlier model's outputs."""
    if set(task.classes) != set(earlier.task.classes):
        raise VelleError(
            f"The earlier bundle knows {', '.join(earlier.task.classes)}, and these recordings give "
            f"{', '.join(task.classes)}. Name the same ones with --events and --rest, or leave out --from."
        )
    order = earlier.task.classes
    return structs.replace(task, events=dict(sorted(task.events.items(), key=lambda pair: order.index(pair[1]))))
