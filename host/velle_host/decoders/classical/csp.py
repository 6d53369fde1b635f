"""Fits the `csp` features: common spatial patterns, by pyRiemann."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from velle_host.decoders.covariances import trial_covariances
from velle_host.decoders.crops import Crops, make_crops
from velle_host.decoders.job import Job
from velle_shared.core.stage import STEP_S, Array, Stage
from velle_shared.features.covariance import LIMIT, CspSettings

# Neighbouring windows are nearly alike, and an SVM's time grows as the square of their number.
EVERY = 4
_REST_FILTERS = 2
# Shrinks each covariance toward a sphere by this much for each electrode, as a large cap overfits.
_SHRINKAGE = 1e-3


def fit_csp(job: Job, n_filters: int, by_trace: bool = False) -> tuple[Stage, Crops, dict[str, Array]]:
    """The features, the training examples that they give, and each filter's pattern.

    For two classes with mean covariances `A` and `B`, a filter `w` solves `A w = l (A + B) w`, and those whose `l`
    is furthest from a half come first (Saha and others, section 2.4). A feature is `log(w' C w)` of a window's
    `(channels, channels)` covariance `C`.

    Rest gets filters of its own. Among the commands' it would take the place of those that tell them apart.
    `by_trace` gives each class the plain mean of its trials' covariances, each divided by its trace.
    """
    from pyriemann.spatialfilters import CSP

    covariances, n_commands = trial_covariances(job), len(job.task.commands)
    plain, labels = covariances.matrices_uv2[:, 0], covariances.labels
    traces = np.trace(plain, axis1=1, axis2=2)[:, None, None]
    matrices = (plain + _SHRINKAGE * traces * np.eye(job.layout.n_channels)) / (traces if by_trace else 1)
    cued = labels < n_commands
    contrasts = {}
    if n_commands > 1:
        contrasts["commands"] = (matrices[cued], labels[cued], n_filters * (n_commands - 1))
    if job.task.rest:
        contrasts["rest"] = (matrices, cued.astype(np.intp), _REST_FILTERS)
    rows = {
        f"{name} {number}": row
        for name, (examples, classes, n_wanted) in contrasts.items()
        for number, row in enumerate(CSP(n_wanted, metric=_mean(classes, by_trace)).fit(examples, classes).filters_, 1)
    }
    filters = np.array(list(rows.values())).real
    logs = np.log(np.einsum("fi,tij,fj->tf", filters, plain, filters))
    # A window varies more than a whole trial does, so the spread is widened until its own is measured.
    mean, wide = logs.mean(axis=0), np.full(len(filters), 100.0)
    stage = Stage.of(
        "csp",
        CspSettings(round(job.window_s / STEP_S)),
        sections=covariances.sections,
        floor_uv2=covariances.floor_uv2,
        filters=filters,
        mean=mean,
        spread=wide,
    )
    crops = make_crops(job, stage, every=EVERY)
    spread = wide * crops.inputs.std(axis=0) + 1e-6
    return (
        replace(stage, arrays={**stage.arrays, "spread": spread}),
        replace(crops, inputs=(crops.inputs * wide / spread).clip(-LIMIT, LIMIT).astype(np.float32)),
        dict(zip(rows, filters @ plain.mean(axis=0), strict=True)),
    )


def _mean(classes: NDArray[np.intp], by_trace: bool) -> str:
    """How each class's covariances are averaged.

    The log-Euclidean mean resists an outlying trial. But with three classes on Daisy recordings, the filters that
    pyRiemann picked from it scored at chance, and those from the plain mean did not.
    """
    return "logeuclid" if len(np.unique(classes)) == 2 and not by_trace else "euclid"
