"""`tangent-gp`: the linear baseline for motor imagery, on `cnn-lstm`'s features. Its weights are solved for."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_host.decoders.imagery.examples import WINDOW_S, gather_examples, levelling
from velle_host.decoders.imagery.turns import ranging
from velle_host.decoders.job import Between, Decoder, Fitted, Job, read_settings
from velle_host.decoders.tangent_gp.steps import expected_weights, fit_weights
from velle_host.decoders.tangent_gp.turns import fit_turns
from velle_shared.core.stage import Array, Stage


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """What `--set` and `--search` may change."""

    shrinkage: Annotated[float, Meta(ge=0.1, le=1e6)] = 200.0
    """How many trials the prior is worth."""


def fit(job: Job) -> Fitted:
    """Fits a linear read-out of a step, and one of a whole turn where there are turns to learn from."""
    shrinkage, commands = read_settings(job.settings, Settings).shrinkage, job.task.commands
    examples, turn, expected = gather_examples(job), None, None
    if examples.turns:
        weights, bias, trust = fit_turns(examples.turns, examples.sources, commands, examples.pretrained, shrinkage)
        turn = _dense(examples.turns.features, weights, bias, ranging(examples.turns.own.slots))
        expected = expected_weights(examples.pretrained, examples.pooled, trust) if examples.pretrained else None
    weights = fit_weights(examples.pooled, examples.sources, len(commands), shrinkage, expected)
    if job.task.rest:
        # That column scores the commands against rest, on top of their mean.
        weights[:, -1] = weights[:, :-1].mean(axis=1) - weights[:, -1]
    inputs, labels = examples.crops.inputs, examples.crops.labels
    shifts = (examples.pooled.means - examples.own.means) @ weights
    matrix, bias = levelling(inputs.mean(axis=1) @ weights + shifts[labels], labels, len(commands))
    n_steps = inputs.shape[1]
    step = _dense(examples.features, np.tile(weights @ matrix / n_steps, (n_steps, 1, 1)), bias, inputs)
    return replace(step.with_turn(turn), patterns=examples.patterns, is_pretrained=examples.pretrained is not None)


def _dense(features: Stage, weights: Array, bias: Array, typical: Array) -> Fitted:
    """One dense layer, from `(steps, features)` to logits."""
    from velle_host.decoders.networks.stored import fitted_network
    from velle_host.decoders.quantize import keras

    layers = [keras.layers.Flatten(name="flat"), keras.layers.Dense(len(bias), kernel_initializer="zeros", name="head")]
    model = keras.Sequential([keras.Input(weights.shape[:2], name="tangents"), *layers], name="tangent_gp")
    model.set_weights([weights.reshape(-1, len(bias)), bias])
    return fitted_network(features, model, typical)


DECODER = Decoder(
    fit,
    window_s=WINDOW_S,
    settings=Settings,
    search={"shrinkage": Between(30.0, 1000.0)},
    uses_others=True,
    uses_earlier=True,
    uses_pretrained=True,
)
