"""`csp-svm`: common spatial patterns and an SVM, with each of three kernels as a graph that survives int8.

The logits are those whose differences best fit twice the SVM's pairwise margins, where scikit-learn counts votes. A
linear kernel is one dense layer, a polynomial is multiplied out so that no value passes 1, and an RBF is taken at each
support vector, with no value below exp(-6).
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from velle_host.decoders.classical.csp import fit_csp
from velle_host.decoders.crops import Crops
from velle_host.decoders.job import Between, Decoder, Fitted, Job, fitted_graph, read_settings
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array
from velle_shared.features.covariance import LIMIT

if TYPE_CHECKING:
    from sklearn.svm import SVC

# The hinge loss ends at a margin of 1, where the logistic loss that it resembles has log-odds of about 2.
LOGITS_PER_MARGIN = 2.0
# The RBF kernel is taken as zero below exp(-6), which spends int8's range on the values that count.
_RBF_REACH = 6.0
_MOST_PRODUCTS = 20_000


def class_weights(svm: "SVC") -> tuple[Array, Array]:
    """`(support vectors, classes)` and a bias, which turn kernel values into logits.

    The SVM has one margin for each pair of classes. The logits are those whose differences fit them best.
    """
    n_classes = len(svm.classes_)
    owner = np.repeat(np.arange(n_classes), svm.n_support_)
    weights, bias = np.zeros((len(owner), n_classes)), np.zeros(n_classes)
    for (first, second), intercept in zip(combinations(range(n_classes), 2), svm.intercept_, strict=True):
        dual = (owner == first) * svm.dual_coef_[second - 1] + (owner == second) * svm.dual_coef_[first]
        vote = np.eye(n_classes)[first] - np.eye(n_classes)[second]
        weights += np.outer(dual, vote)
        bias += intercept * vote
    # scikit-learn turns the sign round when there are only two classes.
    scale = (-1 if n_classes == 2 else 1) * LOGITS_PER_MARGIN / n_classes
    return scale * weights, scale * bias


def svm_graph(svm: "SVC") -> Callable[[Any], Any]:
    """From a batch of `csp` features to logits."""
    from velle_host.decoders.quantize import tf

    weights, bias = (part.astype(np.float32) for part in class_weights(svm))
    vectors = svm.support_vectors_.astype(np.float32)
    n_vectors, n_features = vectors.shape
    if svm.kernel == "linear":
        return lambda features: features @ tf.constant(vectors.T @ weights) + bias
    if svm.kernel == "rbf":

        def rbf(features: Any) -> Any:
            squares = tf.reshape(tf.math.squared_difference(features[:, None], vectors), (-1, n_features))
            exponents = tf.nn.relu(squares @ tf.fill((n_features, 1), -float(svm.gamma)) + [_RBF_REACH])
            kernel = tf.exp(tf.reshape(exponents, (-1, n_vectors)))
            return kernel @ (weights * np.float32(np.exp(-_RBF_REACH))) + bias

        return rbf
    # A polynomial kernel's values span too many powers of ten for int8. Multiplied out, it is a weighted sum
    # of products of the features, which all lie between -1 and 1 once the features do.
    if (n_features + 1) ** svm.degree > _MOST_PRODUCTS:
        raise VelleError(
            f"{n_features} filters are too many for a kernel of degree {svm.degree}. Lower one with --set."
        )
    lifted = np.hstack([svm.gamma * LIMIT * vectors, np.full((n_vectors, 1), svm.coef0)])
    products = lifted
    for _ in range(svm.degree - 1):
        products = (products[:, :, None] * lifted[:, None]).reshape(n_vectors, -1)
    multiplied_out = (products.T @ weights).astype(np.float32)

    def polynomial(features: Any) -> Any:
        terms = factors = tf.pad(features * (1 / LIMIT), [(0, 0), (0, 1)], constant_values=1.0)
        for _ in range(svm.degree - 1):
            terms = tf.reshape(terms[:, :, None] * factors[:, None], (-1, terms.shape[1] * factors.shape[1]))
        return terms @ multiplied_out + bias

    return polynomial


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """What `--set` changes. `c` is the cost of an error, and `degree` that of the polynomial kernel."""

    filters: Annotated[int, Meta(ge=1, le=16)] = 4
    """For each command after the first."""
    c: Annotated[float, Meta(ge=1e-4, le=100)] = 0.3
    gamma: Annotated[float, Meta(ge=1e-3, le=10)] = 0.5
    """The kernel's scale, times the number of features. The linear kernel has none."""
    degree: Annotated[int, Meta(ge=2, le=3)] = 2
    mean: Literal["robust", "trace"] = "robust"
    """How a class's covariances are averaged: see `fit_csp`."""


def fit_svm(crops: Crops, kernel: str, settings: Settings) -> "SVC":
    """With the classes weighed alike. The setting `gamma` is divided by the number of features."""
    from sklearn.svm import SVC

    gamma = settings.gamma / crops.inputs.shape[1]
    svm = SVC(C=settings.c, kernel=kernel, degree=settings.degree, gamma=gamma, coef0=1.0, class_weight="balanced")
    return svm.fit(crops.inputs, crops.labels)


def _fit(kernel: str, job: Job) -> Fitted:
    settings = read_settings(job.settings, Settings)
    stage, crops, patterns = fit_csp(job, settings.filters, by_trace=settings.mean == "trace")
    return fitted_graph(stage, svm_graph(fit_svm(crops, kernel, settings)), crops.inputs, patterns=patterns)


_SEARCH = {"filters": Between(2, 6), "c": Between(0.01, 10.0)}
LINEAR = Decoder(partial(_fit, "linear"), settings=Settings, search=_SEARCH)
POLYNOMIAL = Decoder(
    partial(_fit, "poly"), settings=Settings, search={**_SEARCH, "gamma": Between(0.1, 2.0), "degree": Between(2, 3)}
)
RBF = Decoder(partial(_fit, "rbf"), settings=Settings, search={**_SEARCH, "gamma": Between(0.1, 2.0)})
