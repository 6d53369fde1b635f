"""`csp-ann-svm`: common spatial patterns, a small network, and an adaptive SVM on its hidden layer.

With an earlier bundle, the filters and the network stay as they were, and only the SVM learns the new trials.
What that takes travels in the bundle as further arrays of the features, which the device does not read.
"""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from velle_host.decoders.classical.adaptive_svm import Memory, empty_memory
from velle_host.decoders.classical.csp import EVERY, fit_csp
from velle_host.decoders.classical.svm import svm_graph
from velle_host.decoders.crops import Crops, make_crops
from velle_host.decoders.graph import fitted_graph
from velle_host.decoders.job import Between, Decoder, Fitted, Job, read_settings
from velle_shared.bundle import Bundle
from velle_shared.errors import VelleError
from velle_shared.stage import STEP_S, Stage

if TYPE_CHECKING:
    from sklearn.neural_network import MLPClassifier

_EPOCHS = 60


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    filters: Annotated[int, Meta(ge=1, le=16)] = 4
    """For each command after the first."""
    units: Annotated[int, Meta(ge=2, le=256)] = 16
    decay: Annotated[float, Meta(ge=0, le=100)] = 1.0
    """The network's L2 penalty."""
    c: Annotated[float, Meta(ge=1e-4, le=100)] = 0.3
    half_life_trials: Annotated[float, Meta(ge=1)] = 30.0
    """After this many newer trials of its class, a trial counts half as much in the SVM."""


def fit(job: Job) -> Fitted:
    settings = read_settings(job.settings, Settings)
    if job.earlier is None:
        stage, crops, patterns = fit_csp(job, settings.filters)
        network = fit_network(crops, settings, job.seed)
        weights, bias, losses = network.coefs_[0], network.intercepts_[0], network.loss_curve_
        memory = empty_memory(settings.units)
    else:
        stage, memory = _recall(job.earlier, job)
        crops, patterns, losses = make_crops(job, stage, every=EVERY), {}, []
        weights, bias = stage.array("ann_weights", crops.inputs.shape[1], None), stage.array("ann_bias", None)
    hidden = np.tanh(crops.inputs @ weights + bias)
    for trial in np.unique(crops.trials):
        windows = crops.trials == trial
        memory = memory.learn(hidden[windows], int(crops.labels[windows][0]))
    svm = svm_graph(memory.solve(settings.c, settings.half_life_trials))
    from velle_host.decoders.quantize import tf

    def graph(features: Any) -> Any:
        return svm(tf.tanh(features @ weights + bias))

    kept = {"ann_weights": weights, "ann_bias": bias, **{f"svm_{name}": part for name, part in vars(memory).items()}}
    return fitted_graph(replace(stage, arrays={**stage.arrays, **kept}), graph, crops.inputs, losses, patterns)


def fit_network(crops: Crops, settings: Settings, seed: int) -> "MLPClassifier":
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier
    from sklearn.utils.class_weight import compute_sample_weight

    network = MLPClassifier(
        (settings.units,), "tanh", alpha=settings.decay, learning_rate_init=0.01, max_iter=_EPOCHS, random_state=seed
    )
    with warnings.catch_warnings():
        # Stopping early is meant: it is part of what keeps the network from learning its few trials by heart.
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn takes Ctrl-C for a request to stop this one fit, and only warns.
        warnings.filterwarnings("error", "Training interrupted")
        try:
            return network.fit(crops.inputs, crops.labels, compute_sample_weight("balanced", crops.labels))
        except UserWarning:
            raise KeyboardInterrupt from None


def _recall(earlier: Bundle, job: Job) -> tuple[Stage, Memory]:
    stage = earlier.features
    if earlier.electrodes != job.electrodes or stage.settings["window_steps"] != round(job.window_s / STEP_S):
        raise VelleError(
            "csp-ann-svm keeps the earlier bundle's filters, so it needs that bundle's window and all its electrodes "
            f"in good order: {' '.join(earlier.electrodes)}. Refit the cap and record again, or leave out --from."
        )
    examples = stage.array("svm_examples", None, len(stage.array("ann_bias", None)))
    labels, ages = (stage.array(name, len(examples)).astype(np.intp) for name in ("svm_labels", "svm_ages"))
    return stage, Memory(examples, labels, ages)


DECODER = Decoder(
    fit,
    settings=Settings,
    search={"filters": Between(2, 6), "units": Between(4, 32), "decay": Between(0.03, 10.0), "c": Between(0.01, 10.0)},
    uses_earlier=True,
)
