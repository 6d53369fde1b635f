"""Starts from other people's recordings, or from the wearer's earlier bundle.

Both add trials as differences between class means in the aligned features. Each of the others' recordings is aligned by
itself, and they give 30% of the noise covariance.
"""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from velle_host.decoders.crops import make_crops, usable_steps
from velle_host.decoders.imagery.front import BANDS_HZ, fit_bands
from velle_host.decoders.imagery.summary import Summary, summarise, with_trials
from velle_host.decoders.imagery.turns import Turns, read_turns
from velle_host.decoders.job import CleanRun, Job
from velle_shared.bundle import Bundle
from velle_shared.core.electrodes import standard_name
from velle_shared.core.stage import STEP_S, Array, Stage
from velle_shared.decision.turns import N_SLOTS, TurnSettings

# People differ so much that a crowd is worth only a few of the wearer's own trials of each class.
# On protocol P, 5 scored 0.4 points lower than 2, and 15 scored 2 points lower.
_OTHERS_WORTH_TRIALS = 3.0
_OTHERS_SHARE_OF_NOISE = 0.3
# Each retraining fades the earlier trials, so that the model follows a wearer who learns.
_EARLIER_WORTH = 0.8
# The folds of one training ask for the same summaries of the same runs.
_summaries: WeakKeyDictionary[CleanRun, dict[tuple[object, ...], Summary]] = WeakKeyDictionary()


def with_others(own: Summary, job: Job, rows: NDArray[np.intp]) -> Summary:
    """Adds other people's class means, which count for only a few trials, and a share of their noise."""
    window_steps = round(job.window_s / STEP_S)
    others = [
        _summary_of(run, job, rows)
        for run in job.others
        if any(usable_steps(run, trial, job.task.skip_s, window_steps) for trial in run.trials)
    ]
    if not others:
        return own
    counts = np.sum([other.counts for other in others], axis=0)
    means = np.sum([other.means * other.counts[:, None] for other in others], axis=0) / np.maximum(counts, 1)[:, None]
    noise = own.noise + _OTHERS_SHARE_OF_NOISE * (np.mean([other.noise for other in others], axis=0) - own.noise)
    return with_trials(replace(own, noise=noise), means, np.minimum(counts, _OTHERS_WORTH_TRIALS))


def _summary_of(run: CleanRun, job: Job, rows: NDArray[np.intp]) -> Summary:
    known, key = _summaries.setdefault(run, {}), (job.window_s, job.task.skip_s, *rows.tolist())
    if key not in known:
        known[key] = summarise(make_crops(job, fit_bands(job, [run], rows), [run]), len(job.task.classes))
    return known[key]


def remember(stage: Stage, summary: Summary, rows: NDArray[np.intp]) -> Stage:
    """The features with what `with_earlier` will need. The device does not read these arrays."""
    kept = {"class_means": summary.means, "class_counts": summary.counts, "source_rows": rows.astype(np.float64)}
    return replace(stage, arrays={**stage.arrays, **kept})


def with_earlier(own: Summary, earlier: Bundle, sources: list[str]) -> Summary:
    """Electrodes are matched by name. One that the earlier bundle lacks learns from the new trials alone."""
    stage, n_classes = earlier.features, len(own.counts)
    rows = stage.array("source_rows", None).tolist()
    names = [name for row, name in enumerate(earlier.electrodes) if row in rows]
    means = stage.array("class_means", n_classes, len(BANDS_HZ) * len(rows) * (len(rows) + 1) // 2)
    return with_trials(own, _by_name(means, names, sources), _EARLIER_WORTH * stage.array("class_counts", n_classes))


def earlier_turns(job: Job, sources: Sequence[str]) -> list[Turns]:
    """The class means that the earlier bundle remembers, on these sources, if it has any."""
    if job.earlier is None or job.earlier.turn is None or "class_means" not in job.earlier.turn.features.arrays:
        return []
    stage, n_commands = job.earlier.turn.features, len(job.task.commands)
    names = [job.earlier.electrodes[row] for row in stage.read(TurnSettings).rows]
    means = np.nan_to_num(_by_name(stage.array("class_means", n_commands, N_SLOTS, None), names, sources))
    counts = _EARLIER_WORTH * stage.array("class_counts", n_commands)
    return [Turns(means.reshape(n_commands, N_SLOTS, -1), np.arange(n_commands), counts)]


def others_turns(job: Job, rows: NDArray[np.intp]) -> list[Turns]:
    """Other people's class means, from those of their runs that have every command."""
    n_commands = len(job.task.commands)
    read = [read_turns([run], job.layout, rows, n_commands)[1] for run in job.others]
    if not (whole := [turns for turns in read if len(set(turns.labels.tolist())) == n_commands]):
        return []
    means = Turns.joined(*whole).class_means(n_commands)
    return [means._replace(counts=np.minimum(means.counts, _OTHERS_WORTH_TRIALS))]


def remember_turns(stage: Stage, turns: Turns, n_commands: int) -> Stage:
    """The features with what `earlier_turns` will need."""
    kept = turns.class_means(n_commands)
    arrays = {"class_means": kept.slots.astype(np.float32), "class_counts": kept.counts}
    return replace(stage, arrays={**stage.arrays, **arrays})


def _by_name(features: Array, names: Sequence[str], sources: Sequence[str]) -> Array:
    """Rows of features on the pairs of `names`, moved to the pairs of `sources`, with NaN for those that they lack."""
    place_of = {standard_name(name).casefold(): place for place, name in enumerate(names)}
    first, second = np.triu_indices(len(names))
    pairs = features.reshape(-1, len(first))
    # The extra row and column stand for any electrode that was not there.
    matrices = np.full((len(pairs), len(names) + 1, len(names) + 1), np.nan)
    matrices[:, first, second] = matrices[:, second, first] = pairs
    places = np.array([place_of.get(standard_name(name).casefold(), -1) for name in sources])
    first, second = np.triu_indices(len(sources))
    return matrices[:, places[first], places[second]].reshape(len(features), -1)
