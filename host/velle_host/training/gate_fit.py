"""Fits the gate to the wearer's budget of false commands, on held-out predictions.

For each gathering time, the rate of false commands at a threshold blends the smoothed count with Rice's formula for
level crossings. A short rest holds too few for the count alone, so the formula is worth three minutes of counting. Just
after a trial, only a fifth of the crossings count.

The threshold meets the budget, or is higher where trials stand far clear of rest. The slowest gate is kept unless a
quicker one does better by more than luck, in hits, wrong and false commands, and delay. With no rest class, log-odds
are taken against the mean of all commands, and the budget covers every command but the cued one.

A switch that is over its budget has its threshold raised, but not so far as to lose a tenth of its hits, since a false
command as strong as the cued ones was a real clench. That limit is dropped at three times the budget.

`tools.bench_gate` measures the constants together.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs
from scipy.ndimage import gaussian_filter1d
from scipy.special import log_softmax
from scipy.stats import median_abs_deviation, norm

from velle_host.metrics.replay import Trace
from velle_host.metrics.self_paced import answer_steps, idle_steps
from velle_host.recordings.trials import trial_steps
from velle_shared.bundle import Task
from velle_shared.core.stage import STEP_S, Array, Mask
from velle_shared.decision.gate import GateSettings, Gatherer, Trigger

_STEPS_PER_MIN = 60 / STEP_S
_GATHER_STEPS = (2, 4, 8, 14, 24)
# A gate that gathers this long is waiting on a weak, drifting signal, and so looks for a change.
_SLOW_STEPS = 14
_FOLLOW = 0.7
# The weight of the difference between commands, with both kinds of evidence scaled to the same noise.
_CONTRAST = 1.35
# On protocol P this spares a quarter of the wrong commands, for a fifteenth of the hits.
_SUPPORT = 1.5
# Thresholds are tried a tenth of the noise apart, and their counts smoothed over this many.
_SMOOTHING = 2.0
# Just after a trial the gate is still held, or has not gathered the rest. It sends this share of noise's crossings.
_SENT_AFTER_TRIAL = 0.19
# The formula is worth this many minutes of counting.
_FORMULA_MIN = 3.0
# Where trials stand clear of rest, the budget is saved for as long as that costs under this share of the hits.
_SPARED_HITS = 0.01
# The share of its evidence that a trial keeps when an electrode comes off.
_KEPT_WITH_ONE_OFF = 0.75
_FEWEST_REST_STEPS = 80
# Only a gate that never opens can promise none, so a budget of zero means one in a waking day.
_LEAST_FALSE_PER_MIN = 1e-3


class Gathered(NamedTuple):
    """What a gate's `Gatherer` gave at each step, each `(steps, commands)`."""

    evidence: Array
    standing: Array
    log_odds: Array
    full: Mask
    """One flag a step: all the gathered steps were trusted."""


class Tally(NamedTuple):
    """Counts of commands, as `score_self_paced` would give them."""

    hits: int
    wrong: int
    false: int


def gather(probabilities: Array, ready: Mask, settings: GateSettings) -> Gathered:
    gatherer = Gatherer(settings)
    values = np.zeros((3, len(ready), len(settings.thresholds)))
    full = np.zeros(len(ready), dtype=bool)
    for step, is_ready in enumerate(ready.tolist()):
        if is_ready:
            values[:, step] = *gatherer.add(probabilities[step]), gatherer.log_odds
            full[step] = gatherer.n_gathered >= settings.gather_steps
        else:
            gatherer.clear()
    return Gathered(values[0], values[1], values[2], full)


