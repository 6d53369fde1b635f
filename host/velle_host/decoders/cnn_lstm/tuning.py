"""Fine-tunes the pretrained networks on one wearer.

Each network is the pretrained cells, whose say is set by how well they fit this wearer, beside fresh cells for each
contrast between the classes. Then every weight descends, held near where it began.

Each pair of commands may be left and right, right and left, or neither, and their names only set the first guess. The
pull is worth 4.5 times `shrinkage` for a turn, and half of it for a step. A fifth of a turn's slots are dropped at
random, so that the network does without a rebound. Pretrained weights of release 0.2 are linear, so fresh cells are set
to imitate them.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, helmert

from velle_host.decoders.cnn_lstm.batches import step_batches, turn_batches
from velle_host.decoders.cnn_lstm.network import (
    Pulls,
    Weights,
    descend,
    fresh,
    imitating,
    logits,
    side_by_side,
    time_steps,
)
from velle_host.decoders.cnn_lstm.settings import Settings
from velle_host.decoders.imagery.examples import Examples, TurnExamples, levelling
from velle_host.decoders.imagery.front import BANDS_HZ
from velle_host.decoders.imagery.prior import ALIKE_COMMANDS, ALIKE_REST, place_prior, weight_prior
from velle_host.decoders.imagery.start import Carried
from velle_host.decoders.imagery.turns import (
    TURN_BANDS_HZ,
    TURN_SHRINKAGE,
    USUAL_TRUST,
    Pair,
    Turns,
    calibration,
    command_trust,
)
from velle_host.decoders.networks.trainer import KernelPrior
from velle_shared.core.stage import Array, Mask
from velle_shared.decision.turns import N_SLOTS

# The constants were chosen on P and D, where halving or doubling one moved the accuracy by under 2 points.
GAIN = 2.0
SIDE, EFFORT = np.array([0.5, -0.5, 0.0]), np.array([1.0, 1.0, -2.0]) / 3
"""Read-outs of the pretrained step network, whose classes are left, right and rest."""
_TURN_PULL_TRIALS, _STEP_PULL_TRIALS = 30, 60
# The share of the prior that is alike on both sides of the head, for two commands and for more.
_TURN_ALIKE = (0.2, 0.4)
_HAND_SCALE = 0.5
# How far a step follows the pretrained network, against a whole turn, for the side and for effort. Any more, and the
# rebound fires the other hand's command between trials.
_STEP_TRUST, _EFFORT_TRUST = 0.4, 0.5
# The share of `shrinkage` that holds a step's network.
_STEP_SHRINKAGE = 0.5
# Many classes get fewer cells each, so that the model stays under 100 kB.
_MOST_FRESH_CELLS = 24
_INNER_FOLDS = 4
_MOST_MEASURED = 4096


class Tuned(NamedTuple):
    """A network for the features as they come, and its loss before each update."""

    weights: Weights
    losses: list[float]


class Kind(NamedTuple):
    """What differs between the turn's network and the step's."""

    angles: tuple[float, ...]
    n_bands: int
    along: float
    """The share of the prior that lies along the pretrained kernels, where they fit the wearer."""


TURN = Kind((0.1, 0.3, 0.7, 1.3), len(TURN_BANDS_HZ), 0.2)
STEP = Kind((0.0, 0.5), len(BANDS_HZ), 0.05)


class Group(NamedTuple):
    """Fresh cells for some contrasts between the classes, which share a prior on their kernels."""

    contrasts: Array
    prior: Array


def tune_turn(
    examples: TurnExamples,
    sources: Sequence[str],
    commands: Sequence[str],
    pretrained: Carried | None,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Tuned, Array]:
    """A network that gives calibrated logits. Also how each command goes with the pretrained score for left."""
    scale = _root_mean_square(examples.own.slots)
    own, *borrowed = (turns._replace(slots=turns.slots / scale) for turns in (examples.own, *examples.borrowed))
    everyone, is_own = (
        own.joined(*borrowed),
        np.arange(len(own.labels) + len(commands) * len(borrowed)) < len(own.labels),
    )
    known: Weights | None = None
    scores: Array = np.zeros(len(is_own))
    if pretrained:
        known = _turn_network(pretrained).then(np.array([[1.0], [-1.0]]))
        scores = logits(known, everyone.slots)[:, 0]
        mean, spread = scores[is_own].mean(), scores[is_own].std() + 1e-9
        known, scores = known.then(np.eye(1) / spread, -mean / spread), (scores - mean) / spread
    places = np.kron(np.eye(len(TURN_BANDS_HZ)), place_prior(sources, _TURN_ALIKE[len(commands) > 2], _HAND_SCALE))
    groups = [Group(GAIN * helmert(len(commands)) / np.sqrt(2), places)]

    def tuned(chosen: Mask) -> tuple[Weights, list[float], Array]:
        turns, mine = everyone.take(chosen), everyone.take(chosen & is_own)
        trust = command_trust(turns, scores[chosen], commands) if known else np.zeros(len(commands))
        pooled = turns.class_means(len(commands))
        mine = mine._replace(slots=mine.slots + (pooled.slots - mine.class_means(len(commands)).slots)[mine.labels])
        first, prior = _assemble(known and known.then(trust[None]), groups, TURN, trust, own.slots, settings, rng)
        n_trials = pooled.counts.sum()
        pulls = Pulls(TURN_SHRINKAGE * settings.shrinkage * GAIN**2 / 4 / n_trials, _TURN_PULL_TRIALS / n_trials)
        batches = turn_batches(mine, len(commands), rng)
        return *descend(first, N_SLOTS, batches, settings.learning_rate, settings.updates, pulls, prior), trust

    weights, losses, trust = tuned(np.ones(len(is_own), bool))
    folds, held_out = _folds(own), np.zeros((len(own.labels), len(commands)))
    for fold in np.unique(folds[folds >= 0]):
        chosen = np.append(folds != fold, np.ones(len(is_own) - len(folds), bool))
        held_out[folds == fold] = logits(tuned(chosen)[0], own.slots[folds == fold])
    # A command with one usable turn can't be held out.
    held_out[folds < 0] = logits(weights, own.slots[folds < 0]) if (folds < 0).any() else 0
    slope = _slope(held_out, own, commands)
    return Tuned(weights.then(slope * np.eye(len(commands))).for_inputs_times(scale), losses), trust


def tune_step(examples: Examples, trust: Array, settings: Settings, rng: np.random.Generator) -> Tuned:
    """`trust` has a value for each command, as `tune_turn` gave it."""
    crops, n_commands, n_classes = examples.crops, len(trust), len(examples.own.means)
    n_steps, shifts = crops.inputs.shape[1], examples.pooled.means - examples.own.means
    some = _some_of_each(crops.labels)
    labels, scale = crops.labels[some], _root_mean_square(crops.inputs[some])
    inputs = (crops.inputs[some] + shifts[labels][:, None].astype(np.float32)) / scale
    gain, bands = GAIN / time_steps(n_steps), np.ones(len(BANDS_HZ))
    is_command, groups = np.arange(n_classes) < n_commands, []
    if n_commands > 1:
        sides = helmert(n_commands) @ np.eye(n_commands, n_classes) / np.sqrt(2)
        groups.append(Group(gain * sides, weight_prior(examples.sources, bands, ALIKE_COMMANDS)))
    if n_classes > n_commands:
        effort = np.where(is_command, 1, -n_commands)[None] / n_classes
        groups.append(Group(gain * effort, weight_prior(examples.sources, bands, ALIKE_REST)))
    known = (
        _heeded(_step_network(examples.pretrained), inputs, labels, trust, n_classes) if examples.pretrained else None
    )
    first, prior = _assemble(known, groups, STEP, trust, inputs, settings, rng)
    n_trials = examples.pooled.counts[:n_commands].sum()
    pulls = Pulls(_STEP_SHRINKAGE * settings.shrinkage * gain**2 / 4 / n_trials, _STEP_PULL_TRIALS / n_trials)
    batches = step_batches(crops, shifts, scale, rng)
    weights, losses = descend(first, n_steps, batches, settings.learning_rate, settings.updates, pulls, prior)
    levelled = weights.then(*levelling(logits(weights, inputs), labels, n_commands))
    return Tuned(levelled.for_inputs_times(scale), losses)


def _turn_network(pretrained: Carried) -> Weights:
    if pretrained.turn_network:
        return Weights(*pretrained.turn_network)
    return imitating(pretrained.turn, TURN.angles, SIDE[:2])


def _step_network(pretrained: Carried) -> Weights:
    if pretrained.step_network:
        return Weights(*pretrained.step_network)
    linear = ((pretrained.step, SIDE), (pretrained.effort, EFFORT))
    return side_by_side([imitating(np.tile(weights, (3, 1)), STEP.angles, read_out) for weights, read_out in linear])


def _heeded(network: Weights, inputs: Array, labels: NDArray[np.intp], trust: Array, n_classes: int) -> Weights:
    """The pretrained step network with a head for this wearer's classes."""
    network = network.then(np.column_stack([SIDE, EFFORT]))
    scores, n_commands = logits(network, inputs), len(trust)
    means = np.array([scores[labels == label].mean(axis=0) for label in range(n_classes)])
    noise = (scores - means[labels]).std(axis=0) + 1e-9
    head = np.zeros((2, n_classes))
    head[0, :n_commands] = _STEP_TRUST * trust
    if n_classes > n_commands:
        head[1, -1] = -_EFFORT_TRUST * max((means[:-1, 1].mean() - means[-1, 1]) / noise[1], 0)
    head /= noise[:, None]
    return network.then(head, -means.mean(axis=0) @ head)


