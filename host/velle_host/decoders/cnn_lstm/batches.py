"""The examples of each update, varied so that a few dozen trials go further."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from velle_host.decoders.crops import Crops
from velle_host.decoders.imagery.summary import WITHIN_TRIAL
from velle_host.decoders.imagery.turns import IS_REBOUND, Turns
from velle_host.decoders.networks.trainer import Batch, balanced_batches
from velle_shared.core.stage import Array

_SIZE = 256
# A slot is all zeros where the signal was bad or the next cue cut it off, so the network must do without any.
_SLOT_DROPPED = 0.2


def turn_batches(turns: Turns, n_commands: int, rng: np.random.Generator, cut: float = 0.0) -> Iterator[Batch]:
    """`cut` is the share of them that lose their whole rebound."""

    def vary(slots: Array, rng: np.random.Generator) -> Array:
        dropped = (rng.random(slots.shape[:2]) < _SLOT_DROPPED) | (IS_REBOUND & (rng.random((len(slots), 1)) < cut))
        return slots * ~dropped[:, :, None]

    slots, n_turns = turns.slots.astype(np.float32), len(turns.labels)
    if n_turns > _SIZE:
        return balanced_batches(Crops(slots, turns.labels, np.arange(n_turns)), n_commands, rng, vary, _SIZE)
    # With so few, drawing at random would only add noise.
    slots, labels = np.tile(slots, (_SIZE // n_turns, 1, 1)), np.tile(turns.labels, _SIZE // n_turns)
    targets = np.eye(n_commands)[labels] / np.bincount(labels)[labels, None] / n_commands
    return (Batch(vary(slots, rng), targets) for _ in count())


def step_batches(crops: Crops, shifts: Array, scale: float, rng: np.random.Generator) -> Iterator[Batch]:
    """Windows with their class's row of `shifts` added, over `scale`.

    Each is drawn toward its trial's mean, for the gate averages many, and so most of their own noise will not count.
    """
    _, firsts, trial_of = np.unique(crops.trials, return_index=True, return_inverse=True)
    means = np.add.reduceat(crops.inputs.mean(axis=1), firsts) / np.bincount(trial_of)[:, None]
    kept = np.float32(np.sqrt(WITHIN_TRIAL))
    offsets = ((1 - kept) * means + shifts[crops.labels[firsts]]).astype(np.float32)

    def vary(numbers: Array, _: np.random.Generator) -> Array:
        chosen = numbers.astype(np.intp)
        return (kept * crops.inputs[chosen] + offsets[trial_of[chosen], None]) / scale

    return balanced_batches(
        Crops(np.arange(len(trial_of), dtype=float), crops.labels, trial_of), len(shifts), rng, vary, _SIZE
    )
