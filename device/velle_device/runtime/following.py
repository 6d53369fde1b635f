"""Follows a wearer from day to day: keeps each route's record, eases its threshold, and warns the carer."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from operator import truediv
from pathlib import Path

import numpy as np

from velle_device.communication.paradigms.paradigm import Settled
from velle_device.runtime.decline import FALSE_PER_MIN, Finding, easing, judge
from velle_device.runtime.decoding import Decoder
from velle_device.storage.trend import LEVELS, Day, load_days, save_days
from velle_shared.core.stage import Array

# An excursion of a switch's evidence begins and ends at these shares of its own threshold.
_BEGINS, _ENDS = LEVELS[0], 0.35
# Amid a choice, one that reaches this share of the threshold in use was a try, unless it is the tail of a press.
_NEAR, _TAIL_S = 0.65, 1.5
# Presses this close together belong to one bout of choosing, and so do tries this long before its first.
_BOUT_S, _LEAD_S = 30.0, 10.0
_MOST_WAITING = 500
_REVIEW_S = 600.0
# A minute's background is its quiet part, so that it holds while the wearer is busy.
_QUIET_SHARE = 0.3
_MINUTES_A_DAY = 24 * 60

_WARNINGS: dict[Finding, str] = {
    "contact": "The {route} switch's signal has changed overnight. Check that its electrodes are firm and in place.",
    "weakening": "The {route} switch has been growing weaker for weeks. Set up {next} while it still works.",
    "unused": "The {route} switch has chosen nothing all day. Check that the wearer can still work it.",
}
_NEXT = {"jaw": "the eyelid switch", "eyelid": "imagined movement"}


@dataclass(slots=True)
class _Excursion:
    """One rise and fall of a switch's evidence."""

    t: float
    share: float = 0.0
    strength_db: float = -math.inf
    fired: bool = False


class _Route:
    """Gathers one running model's day."""

    def __init__(self, decoder: Decoder, day: Day) -> None:
        self.decoder, self.day = decoder, day
        self.is_switch = decoder.route in FALSE_PER_MIN
        self.pressed_s = -math.inf
        self.waiting: list[_Excursion] = []
        self._open: _Excursion | None = None
        self._n_commands = decoder.n_commands
        self._noises_db: list[float] = []

    def process(self, t: float) -> None:
        decoder, gate, step = self.decoder, self.decoder.gate, self.decoder.step
        if gate is None or step is None:
            return
        share = max(map(truediv, gate.evidence.tolist(), decoder.bundle.gate.thresholds))
        fired, self._n_commands = decoder.n_commands != self._n_commands, decoder.n_commands
        if share >= (_ENDS if self._open else _BEGINS) or fired:
            excursion = self._open = self._open or _Excursion(t)
            excursion.share, excursion.fired = max(excursion.share, share), excursion.fired or fired
            excursion.strength_db = max(excursion.strength_db, _strength_db(decoder.pipeline.features))
            self.pressed_s = t if excursion.fired else self.pressed_s
        elif self._open:
            if self._open.fired or not (step.chewing or self._open.t < self.pressed_s + _TAIL_S):
                self.waiting.append(self._open)
            self._open = None

    def count_second(self, faulty: bool, idle: bool) -> None:
        step, day = self.decoder.step, self.day
        if step is None or not step.ready:
            return
        day.minutes += 1 / 60
        day.idle_minutes += idle / 60
        day.faulty_minutes += faulty / 60
        if self.is_switch:
            self._noises_db.append(_noise_db(np.delete(step.frame.filtered_uv, step.frame.off, axis=0)))
        if len(self._noises_db) == 60:
            quiet_db, self._noises_db = sorted(self._noises_db)[round(60 * _QUIET_SHARE)], []
            day.background_db = _running_mean(day.background_db, quiet_db, day.minutes)

    def settle(self, meant_s: tuple[float, float] | None) -> None:
        """Counts what is waiting as the wearer's tries if it fell within this span, and else as strays."""
        day = self.day
        for one in self.waiting:
            is_try = one.fired or one.share * self.decoder.eased_by >= _NEAR
            if not (meant_s and meant_s[0] <= one.t <= meant_s[1]):
                day.strays = _counted(day.strays, one.share)
            elif is_try:
                day.tries = _counted(day.tries, one.share)
                self.add(one.fired, one.strength_db)
        self.waiting.clear()

    def add(self, worked: bool, strength_db: float) -> None:
        day = self.day
        day.presses, day.misses = day.presses + worked, day.misses + (not worked)
        if math.isfinite(strength_db):
            day.strength_db = _running_mean(day.strength_db, strength_db, day.presses + day.misses)