def _assemble(
    known: Weights | None,
    groups: Sequence[Group],
    kind: Kind,
    trust: Array,
    inputs: Array,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Weights, KernelPrior]:
    """The network that training begins from, and the prior on its kernels."""
    contrasts = [(number, contrast) for number, group in enumerate(groups) for contrast in group.contrasts]
    n_known, angles = known.n_cells if known else 0, kind.angles
    n_each = int(np.clip(_MOST_FRESH_CELLS // len(contrasts) // 2, 1, len(angles))) * 2
    n_cells = settings.units or n_known + n_each * len(contrasts)
    if n_cells < n_known + 2 * len(contrasts):
        n_known = min(n_known, n_cells // 2)
    networks, owners = [known.first_cells(n_known)] if known and n_known else [], [-1] * n_known
    for (number, contrast), cells in zip(
        contrasts, np.array_split(range(n_cells - n_known), len(contrasts)), strict=True
    ):
        if n_pairs := (len(cells) + 1) // 2:
            spread = np.interp(np.arange(n_pairs) * len(angles) / n_pairs, range(len(angles)), angles).tolist()
            networks.append(fresh(inputs.shape[2], spread, contrast, rng).first_cells(len(cells)))
            owners += [number] * len(cells)
    covariances = [group.prior for group in groups]
    shares = [np.equal(owners, number).astype(float) for number in range(len(groups))]
    if known:
        covariances.append(_along(known.convolution, kind.n_bands, covariances[0], inputs))
        shares.append(np.full(n_cells, kind.along * min(1, np.abs(trust).max() / USUAL_TRUST)))
    return side_by_side(networks), KernelPrior(np.array(covariances), np.array(shares))


def _along(kernels: Array, n_bands: int, like: Array, inputs: Array) -> Array:
    """The covariance of kernels that are mixes of these, band by band, as loud on the inputs as `like` is."""
    along = block_diag(*(band @ band.T for band in np.split(kernels, n_bands)))
    rows = inputs.reshape(-1, len(like))[:: 1 + inputs.size // len(like) // 512]
    return along * np.sum(rows @ like * rows) / (np.sum(rows @ along * rows) + 1e-12)


def _folds(turns: Turns) -> NDArray[np.intp]:
    """Each turn's fold, or -1 where it is its command's only one. Every fold has about as many of each command."""
    members = np.eye(turns.labels.max() + 1, dtype=int)[turns.labels]
    ranks = (members.cumsum(axis=0) * members).sum(axis=1)
    return np.where(members.sum(axis=0)[turns.labels] > 1, ranks % _INNER_FOLDS, -1)


def _slope(held_out: Array, turns: Turns, commands: Sequence[str]) -> float:
    """What turns the logits into log-odds, for the usual pair of commands."""
    slopes = []
    for first, second in combinations(range(len(commands)), 2):
        pair = Pair.of(turns, (first, second), commands)
        slopes.append(calibration(held_out[pair.chosen, first] - held_out[pair.chosen, second], pair.signs))
    return float(np.median(slopes))


def _some_of_each(labels: NDArray[np.intp]) -> NDArray[np.intp]:
    """The indices of an even sample, with every class in it."""
    every = 1 + len(labels) // _MOST_MEASURED
    return np.concatenate([np.flatnonzero(labels == label)[::every] for label in np.unique(labels)])


def _root_mean_square(inputs: Array) -> float:
    return float(np.sqrt(np.mean(inputs**2))) + 1e-9
