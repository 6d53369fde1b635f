"""`cnn-lstm`: the default for motor imagery. Two Keras networks, pretrained on others and tuned on the wearer."""

from dataclasses import replace

import numpy as np

from velle_host.decoders.cnn_lstm.settings import Settings
from velle_host.decoders.imagery.examples import WINDOW_S, gather_examples
from velle_host.decoders.imagery.turns import ranging
from velle_host.decoders.job import Between, Decoder, Fitted, Job, read_settings
from velle_shared.core.stage import Array
from velle_shared.decision.turns import N_SLOTS


def fit(job: Job) -> Fitted:
    """Fine-tunes the network of a step, and that of a whole turn where there are turns to learn from."""
    # TensorFlow takes seconds to load, and a mistake in the options or the trials should be told before that.
    settings, examples = read_settings(job.settings, Settings), gather_examples(job)
    from velle_host.decoders.cnn_lstm.network import build
    from velle_host.decoders.cnn_lstm.tuning import tune_step, tune_turn
    from velle_host.decoders.networks.stored import fitted_network

    rng, turn = np.random.default_rng(job.seed), None
    trust: Array = np.zeros(1)
    if turns := examples.turns:
        tuned, trust = tune_turn(turns, examples.sources, job.task.commands, examples.pretrained, settings, rng)
        turn = fitted_network(turns.features, build(tuned.weights, N_SLOTS), ranging(turns.own.slots), tuned.losses)
    tuned, windows = tune_step(examples, trust, settings, rng), examples.crops.inputs
    step = fitted_network(examples.features, build(tuned.weights, windows.shape[1]), windows, tuned.losses)
    return replace(step.with_turn(turn), patterns=examples.patterns, is_pretrained=examples.pretrained is not None)


DECODER = Decoder(
    fit,
    window_s=WINDOW_S,
    settings=Settings,
    search={"shrinkage": Between(30.0, 1000.0), "units": Between(12, 32), "learning_rate": Between(0.003, 0.03)},
    uses_others=True,
    uses_earlier=True,
    uses_pretrained=True,
)