class GateTrial:
    """One shape of gate, with its evidence gathered once for all thresholds."""

    def __init__(self, traces: Sequence[Trace], task: Task, settings: GateSettings) -> None:
        self.settings = settings
        self.gathered = [gather(trace.probabilities, trace.ready, settings) for trace in traces]
        self.answers = [answer_steps(trace, task) for trace in traces]
        self._idle = [idle_steps(trace, task) for trace in traces]
        self._has_rest = bool(task.rest)

    def tally(self, threshold: float) -> Tally:
        """What `Gate` would have sent with this threshold for every command."""
        hits = wrong = false = 0
        for gathered, answers, idle in zip(self.gathered, self.answers, self._idle, strict=True):
            sent = np.fromiter(self._firings(gathered, threshold), dtype=np.intp)
            false += int(idle[sent].sum())
            firsts = np.searchsorted(sent, [steps.start for _, steps in answers])
            for (label, steps), first in zip(answers, firsts, strict=True):
                if first < len(sent) and sent[first] < steps.stop:
                    right = int(gathered.evidence[sent[first]].argmax() == label)
                    hits, wrong = hits + right, wrong + 1 - right
        return Tally(hits, wrong, false)

    def share_sent(self) -> float:
        """Of the times that noise crosses the threshold at rest. It nears 1 for a quick gate, and in a long rest."""
        edges = [np.flatnonzero(np.diff(idle, prepend=False, append=False)) for idle in self._idle]
        lengths = np.diff(np.concatenate(edges).reshape(-1, 2)).ravel()
        shielded = np.minimum(lengths, self.settings.gather_steps).sum() / lengths.sum()
        return float(1 - (1 - _SENT_AFTER_TRIAL) * shielded)

    def peaks(self) -> list[float]:
        """The most evidence that each trial's own command reached."""
        return [
            float(gathered.evidence[steps, label].max(initial=0))
            for gathered, answers in zip(self.gathered, self.answers, strict=True)
            for label, steps in answers
        ]

    def _firings(self, gathered: Gathered, threshold: float) -> Iterator[int]:
        """Steps the gate's own trigger, but skips the steps at which an armed one is under its threshold."""
        trigger, thresholds = Trigger(self.settings.release), [threshold] * len(self.settings.thresholds)
        step = -1
        for over in np.flatnonzero(gathered.evidence.max(axis=1) >= threshold).tolist():
            if over > step and trigger.fire(gathered.evidence[over].tolist(), thresholds) is not None:
                yield (step := over)
                while trigger.fired is not None and (step := step + 1) < len(gathered.full):
                    if gathered.full[step]:
                        evidence, standing = gathered.evidence[step].tolist(), gathered.standing[step].tolist()
                        trigger.fade(evidence, standing, thresholds, self._has_rest)


def fit_gate(held_out: Sequence[Trace], task: Task, false_per_min: float) -> GateSettings:
    """The gathering time that serves this wearer best, with the threshold that keeps to the budget."""
    rest = np.concatenate([trace.probabilities[idle_steps(trace, task) & trace.ready] for trace in held_out])
    base = _levels(rest, task)
    lengths = _gather_lengths(held_out, task)
    n_trials = max(1, sum(trial.label < len(task.commands) for trace in held_out for trial in trace.trials))
    options = []
    for n_steps in lengths:
        follow = _FOLLOW if task.rest and n_steps >= _SLOW_STEPS else 0.0
        trial = GateTrial(held_out, task, structs.replace(base, gather_steps=n_steps, follow=follow))
        thresholds, rates = _false_rates(trial, rest, held_out, task)
        budgets = np.array([max(false_per_min, _LEAST_FALSE_PER_MIN), _LEAST_FALSE_PER_MIN])
        allowed, silent = np.interp(-budgets, -rates, thresholds).tolist()
        threshold = max(allowed, min(silent, _KEPT_WITH_ONE_OFF * _weakest(trial.peaks())))
        tally = trial.tally(threshold)
        net, false_rate = (tally.hits - tally.wrong) / n_trials, np.interp(threshold, thresholds, rates)
        # A second of waiting is worth 5% of the hits, and a false command a minute 15%.
        worth = net * (1 - 0.05 * n_steps * STEP_S) - 0.15 * float(false_rate)
        # The slowest gate is the best for most people, so a quicker one must win by more than luck.
        luck = 0 if n_steps == lengths[-1] else 1.5 * math.sqrt((1 - net) / n_trials)
        options.append((worth - luck, threshold, trial))
    _, threshold, trial = max(options, key=lambda option: option[0])
    slow_steps = trial.settings.gather_steps if trial.settings.gather_steps >= _SLOW_STEPS else 0
    return structs.replace(
        trial.settings,
        thresholds=(threshold,) * len(task.commands),
        sharpness=_sharpness(trial, held_out, task),
        warm_up_steps=slow_steps * 4 // 3,
        hold_after_steps=2 * slow_steps,
    )


def _weakest(peaks: Sequence[float]) -> float:
    """The level that nearly every later trial will reach. A trial that was forgotten does not lower it."""
    return (
        float(np.median(peaks) + norm.ppf(_SPARED_HITS) * median_abs_deviation(peaks, scale="normal")) if peaks else 0.0
    )


