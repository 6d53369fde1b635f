"""`ssvep`: learns where on the head, and in what phases, this wearer answers each flicker."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from velle_host.decoders.crops import usable_steps
from velle_host.decoders.job import Decoder, Fitted, Job, fitted_graph, read_settings
from velle_shared.bundle import SignalSettings
from velle_shared.bundle.flicker import check_rates, rate_of
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, STEPS_PER_S, Array, Stage
from velle_shared.features.ssvep import LONGEST_STEPS, MOST, N_HARMONICS, Ssvep, SsvepSettings

SIGNAL = SignalSettings(rate_hz=128, band_hz=(4.0, 55.0), needs_hz=48.0)
SKIP_S = 0.75
"""The eyes must get there, and the response build up."""
WEIGHTS = (1.03, 0.2, 1.97, 1.68, -3.7)
"""Of the features and then of 1. A wearer has too few trials to fit them: `tools/build_flicker.py` gives these."""
# A rate has only a few trials, so its pattern takes this share from the others'.
_POOLED = 0.4


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """It has none."""


def fit(job: Job) -> Fitted:
    read_settings(job.settings, Settings)
    rates_hz = tuple(map(rate_of, job.task.commands))
    check_rates(rates_hz)
    window_steps = round(job.window_s / STEP_S)
    if len(rates_hz) not in range(2, 9) or not STEPS_PER_S <= window_steps <= LONGEST_STEPS:
        raise VelleError("ssvep takes 2 to 8 rates, and a window of 1 to 5 s. Check --events and --window.")
    settings = SsvepSettings(rates_hz, window_steps)
    patterns = learn_patterns(job, settings)
    shown = np.sqrt(np.einsum("kii->ki", patterns[0][::N_HARMONICS]))
    return fitted_graph(
        Stage.of("ssvep", settings, patterns=patterns),
        lambda batch: logits(batch, WEIGHTS, bool(job.task.rest)),
        typical_inputs(len(rates_hz), 2 * N_HARMONICS),
        patterns=dict(zip(job.task.commands, shown, strict=True)),
    )


def learn_patterns(job: Job, settings: SsvepSettings) -> Array:
    """`(2, rates * harmonics, electrodes, electrodes)`: the real and imaginary parts of each response's covariance."""
    n_rates, step = len(settings.rates_hz), job.layout.step
    sums = np.zeros((n_rates * N_HARMONICS, job.layout.n_channels, job.layout.n_channels), complex)
    for run in job.runs:
        features = Ssvep(Stage.of("ssvep", settings), job.layout)
        cued = (trial for trial in run.trials if trial.label < n_rates)
        labels = {at: trial.label for trial in cued for at in usable_steps(run, trial, SKIP_S, settings.window_steps)}
        for number, trusted in enumerate(run.trusted.tolist()):
            features.process(run.samples_uv[:, number * step : (number + 1) * step], trusted)
            if number in labels:
                own = slice(labels[number] * N_HARMONICS, (labels[number] + 1) * N_HARMONICS)
                responses = features.responses()[own]
                sums[own] += responses[:, :, None] * responses[:, None].conj()
    sums /= np.trace(sums, axis1=1, axis2=2).real[:, None, None] + 1e-30
    patterns = (1 - _POOLED) * sums + _POOLED * sums.mean(axis=0)
    return np.stack([patterns.real, patterns.imag])


def logits(batch: Any, weights: Sequence[float], has_rest: bool = True) -> Any:
    """Logistic regression, with the same weights for every rate. Rest has a logit of 0."""
    from velle_host.decoders.quantize import tf

    n_rates = batch.shape[1]
    each = np.eye(n_rates, n_rates + has_rest, dtype=np.float32)
    matrix = np.kron(each, np.array(weights[:-1], np.float32)[:, None])
    return tf.reshape(batch, (-1, len(matrix))) @ matrix + weights[-1] * each.sum(axis=0)


def typical_inputs(n_rates: int, n_columns: int) -> Array:
    """They set the range of the int8 model. No response is less than nothing by much."""
    return np.linspace(np.full((n_rates, n_columns), -MOST / 2), MOST * 0.75, 32)


DECODER = Decoder(
    fit,
    window_s=3.0,
    signal=lambda slowest_rate_hz: SIGNAL,
    cleaner="none",
    skip_s=SKIP_S,
    settings=Settings,
    learns_rest=False,
    paradigm="flicker",
)
