"""Finds the measure, the electrodes and the threshold that tell one command from everything else.

A cue says only that the act comes somewhere in its trial. So each trial is judged by its peak, against
the peaks of other stretches, and a forgotten or stray act is outvoted.

A trial's peak is taken up to 1 s after its end, the others from every 2 s of the remaining time, and what lies up to
1.5 s after a trial is neither. An electrode weighs the square of the gap between the two medians. Errors are counted
softly at every threshold, the middle of the best is taken, and slower measures have a handicap. A clench drags the
electrodes and then looks like a blink, so it vetoes the other measures for 2.5 s.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from velle_host.decoders.job import Job
from velle_host.metrics.self_paced import GRACE_S
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, STEPS_PER_S, Array
from velle_shared.features.levels import Measure

# Each with its handicap, in trials: a slower or less specific measure must win by that many.
_CANDIDATES = {
    Measure("muscle", 3): 0.0,
    Measure("muscle", 2): 0.5,
    Measure("muscle", 6, "mean"): 0.7,
    Measure("rise", 4): 1.0,
    Measure("fall", 4): 1.0,
    Measure("rise", 6): 1.2,
    Measure("fall", 6): 1.2,
    Measure("slow", 2): 1.5,
    Measure("slow", 8, "mean"): 1.5,
    Measure("alpha", 10, "mean"): 1.5,
}
VETO = Measure("muscle", 20, "most")
"""A clench drags the electrodes, and for two seconds looks like a blink. Its muscle signal gives it away."""
MEASURES = (*_CANDIDATES, VETO)
# The veto stands this far above the muscle level of the command's own trials: twice the amplitude.
_VETO_MARGIN = 1.4
# An act can outlast its trial. This much of what follows is neither the command nor rest.
_OUTLASTING_S = 1.5
_STRETCH_STEPS = 2 * STEPS_PER_S
# How much a peak varies by luck alone, in log power.
_SOFTNESS = 0.3
_LEAST_MARGIN = 0.3


class Detector(NamedTuple):
    """One command's rule: a weighted sum of one measure over the electrodes, against a threshold."""

    measure: Measure
    weights: Array
    """One for each electrode. They sum to 1."""
    threshold: float
    rest_level: float
    veto: float | None
    errors: float
    """Missed trials and stretches wrongly taken for the command, counted softly."""

    @property
    def measures(self) -> tuple[Measure, ...]:
        return (self.measure,) if self.veto is None else (self.measure, VETO)


def fit_detector(job: Job, levels: Sequence[Array], label: int) -> Detector:
    """`levels` holds each run's `(steps, MEASURES, channels)`."""
    trials, others = _split(job, levels, label)
    if not trials or not others:
        raise VelleError(
            f"The recording has no clear rest between the cues of {job.task.commands[label]!r}. "
            "Leave at least 3 s after each, or start with 20 s of rest."
        )
    detectors = [_fit(measure, trials, others) for measure in _CANDIDATES]
    return min(detectors, key=lambda detector: detector.errors + _CANDIDATES[detector.measure] * len(trials) / 16)


def _split(job: Job, levels: Sequence[Array], label: int) -> tuple[list[Array], list[Array]]:
    """The trusted steps of each of the command's trials, and those of all other time in stretches of 2 s."""
    trials, others = [], []
    for run, values in zip(job.runs, levels, strict=True):
        times_s = np.arange(1, len(values) + 1) * STEP_S
        free = run.trusted.copy()
        for trial in (trial for trial in run.trials if trial.label == label):
            trials.append(values[run.trusted & (times_s >= trial.start_s) & (times_s <= trial.end_s + GRACE_S)])
            free &= (times_s < trial.start_s) | (times_s > trial.end_s + _OUTLASTING_S)
        others += np.array_split(values[free], max(1, round(free.sum() / _STRETCH_STEPS)))
    return [steps for steps in trials if len(steps)], [steps for steps in others if len(steps)]


def _fit(measure: Measure, trials: Sequence[Array], others: Sequence[Array]) -> Detector:
    row = MEASURES.index(measure)
    cued, uncued = (np.median([steps[:, row].max(axis=0) for steps in group], axis=0) for group in (trials, others))
    weights = np.maximum(cued - uncued, 1e-3) ** 2
    weights /= weights.sum()
    veto = None
    if measure.of != "muscle":
        muscle = [steps[(steps[:, row] @ weights).argmax(), -1].mean() for steps in trials]
        veto = float(np.quantile(muscle, 0.6)) + _VETO_MARGIN
    rest_level = float(np.median(np.concatenate(others)[:, row] @ weights))

    def peaks(group: Sequence[Array]) -> Array:
        heard = (steps if veto is None else steps[steps[:, -1].mean(axis=1) < veto] for steps in group)
        return np.array([(steps[:, row] @ weights).max(initial=rest_level) for steps in heard])

    acts, rests = peaks(trials), peaks(others)
    lowest = rest_level + _LEAST_MARGIN
    thresholds = np.linspace(lowest, max(lowest, float(acts.max())), 200)[:, None]
    errors = expit((thresholds - acts) / _SOFTNESS).sum(axis=1) + expit((rests - thresholds) / _SOFTNESS).sum(axis=1)
    # Where a wide gap leaves many thresholds as good as the best, the middle one is the safest.
    best = np.flatnonzero(errors <= errors.min() + 0.1)
    return Detector(measure, weights, float(thresholds[best[len(best) // 2], 0]), rest_level, veto, float(errors.min()))
