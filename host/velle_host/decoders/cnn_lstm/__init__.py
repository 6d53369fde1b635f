"""`cnn-lstm`: the default decoder for motor imagery."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from velle_host.decoders.crops import Crops, make_crops
from velle_host.decoders.imagery.front import BANDS_HZ, choose_sources, fit_bands
from velle_host.decoders.imagery.linear import Summary, direct_path, fit_weights, summarise
from velle_host.decoders.imagery.transfer import remember, with_earlier, with_others
from velle_host.decoders.job import Between, Decoder, Fitted, Job, read_settings
from velle_host.decoders.tangent_gp.turns import fit_turns
from velle_shared.bundle import TurnReadout
from velle_shared.core.stage import Array, Stage


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """What `--set` and `--search` may change."""

    shrinkage: Annotated[float, Meta(ge=0.1, le=1e6)] = 200.0
    """How many trials the prior is worth."""
    units: Annotated[int, Meta(ge=1, le=64)] = 8
    """Of the temporal convolution, and of the LSTM."""
    updates: Annotated[int, Meta(ge=0, le=10_000)] = 60
    """Of gradient descent. With none, the network stays the linear decoder that it starts as."""
    learning_rate: Annotated[float, Meta(gt=0, le=1)] = 0.01


def fit(job: Job) -> Fitted:
    settings, rows = read_settings(job.settings, Settings), choose_sources(job)
    sources, n_commands = [job.electrodes[row] for row in rows], len(job.task.commands)
    start = job.start.carried_to(sources) if job.start and n_commands > 1 else None
    stage = fit_bands(job, job.runs, rows)
    crops = make_crops(job, stage)
    turns = fit_turns(job, rows, start, settings.shrinkage) if n_commands > 1 else None

    own = summarise(crops, len(job.task.classes))
    if job.earlier is not None:
        own = with_earlier(own, job.earlier, sources)
    summary = with_others(own, job, rows)
    expected = start.expected_step_weights(summary, turns.trust) if start and turns else None
    linear = fit_weights(summary, sources, n_commands, settings.shrinkage, expected)
    fitted = step_model(remember(stage, own, rows), linear, crops, summary, n_commands, settings, job.seed)
    turn, exact = turn_model(turns.features, turns.weights, turns.bias, turns.slots) if turns else (None, None)
    patterns = _patterns(job, own.means, rows)
    return replace(fitted, patterns=patterns, turn=turn, float_turn_logits=exact, started=start is not None)


def step_model(
    features: Stage, linear: Array, crops: Crops, summary: Summary, n_commands: int, settings: Settings, seed: int
) -> Fitted:
    """The network for self-paced commands, which starts as `linear` and is then trained."""
    # TensorFlow takes seconds to load, and a mistake in the options should be told before that.
    from velle_host.decoders.cnn_lstm.network import initial_weights, logits
    from velle_host.decoders.cnn_lstm.tuning import tune
    from velle_host.decoders.quantize import quantize, tf

    rng = np.random.default_rng(seed)
    spatial, direct, bias = direct_path(linear, crops, summary.means, n_commands)
    initial = initial_weights(spatial, direct, bias, crops.inputs.shape[1], settings.units, rng)
    weights, losses = tune(initial, crops, settings.updates, settings.learning_rate, rng)
    traced = tf.function(lambda windows: logits(weights, windows), autograph=False)
    return Fitted(
        features=features,
        tflite=quantize(lambda windows: logits(weights, windows), crops.inputs),
        float_logits=lambda windows: traced(tf.constant(windows, tf.float32)).numpy(),
        losses=losses,
    )


def turn_model(
    features: Stage, linear: Array, bias: Array, typical: Array
) -> tuple[TurnReadout, Callable[[Array], Array]]:
    """The whole-turn read-out in int8, and its logits before quantizing."""
    from velle_host.decoders.cnn_lstm.network import turn_logits, turn_weights
    from velle_host.decoders.quantize import quantize, tf

    weights = turn_weights(linear, bias, typical)
    # A few dozen turns don't span the range that later ones will have, least of all in a slot that was always cut off.
    ranging = np.vstack([typical, -1.3 * typical, np.roll(typical, 2, axis=1)])
    model = quantize(lambda slots: turn_logits(weights, slots), ranging)
    readout = TurnReadout(features, model, self_test=np.empty(0))
    return readout, lambda slots: turn_logits(weights, tf.constant(slots, tf.float32)).numpy()


def _patterns(job: Job, means: Array, rows: NDArray[np.intp]) -> dict[str, Array]:
    """How each command changes the power at each electrode, in the band where the commands differ most."""
    first, second = np.triu_indices(len(rows))
    power = means.reshape(len(means), len(BANDS_HZ), -1)[:, :, first == second]
    commands = power[: len(job.task.commands)]
    band = int((commands if len(commands) > 1 else power).var(axis=0).sum(axis=1).argmax())
    changes = np.zeros((len(commands), len(job.electrodes)))
    changes[:, rows] = commands[:, band] - (power[-1, band] if job.task.rest else commands[:, band].mean(axis=0))
    low_hz, high_hz = BANDS_HZ[band]
    return {f"{name}, {low_hz:g}-{high_hz:g} Hz": row for name, row in zip(job.task.commands, changes, strict=True)}


DECODER = Decoder(
    fit,
    # The gate does the gathering, and a longer window slights the start of a trial, where imagery is strongest.
    window_s=0.375,
    settings=Settings,
    search={"shrinkage": Between(30.0, 1000.0), "units": Between(4, 16), "learning_rate": Between(0.002, 0.05)},
    uses_others=True,
    uses_earlier=True,
    uses_start=True,
)
