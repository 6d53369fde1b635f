"""A small bundle of any motor imagery decoder, from one fit on the simulated wearer and no folds."""

from functools import cache

from msgspec import structs

from velle_host.simulation.wearer import simulate_run
from velle_host.training.fit import fit_bundle, with_gate
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare

PAPERS_DECODERS = ("cnn-lstm-deep", "cnn-lstm-wide", "csp-svm", "csp-svm-poly", "csp-svm-rbf", "csp-ann-svm", "riemann")


@cache
def small_fit(decoder):
    """The bundle, and the `Fitted` that it came from. It takes 0.3 s, or 3 s for a network."""
    runs = [simulate_run(6, seed) for seed in (1, 2)]
    bundle, fitted = fit_bundle(*prepare(runs, TrainOptions(decoder=decoder, cleaner="none")))
    return with_gate(bundle, structs.replace(bundle.gate, thresholds=(1.0, 1.0))), fitted
