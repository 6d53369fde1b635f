"""`csp-ann-svm`: common spatial patterns, a small network, and an adaptive SVM on its hidden layer.

With an earlier bundle, the filters and the network stay as they were, and only the SVM learns the new trials.
What that takes travels in the bundle as further arrays of the features, which the device does not read.
"""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from velle_host.decoders.classical.csp import EVERY, fit_csp
from velle_host.decoders.classical.csp_svm import svm_graph
from velle_host.decoders.crops import Crops, make_crops
from velle_host.decoders.job import Between, Decoder, Fitted, Job, fitted_graph, read_settings
from velle_shared.bundle import Bundle
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, Array, Stage

if TYPE_CHECKING:
    from sklearn.neural_network import MLPClassifier
    from sklearn.svm import SVC

# Bounds the bundle's size and the time of a fit, however long the wearer goes on.
_MOST_OF_A_CLASS = 400

_EPOCHS = 60


@dataclass(frozen=True, eq=False)
class Memory:
    """The examples that the SVM rests on, oldest first."""

    examples: Array
    labels: NDArray[np.intp]
    ages: NDArray[np.intp]
    """How many trials of the same class have come since. So a class that is seldom cued is not forgotten."""

    def learn(self, examples: Array, label: int) -> "Memory":
        """The memory after one more trial, whose windows gave these examples."""
        labels = np.append(self.labels, np.full(len(examples), label))
        ages = np.append(self.ages + (self.labels == label), np.zeros(len(examples), np.intp))
        kept = np.delete(np.arange(len(labels)), np.flatnonzero(labels == label)[:-_MOST_OF_A_CLASS])
        return Memory(np.vstack([self.examples, examples])[kept], labels[kept], ages[kept])

    def solve(self, c: float, half_life_trials: float) -> "SVC":
        """The SVM in which an example's weight halves every so many trials, and each class weighs the same."""
        from sklearn.svm import SVC

        weights = 0.5 ** (self.ages / half_life_trials)
        totals = np.bincount(self.labels, weights)
        weights *= totals.mean() / totals[self.labels]
        return SVC(C=c, kernel="linear").fit(self.examples, self.labels, sample_weight=weights)


def empty_memory(n_features: int) -> Memory:
    """That of an SVM that has learned nothing yet."""
    return Memory(np.empty((0, n_features), np.float32), np.empty(0, np.intp), np.empty(0, np.intp))


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """What `--set` changes. `units` is the hidden layer's size, and `c` the SVM's cost of an error."""

    filters: Annotated[int, Meta(ge=1, le=16)] = 4
    """For each command after the first."""
    units: Annotated[int, Meta(ge=2, le=256)] = 16
    decay: Annotated[float, Meta(ge=0, le=100)] = 1.0
    """The network's L2 penalty."""
    c: Annotated[float, Meta(ge=1e-4, le=100)] = 0.3
    half_life_trials: Annotated[float, Meta(ge=1)] = 30.0
    """After this many newer trials of its class, a trial counts half as much in the SVM."""


def fit(job: Job) -> Fitted:
    """CSP features, through a network's hidden layer, into an SVM that a later fit can add to."""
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
    """One hidden layer of tanh units, with the classes weighed alike."""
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
