"""Tries one shape of gate on held-out predictions, at any threshold, without stepping through them again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from velle_host.scoring.replay import Trace
from velle_host.scoring.self_paced import answer_steps, idle_steps
from velle_shared.bundle import Task
from velle_shared.core.stage import Array, Mask
from velle_shared.decision.gate import GateSettings, Gatherer, Trigger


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