def _levels(rest: Array, task: Task) -> GateSettings:
    plain = GateSettings(thresholds=(1.0,) * len(task.commands), gather_steps=8)
    if not task.rest or len(rest) < _FEWEST_REST_STEPS:
        return plain
    log_odds = gather(rest, np.ones(len(rest), dtype=bool), plain).log_odds[plain.gather_steps :]
    common = log_odds.mean(axis=1, keepdims=True)
    levelled = structs.replace(plain, rest_level=float(common.mean()))
    if len(task.commands) == 1:
        return levelled
    contrast = _CONTRAST * common.std() / ((log_odds - common).std() + 1e-9)
    return structs.replace(levelled, contrast=float(np.clip(contrast, 0.5, 6)), support=_SUPPORT)


def _gather_lengths(traces: Sequence[Trace], task: Task) -> list[int]:
    """No gate gathers more windows than a usual trial holds."""
    counts = [
        len(trial_steps(trial, task.skip_s, trace.window_steps, len(trace.ready)))
        for trace in traces
        for trial in trace.trials
        if trial.label < len(task.commands)
    ]
    most = max(1, int(np.median(counts or [1])))
    return sorted({min(n_steps, most) for n_steps in _GATHER_STEPS})


def _false_rates(trial: GateTrial, rest: Array, traces: Sequence[Trace], task: Task) -> tuple[Array, Array]:
    """Rising thresholds, and the false commands a minute to expect at each.

    Two minutes of rest hold only a few false commands. So their count is smoothed over thresholds, and
    drawn toward Rice's formula for how often Gaussian noise crosses a level, which uses every step.
    """
    evidence = np.concatenate([gathered.evidence for gathered in trial.gathered])
    has_rest = bool(task.rest) and len(rest) >= _FEWEST_REST_STEPS
    noise = evidence
    if has_rest:
        noise = gather(rest, np.ones(len(rest), dtype=bool), trial.settings).evidence[trial.settings.gather_steps :]
    highest = float(evidence.max(initial=0))
    spread = max(float(noise.std()), highest / 30, 1e-3)
    thresholds = np.arange(0.8, max(6, highest / spread + 2), 0.1) * spread
    tallies = [trial.tally(threshold) for threshold in thresholds]
    if has_rest:
        counted = np.array([tally.false for tally in tallies]) / (len(rest) / _STEPS_PER_MIN)
    else:
        # With no rest to listen to, the budget covers every command that was not the cued one.
        counted = np.array([tally.false + tally.wrong for tally in tallies]) / (len(evidence) / _STEPS_PER_MIN)
    # A gate that is too easy to open stays held and sends little, which is no reason to choose it.
    rates = gaussian_filter1d(np.maximum.accumulate(counted[::-1])[::-1], _SMOOTHING, mode="nearest")
    if has_rest:
        lag = min(4, trial.settings.gather_steps)
        speed = float((noise[lag:] - noise[:-lag]).std()) / lag / spread * _STEPS_PER_MIN
        rest_min, tail = len(rest) / _STEPS_PER_MIN, np.exp(-((thresholds / spread) ** 2) / 2)
        sent = trial.share_sent() * len(task.commands) * speed / (2 * np.pi) * tail
        rates = (rest_min * rates + _FORMULA_MIN * sent) / (rest_min + _FORMULA_MIN)
    return thresholds, rates


def _sharpness(trial: GateTrial, traces: Sequence[Trace], task: Task) -> float:
    """The scale at which the log-odds gathered at each trial's peak best foretell its class."""
    rows, labels = [], []
    for trace, gathered in zip(traces, trial.gathered, strict=True):
        for cue in trace.trials:
            steps = trial_steps(cue, task.skip_s, trace.window_steps, len(trace.ready))
            if len(steps := steps[gathered.full[steps]]):
                strongest = steps[gathered.evidence[steps].max(axis=1).argmax()]
                rows.append([*gathered.log_odds[strongest], *[0.0] * bool(task.rest)])
                labels.append(cue.label)
    if not rows:
        return 1.0
    scales = np.geomspace(0.05, 8, 40)
    fits = [log_softmax(scale * np.array(rows), axis=1)[np.arange(len(rows)), labels].mean() for scale in scales]
    return float(scales[np.argmax(fits)])
