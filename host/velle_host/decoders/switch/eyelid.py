"""Learns how long and how large a wearer's long blinks are, if that is what the cues hold.

Three in five cues must hold a closure, and muscle signal must do no better. The switch then keeps the closings'
direction, lengths from 0.7 times the short ones to 1.5 times the long, and a threshold of 0.45 times their median size.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from velle_host.decoders.job import Job
from velle_host.metrics.self_paced import GRACE_S
from velle_shared.core.stage import STEP_S, Array, Stage
from velle_shared.features.eyelid import SHORTEST_S, Attempt, Eyelid, EyelidSettings, unfiltered_gain

# Takes in every closure that outlasts an ordinary blink and stands out of the noise.
_ANY = EyelidSettings(shortest_s=SHORTEST_S, longest_s=5.0, least_uv=20.0, over_background=3.0)
# In use, a blink may be this much shorter or longer than most of the cued ones.
_SHORTER, _LONGER = 0.7, 1.5
_MOST_CUES = (0.2, 0.8)
# A little under half of the usual size, since tired eyes give less. The gate's fit raises it if rest demands.
_THRESHOLD_SHARE = 0.45
# With a long blink in fewer of the cues, the act is something else.
_FOUND_SHARE = 0.6
# The mean sign when four in five of the closings agree.
_ONE_WAY = 0.6


class Blinks(NamedTuple):
    """A wearer's eyelid switch, and how it did on the cues that it was learned from."""

    stage: Stage
    weights: Array
    """For each electrode, the share of the cued blinks that it showed best."""
    errors: int
    """Missed trials, and commands at any other time."""


def eyelid_stage(settings: EyelidSettings, rate_hz: float) -> Stage:
    """Its low-pass is a Bessel filter, which keeps the shape of a blink."""
    # A Bessel filter takes out alpha without ringing after the lid's swing.
    return Stage.of("eyelid", settings, lid=signal.bessel(4, 6, fs=rate_hz, output="sos", norm="mag"))


def eyelid_logits(batch: Any, rest_log_odds: float) -> Any:
    """From `rest_log_odds` with no blink, to 0 at the threshold. Rest has a logit of 0."""
    return batch @ np.array([[-rest_log_odds, 0]], np.float32) + np.array([rest_log_odds, 0], np.float32)


def fit_blinks(job: Job) -> Blinks | None:
    """For a task of one command. None if its cues hold no long blinks."""
    n_trials = sum(trial.label == 0 for run in job.runs for trial in run.trials)
    cued, _ = _play(job, eyelid_stage(_ANY, job.layout.rate_hz))
    if len(cued) < _FOUND_SHARE * n_trials:
        return None
    short_s, long_s = np.quantile([one.closure.length_s for one in cued], _MOST_CUES).tolist()
    size_uv = float(np.median([one.closure.size_uv / unfiltered_gain(one.closure) for one in cued]))
    clearness = float(np.median([one.closure.size_uv / one.background_uv for one in cued]))
    lean = np.mean([one.closure.sign for one in cued])
    settings = EyelidSettings(
        shortest_s=max(_SHORTER * short_s, SHORTEST_S),
        longest_s=_LONGER * long_s,
        least_uv=max(_THRESHOLD_SHARE * size_uv, _ANY.least_uv),
        over_background=min(max(_THRESHOLD_SHARE * clearness, _ANY.over_background), EyelidSettings().over_background),
        sign=1 if lean > _ONE_WAY else -1 if lean < -_ONE_WAY else 0,
    )
    stage = eyelid_stage(settings, job.layout.rate_hz)
    cued, n_others = _play(job, stage)
    if len(cued) < _FOUND_SHARE * n_trials:
        return None
    weights = np.bincount([one.row for one in cued], minlength=job.layout.n_channels) / len(cued)
    return Blinks(stage, weights, n_trials - len(cued) + n_others)


def _play(job: Job, stage: Stage) -> tuple[list[Attempt], int]:
    """The best blink over the threshold in each cued trial that has one, and how many came at other times."""
    cued, n_others = [], 0
    for run in job.runs:
        features, blinks = Eyelid(stage, job.layout), {}
        steps_uv = run.samples_uv.reshape(job.layout.n_channels, -1, job.layout.step).swapaxes(0, 1)
        for number, (step_uv, trusted) in enumerate(zip(steps_uv, run.trusted, strict=True), 1):
            features.process(step_uv, trusted)
            if features.attempt and features.attempt.level >= 1:
                blinks[number * STEP_S] = features.attempt
        for trial in (trial for trial in run.trials if trial.label == 0):
            own = [blinks.pop(t) for t in list(blinks) if trial.start_s <= t <= trial.end_s + GRACE_S]
            if own:
                cued.append(max(own, key=lambda one: one.closure.size_uv * one.closure.likeness))
        n_others += len(blinks)
    return cued, n_others
