"""Other people's recordings, which a decoder may start from."""

import logging
from collections.abc import Sequence

from velle_host.fingerprint import find_seen
from velle_host.recording import Recording
from velle_host.trials import Run, find_trials
from velle_shared.bundle import Task
from velle_shared.errors import VelleError

log = logging.getLogger(__name__)


def find_others(
    others: Sequence[Recording], own_fingerprints: Sequence[str], task: Task, electrodes: Sequence[str]
) -> tuple[Run, ...]:
    """Leaves out the wearer's own recordings, for every fold would learn its test trials from them."""
    runs, own, uncued = [], [], []
    for other in others:
        trials = find_trials(other, task)
        if find_seen(other, own_fingerprints) is not None:
            own.append(other.name)
        elif not any(trial.label < len(task.commands) for trial in trials):
            uncued.append(other.name)
        else:
            runs.append(Run(other.pick(electrodes), trials))
    reasons = [f"{', '.join(own)} (the wearer's own)"] if own else []
    reasons += [f"{', '.join(uncued)} (none of the events {', '.join(task.events)})"] if uncued else []
    if reasons and not runs:
        raise VelleError(f"Nothing is left of --others: {'; '.join(reasons)}. Give other people's cued recordings.")
    if reasons:
        log.warning("Leaving out of --others: %s.", "; ".join(reasons))
    return tuple(runs)
