"""`csp-svm`: common spatial patterns and a support vector machine, with each of three kernels."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct

from velle_host.decoders.classical.csp import fit_csp
from velle_host.decoders.classical.svm import svm_graph
from velle_host.decoders.crops import Crops
from velle_host.decoders.graph import fitted_graph
from velle_host.decoders.job import Between, Decoder, Fitted, Job, read_settings

if TYPE_CHECKING:
    from sklearn.svm import SVC


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    filters: Annotated[int, Meta(ge=1, le=16)] = 4
    """For each command after the first."""
    c: Annotated[float, Meta(ge=1e-4, le=100)] = 0.3
    gamma: Annotated[float, Meta(ge=1e-3, le=10)] = 0.5
    """The kernel's scale, times the number of features. The linear kernel has none."""
    degree: Annotated[int, Meta(ge=2, le=3)] = 2
    mean: Literal["robust", "trace"] = "robust"
    """How a class's covariances are averaged: see `fit_csp`."""


def fit_svm(crops: Crops, kernel: str, settings: Settings) -> "SVC":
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
