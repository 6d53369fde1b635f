"""Chooses electrodes by the Davies-Bouldin index, from the runs that it is given and no others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from velle_host.decoders.covariances import task_bands_hz, trial_covariances
from velle_host.recordings.trials import Run
from velle_host.training.fit import make_job
from velle_host.training.options import is_over_motor_cortex
from velle_host.training.plan import Plan
from velle_shared.core.stage import Array

# A threshold that nothing passes still leaves enough for a spatial filter.
_FEWEST = 2
# Far from the motor cortex, a difference between imagined movements is mostly luck, eyes or muscle. Without this,
# five of the eight best of 64 electrodes lay on the forehead of PhysioNet's first person.
DISTANT_HANDICAP = 2.5


@dataclass(frozen=True)
class Selection:
    """The electrodes that a strategy kept."""

    electrodes: tuple[str, ...]
    indices: Mapping[str, float] = field(default_factory=dict)
    """Each candidate's Davies-Bouldin index with any handicap, where the strategy used it. Smaller is better."""


def select_electrodes(runs: Sequence[Run], plan: Plan) -> Selection:
    """Those that the plan's strategy names or ranks best, or else all."""
    strategy, electrodes = plan.strategy, runs[0].recording.channels
    if not (strategy.best or strategy.under):
        return Selection(strategy.named or electrodes)
    # No cleaner: one fitted to a whole cap is slow, and removes what the chosen few alone could not.
    job, _, _ = make_job(runs, replace(plan, cleaner="none", others=(), settings={}))
    # Only a decoder of imagined movement leaves out the start of a trial.
    imagined = plan.task.skip_s > 0
    covariances = trial_covariances(job, task_bands_hz(plan.signal, plan.task))
    n_classes = max(len(plan.task.commands), 2)
    wanted = covariances.labels < n_classes
    matrices = covariances.matrices_uv2[wanted]
    by_place = imagined and len(plan.task.commands) > 1 and len(electrodes) > _FEWEST
    indices = davies_bouldin(_local_powers(matrices) if by_place else _powers(matrices), covariances.labels[wanted])
    if imagined and any(map(is_over_motor_cortex, electrodes)):
        indices *= [1 if is_over_motor_cortex(name) else DISTANT_HANDICAP for name in electrodes]
    n_kept = strategy.best or max(_FEWEST, int((indices < strategy.under).sum()))
    rows = np.sort(np.argsort(indices, kind="stable")[:n_kept])
    return Selection(tuple(electrodes[row] for row in rows), dict(zip(electrodes, indices.tolist(), strict=True)))


def _powers(matrices: Array) -> Array:
    return np.log(np.diagonal(matrices, axis1=2, axis2=3))


def _local_powers(matrices: Array) -> Array:
    """Under an average reference, and less the trial's mean: what is alike all over hides what differs by place.

    Eight electrodes chosen so scored 68% on twelve PhysioNet people, and 63% when chosen by plain power.
    """
    centring = np.eye(matrices.shape[2]) - 1 / matrices.shape[2]
    powers = _powers(centring @ matrices @ centring)
    return powers - powers.mean(axis=2, keepdims=True)


def davies_bouldin(features: Array, labels: NDArray[np.intp]) -> Array:
    """(s_i + s_j) / |mu_i - mu_j| for each electrode, from `(trials, features, electrodes)`.

    With more than two classes it is the mean, over the classes, of each one's worst pair. scikit-learn's own
    gives 0, the best score there is, to an electrode whose classes have the same centre.
    """
    classes = [features[labels == label] for label in np.unique(labels)]
    centres = np.array([trials.mean(axis=0) for trials in classes])
    spreads = np.array([np.linalg.norm(trials - trials.mean(axis=0), axis=1).mean(axis=0) for trials in classes])
    ratios = (spreads[:, None] + spreads + 1e-6) / (np.linalg.norm(centres[:, None] - centres, axis=2) + 1e-12)
    ratios[np.diag_indices(len(classes))] = 0
    return ratios.max(axis=1).mean(axis=0)
