"""`riemann`: covariances in the tangent space, and logistic regression.

With `M` the Riemannian mean, a window's `(channels, channels)` covariance `C` becomes the upper triangle of
`log(M^(-1/2) C M^(-1/2))`, as in pyRiemann's `TangentSpace`.
"""

from typing import TYPE_CHECKING, Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_host.decoders.covariances import MU_AND_BETA_HZ, MU_THEN_BETA_HZ, trial_covariances, usual_whiteners
from velle_host.decoders.crops import Crops, make_crops
from velle_host.decoders.job import Between, Decoder, Fitted, Job, fitted_graph, read_settings
from velle_shared.core.stage import STEP_S, Array, Stage
from velle_shared.features.covariance import TangentSettings

if TYPE_CHECKING:
    from sklearn.linear_model import LogisticRegression

_BANKS_HZ = {1: MU_AND_BETA_HZ, 2: MU_THEN_BETA_HZ, 3: ((8.0, 13.0), (13.0, 20.0), (20.0, 30.0))}


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """What `--set` changes."""

    bands: Annotated[int, Meta(ge=1, le=3)] = 3
    """How many parts 8 to 30 Hz is split into."""
    c: Annotated[float, Meta(ge=1e-4, le=100)] = 0.3
    """The inverse of the L2 penalty, where each trial counts once however many windows it has."""


def fit(job: Job) -> Fitted:
    """Logistic regression on the tangent vectors of each band's covariance."""
    settings = read_settings(job.settings, Settings)
    covariances = trial_covariances(job, _BANKS_HZ[settings.bands])
    whiteners = usual_whiteners(covariances)
    stage = Stage.of(
        "tangent",
        TangentSettings(round(job.window_s / STEP_S)),
        sections=covariances.sections,
        floor_uv2=covariances.floor_uv2,
        whitener=whiteners,
    )
    crops = make_crops(job, stage, every=2)
    regression = fit_regression(crops, settings)
    weights, bias = regression.coef_.T, regression.intercept_
    if len(bias) == 1:
        weights, bias = weights * [-0.5, 0.5], bias * [-0.5, 0.5]
    patterns = {
        name: _power_pattern(crops, label, job.layout.n_channels) for label, name in enumerate(job.task.commands)
    }
    weights, bias = weights.astype(np.float32), bias.astype(np.float32)
    return fitted_graph(stage, lambda features: features @ weights + bias, crops.inputs, patterns=patterns)


def fit_regression(crops: Crops, settings: Settings) -> "LogisticRegression":
    """A trial's crops overlap, so the penalty counts them together as one example."""
    from sklearn.linear_model import LogisticRegression

    c = settings.c * len(np.unique(crops.trials)) / len(crops.trials)
    return LogisticRegression(C=c, class_weight="balanced", max_iter=500).fit(crops.inputs, crops.labels)


def _power_pattern(crops: Crops, label: int, n_channels: int) -> Array:
    """Each electrode's whitened log-power in this class, less that in the others, over all bands."""
    own = crops.labels == label
    rows, columns = np.triu_indices(n_channels)
    change = crops.inputs[own].mean(axis=0) - crops.inputs[~own].mean(axis=0)
    return change.reshape(-1, len(rows))[:, rows == columns].mean(axis=0)


DECODER = Decoder(fit, window_s=1.0, settings=Settings, search={"bands": Between(1, 3), "c": Between(0.01, 10.0)})
