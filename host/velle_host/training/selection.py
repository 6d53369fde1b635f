"""Chooses electrodes by the Davies-Bouldin index, from the runs that it is given and no others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from velle_host.decoders.covariances import task_bands_hz, trial_covariances
from velle_host.training.fit import make_job
from velle_host.training.plan import Plan
from velle_host.trials import Run
from velle_shared.stage import Array

# A threshold that nothing passes still leaves enough for a spatial filter.
_FEWEST = 2


@dataclass(frozen=True)
class Selection:
    electrodes: tuple[str, ...]
    indices: Mapping[str, float] = field(default_factory=dict)
    """Each candidate's Davies-Bouldin index, where the strategy used it. Smaller is better."""


def select_electrodes(runs: Sequence[Run], plan: Plan) -> Selection:
    strategy, electrodes = plan.strategy, runs[0].recording.channels
    if not (strategy.best or strategy.under):
        return Selection(strategy.named or electrodes)
    # No cleaner: one fitted to a whole cap is slow, and removes what the chosen few alone could not.
    job, _, _ = make_job(runs, replace(plan, cleaner="none", others=(), settings={}))
    covariances = trial_covariances(job, task_bands_hz(plan.signal))
    n_classes = max(len(plan.task.commands), 2)
    wanted = covariances.labels < n_classes
    powers = np.log(np.diagonal(covariances.matrices_uv2[wanted], axis1=2, axis2=3))
    if len(plan.task.commands) > 1 and len(electrodes) > _FEWEST:
        # Most of a trial's power rises and falls over the whole head, and would hide what differs by place.
        powers = powers - powers.mean(axis=2, keepdims=True)
    indices = davies_bouldin(powers, covariances.labels[wanted])
    n_kept = strategy.best or max(_FEWEST, int((indices < strategy.under).sum()))
    rows = np.sort(np.argsort(indices, kind="stable")[:n_kept])
    return Selection(tuple(electrodes[row] for row in rows), dict(zip(electrodes, indices.tolist(), strict=True)))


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