class Follower:
    """Only presses that led to a confirmed choice say how strong the wearer is, for spasms and meals would too.

    With no `home`, as for a replay, it stores nothing.
    """

    def __init__(self, home: Path | None, today: Callable[[], date]) -> None:
        self._home, self._today = home, today
        self._routes: list[_Route] = []
        self._adapts = False
        self._bout_s: float | None = None
        self._proved = False
        self._review_s = _REVIEW_S
        self.findings: dict[str, Finding] = {}
        """By route."""
        self.problems: list[tuple[str, str | None]] = []
        self.load()

    def load(self) -> None:
        """Takes the stored record in place of its own, as after a restore."""
        self.days = load_days(self._home) if self._home else []

    def follow(self, decoders: Sequence[Decoder], adapts: bool) -> None:
        self._end_bout()
        self._adapts = adapts
        self._routes = [_Route(decoder, self._day_of(decoder)) for decoder in decoders]
        self._review()

    def process(self, t: float, faults: Mapping[int, object]) -> None:
        for route in self._routes:
            if route.is_switch:
                route.process(t)
        if t % 1 == 0:
            self._each_second(t, faults)

    def take_choice(self, settled: Settled) -> None:
        routes = [route for route in self._routes if route.is_switch == settled.by_switch]
        if not routes:
            return
        route = max(routes, key=lambda route: route.pressed_s)
        route.day.undos += settled.undoes
        if settled.by_switch:
            self._proved |= settled.proved
        elif settled.proved:
            route.add(not settled.failed, settled.evidence_db)

    def save(self) -> None:
        self._end_bout()
        if self._home and any(day.minutes for day in self.days):
            self.days[:] = [day for day in self.days if day.minutes or any(day is one.day for one in self._routes)]
            save_days(self._home, self.days)

    def _each_second(self, t: float, faults: Mapping[int, object]) -> None:
        pressed_s = max((route.pressed_s for route in self._routes), default=-math.inf)
        is_busy = t <= pressed_s + _BOUT_S
        if is_busy and self._bout_s is None:
            self._bout_s = pressed_s - _LEAD_S
        for route in self._routes:
            route.count_second(not faults.keys().isdisjoint(route.decoder.rows), idle=not (is_busy and self._proved))
        has_ended = self._bout_s is not None and not is_busy
        if has_ended or any(len(route.waiting) > _MOST_WAITING for route in self._routes):
            self._end_bout()
        # Writing to the card can take a moment, so it waits for the wearer to finish.
        if t >= self._review_s + _REVIEW_S * is_busy:
            self._review_s = t + _REVIEW_S
            self.save()
            self._review()

    def _end_bout(self) -> None:
        pressed_s = max((route.pressed_s for route in self._routes), default=0.0)
        for route in self._routes:
            route.settle((self._bout_s, pressed_s) if self._proved and self._bout_s is not None else None)
        self._bout_s, self._proved = None, False

    def _review(self) -> None:
        self.findings = {}
        for route in self._routes:
            decoder = route.decoder
            route.day = self._day_of(decoder)
            if route.is_switch:
                days = [day for day in self.days if day.model == decoder.checksum and day.minutes]
                decoder.set_sensitivity(decoder.sensitivity, easing(days) if self._adapts else 1.0)
                route.day.eased_by = decoder.eased_by
                if finding := judge(days):
                    self.findings[decoder.route] = finding
        self.problems = [
            (f"{route} switch", _WARNINGS[found].format(route=route, next=_NEXT[route]) if found else None)
            for route, found in ((route, self.findings.get(route)) for route in _NEXT)
        ]

    def _day_of(self, decoder: Decoder) -> Day:
        """A Pi with no network may not know the date, so a day also ends once it has had its 24 hours."""
        own = [day for day in self.days if (day.model, day.route) == (decoder.checksum, decoder.route)]
        today = max([self._today(), *(day.date for day in self.days[-1:])])
        if own and own[-1].date >= today:
            if own[-1].minutes < _MINUTES_A_DAY:
                return own[-1]
            today = own[-1].date + timedelta(days=1)
        self.days.append(Day(today, decoder.route, decoder.checksum))
        return self.days[-1]


def _strength_db(features: object) -> float:
    """Of what the wearer adds to the background, so that it falls decibel for decibel with the muscle."""
    if hasattr(features, "attempt_db"):
        return -math.inf if features.attempt_db is None else float(features.attempt_db)
    levels_db = getattr(features, "jaw_db", None) or [0.0]
    excess = 10 ** (sum(levels_db) / len(levels_db) / 10) - 1
    return 10 * math.log10(excess) if excess > 0 else -math.inf


def _noise_db(step_uv: Array) -> float:
    """From one sample to the next, which leaves out drift and blinks."""
    return float(10 * np.log10(np.square(np.diff(step_uv)).mean(axis=1) + 1e-6).mean())


def _running_mean(mean: float | None, value: float, n_values: float) -> float:
    return value if mean is None else mean + (value - mean) / max(n_values, 1.0)


def _counted(counts: Sequence[int], share: float) -> list[int]:
    counts = counts if len(counts) == len(LEVELS) else [0] * len(LEVELS)
    return [count + (share >= level) for count, level in zip(counts, LEVELS, strict=True)]
