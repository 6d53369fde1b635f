"""All that a decoder of imagery learns from, and the scale that its step's logits are given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from velle_host.decoders.crops import Crops, make_crops
from velle_host.decoders.imagery.front import BANDS_HZ, choose_sources, fit_bands
from velle_host.decoders.imagery.start import Carried
from velle_host.decoders.imagery.summary import Summary, summarise
from velle_host.decoders.imagery.transfer import (
    earlier_turns,
    others_turns,
    remember,
    remember_turns,
    with_earlier,
    with_others,
)
from velle_host.decoders.imagery.turns import Turns, read_turns
from velle_host.decoders.job import Job
from velle_shared.core.stage import Array, Stage

WINDOW_S = 0.375
"""The gate does the gathering, and a longer window slights the start of a trial, where imagery is strongest."""
# The noise of a step's log-odds, between two commands and for a command against rest. About a usual wearer's.
_STEP_NOISE = 0.7


@dataclass(frozen=True, eq=False)
class TurnExamples:
    """For the whole-turn read-out."""

    features: Stage
    own: Turns
    borrowed: list[Turns]
    """The class means of an earlier bundle, and of other people."""


@dataclass(frozen=True, eq=False)
class Examples:
    """The features that were fitted to a job, and what they made of its trials."""

    sources: list[str]
    pretrained: Carried | None
    features: Stage
    crops: Crops
    own: Summary
    pooled: Summary
    """With the trials of an earlier bundle, and of other people."""
    turns: TurnExamples | None
    patterns: dict[str, Array]


def gather_examples(job: Job) -> Examples:
    """What both imagery decoders learn from: the wearer's steps and turns, with all that carries over to them."""
    rows, n_commands = choose_sources(job), len(job.task.commands)
    sources = [job.electrodes[row] for row in rows]
    stage = fit_bands(job, job.runs, rows)
    crops = make_crops(job, stage)
    own = summarise(crops, len(job.task.classes))
    remembered = own if job.earlier is None else with_earlier(own, job.earlier, sources)
    return Examples(
        sources=sources,
        pretrained=job.pretrained.carried_to(sources) if job.pretrained and n_commands > 1 else None,
        features=remember(stage, remembered, rows),
        crops=crops,
        own=own,
        pooled=with_others(remembered, job, rows),
        turns=_gather_turns(job, rows, sources) if n_commands > 1 else None,
        patterns=_patterns(job, remembered.means, rows),
    )


def levelling(logits: Array, labels: NDArray[np.intp], n_commands: int) -> tuple[Array, Array]:
    """The matrix and the bias that give a step's logits one fixed noise, and put zero midway between the classes.

    The gate is fitted to the held-out folds' models, and then serves the final one. So all must share a scale.
    """
    n_classes = logits.shape[1]
    is_command = np.arange(n_classes) < n_commands
    sides = (np.eye(n_classes) - 1 / n_commands) * np.outer(is_command, is_command)
    effort = np.outer(np.where(is_command, -1 / n_commands, 1), ~is_command)
    means = np.array([logits[labels == label].mean(axis=0) for label in range(n_classes)])
    errors = logits - means[labels]
    # The difference of two commands has this many times the variance of one's distance from their mean.
    side_noise = np.sqrt(2 * np.sum((errors @ sides) ** 2) / len(errors) / max(n_commands - 1, 1))
    effort_noise = np.sqrt(np.sum((errors @ effort) ** 2) / len(errors))
    matrix = _STEP_NOISE * (sides / (side_noise + 1e-6) + effort / (effort_noise + 1e-6))
    centres = means @ matrix
    middle = centres[:n_commands].mean(axis=0)
    leads = np.diag(centres - middle) * is_command
    return matrix, -np.where(is_command, middle + (leads - leads.sum() / n_commands) / 2, (middle + centres[-1]) / 2)


def _gather_turns(job: Job, rows: NDArray[np.intp], sources: list[str]) -> TurnExamples:
    n_commands = len(job.task.commands)
    stage, own = read_turns(job.runs, job.layout, rows, n_commands)
    earlier = earlier_turns(job, sources)
    features = remember_turns(stage, own.joined(*earlier), n_commands)
    return TurnExamples(features, own, [*earlier, *others_turns(job, rows)])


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
