"""The gate: turns a model's running output into single, deliberate commands."""

import math
from collections import deque
from operator import truediv
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.stage import STEPS_PER_S, Array
from velle_shared.decision import Decision

# No one step counts for more than these odds, however sure the model is.
_LEAST_PROBABILITY = 1e-3
# The recent level is a running mean whose memory is this share of the gathering time.
_RECENT_SHARE = 0.6
# Nobody holds a command this long. The signal has shifted, and alignment must be free to follow it.
_LONGEST_HOLD_STEPS = 15 * STEPS_PER_S


class GateSettings(Struct, frozen=True):
    """A fitted gate, as a bundle stores it."""

    thresholds: tuple[Annotated[float, Meta(gt=0)], ...]
    """The evidence that each command needs. The model's output after the last command's is rest."""
    gather_steps: Annotated[int, Meta(ge=1, le=1024)] = 4
    """Evidence is the mean, over this many steps, of a command's log-odds against rest."""
    rest_level: float = 0.0
    """The log-odds that are usual at rest, and count as no evidence."""
    contrast: Annotated[float, Meta(gt=0)] = 1.0
    """The weight of what tells the commands apart, against what tells them all from rest."""
    support: Annotated[float, Meta(ge=0)] | None = None
    """The most that the latter may add, as a multiple of the former: effort alone is no command."""
    follow: Annotated[float, Meta(ge=0, le=1)] = 0.0
    """The share of the level just before the gathered steps that is taken off, so that a change counts."""
    release: Annotated[float, Meta(gt=0, le=1)] = 0.6
    """The gate re-arms when all evidence is under this share of its threshold."""
    sharpness: Annotated[float, Meta(ge=0)] = 1.0
    """Turns the gathered log-odds into a confidence."""
    warm_up_steps: Annotated[int, Meta(ge=0)] = 0
    """Nothing fires for this long after the start, while the level at rest is not yet known."""
    hold_after_steps: Annotated[int, Meta(ge=0)] = 0
    """A command counts as held only once it has lasted this long. Evidence takes a gathering time to fade."""


class Gatherer:
    """The evidence for each command. It works on lists, which beat arrays at this size."""

    def __init__(self, settings: GateSettings) -> None:
        self._settings = settings
        self._at_rest = [settings.rest_level] * len(settings.thresholds)
        self._steps = deque([self._at_rest] * settings.gather_steps)
        self._recent = 0.0
        self._recent_rate = min(1.0, 1 / (_RECENT_SHARE * settings.gather_steps))
        self.log_odds = self._at_rest
        """Each command's mean log-odds over the gathered steps."""
        self.n_gathered = 0

    def add(self, probabilities: Array) -> tuple[list[float], list[float]]:
        """Each command's evidence for firing, and the plain kind, against the usual level, for re-arming."""
        settings, n_commands = self._settings, len(self._at_rest)
        logs = [math.log(p if p > _LEAST_PROBABILITY else _LEAST_PROBABILITY) for p in probabilities.tolist()]
        # With no rest class, a command stands against the mean of them all.
        against = logs[n_commands] if len(logs) > n_commands else sum(logs) / n_commands
        newest, oldest = [log - against for log in logs[:n_commands]], self._steps.popleft()
        self._steps.append(newest)
        self.n_gathered += 1
        self.log_odds = [
            mean + (new - old) / settings.gather_steps
            for mean, new, old in zip(self.log_odds, newest, oldest, strict=True)
        ]
        self._recent += self._recent_rate * (sum(oldest) / n_commands - settings.rest_level - self._recent)
        common = sum(self.log_odds) / n_commands
        leads = [settings.contrast * (odds - common) for odds in self.log_odds]
        effort = common - settings.rest_level
        change = effort - settings.follow * self._recent
        if settings.support is None:
            evidence = [lead + change for lead in leads]
        else:
            evidence = [lead + min(change, settings.support * max(lead, 0.0)) for lead in leads]
        return evidence, [lead + effort for lead in leads]

    def clear(self) -> None:
        if self.n_gathered:
            self._steps = deque([self._at_rest] * self._settings.gather_steps)
            self.log_odds, self.n_gathered = self._at_rest, 0
            # A level under the usual one would make evidence of the empty steps.
            self._recent = max(self._recent, 0.0)


class Trigger:
    """A Schmitt trigger: it fires when a command reaches its threshold, and re-arms once the evidence has faded."""

    def __init__(self, release: float) -> None:
        self._release = release
        self.fired: int | None = None
        """The command that was sent, until it re-arms."""

    def fire(self, evidence: list[float], thresholds: list[float]) -> int | None:
        """One step while it is armed."""
        shares = list(map(truediv, evidence, thresholds))
        if max(shares) >= 1:
            self.fired = shares.index(max(shares))
        return self.fired

    def fade(self, evidence: list[float], standing: list[float], thresholds: list[float], has_rest: bool) -> None:
        """One step after it has fired. A model with no rest always favours something, so only this one must fade."""
        watched = range(len(thresholds)) if has_rest else [self.fired or 0]
        if all(max(evidence[one], standing[one]) / thresholds[one] < self._release for one in watched):
            self.fired = None


class Gate:
    """Gathers evidence over several steps, fires once, and re-arms only after rest."""

    def __init__(self, settings: GateSettings) -> None:
        self._settings = settings
        self._gatherer = Gatherer(settings)
        self._trigger = Trigger(settings.release)
        self._held_steps = self._n_steps = 0
        self.thresholds: Array = np.array(settings.thresholds)
        self.evidence: Array = np.zeros(len(self.thresholds))
        """Never under zero, and in the units of `thresholds`."""
        self.confidence = 0.0
        """How likely it is that the latest command was meant."""

    @property
    def holding(self) -> bool:
        """The wearer seems to be keeping up the latest command."""
        held = self._settings.hold_after_steps <= self._held_steps < _LONGEST_HOLD_STEPS
        return held and self._trigger.fired is not None

    def decide(self, decision: Decision) -> None:
        if decision.ready:
            decision.fired = self.process(decision.probabilities)
        else:
            self.shut()
        decision.confidence, decision.holding = self.confidence, self.holding

    def process(self, probabilities: Array) -> int | None:
        """The index of the command that fires on this step, if any."""
        evidence, standing = self._gatherer.add(probabilities)
        self.evidence = np.array([value if value > 0 else 0.0 for value in evidence])
        thresholds = self.thresholds.tolist()
        has_rest = len(probabilities) > len(thresholds)
        if self._trigger.fired is not None:
            self._held_steps += 1
            if self._gatherer.n_gathered >= self._settings.gather_steps:
                self._trigger.fade(evidence, standing, thresholds, has_rest)
            return None
        self._n_steps += 1
        if self._n_steps <= self._settings.warm_up_steps or (fired := self._trigger.fire(evidence, thresholds)) is None:
            return None
        self._held_steps = 0
        logits = self._settings.sharpness * np.array(self._gatherer.log_odds + [0.0] * has_rest)
        odds = np.exp(logits - logits.max())
        self.confidence = float(odds[fired] / odds.sum())
        return fired

    def shut(self) -> None:
        """Stands in for `process` on a step that can't be trusted: the evidence so far is dropped."""
        self._gatherer.clear()
        self.evidence = np.zeros(len(self.thresholds))
