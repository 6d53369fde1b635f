"""What a switch's daily record shows: a loose electrode, a slow decline, and the threshold that would keep up."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from velle_device.storage.trend import LEVELS, Day
from velle_shared.core.stage import Array

Finding = Literal["contact", "weakening", "unused"]

FALSE_PER_MIN = {"jaw": 0.4, "eyelid": 0.17}
"""No more than the built-in switches give by themselves on people who are choosing nothing."""
_MOST_EASING = 2.0
# The weakest fifth of the tries should clear the threshold by a quarter.
_WEAKEST_SHARE, _MARGIN = 0.2, 1.25
_LEAST_TRIES, _LEAST_IDLE_MIN = 8, 20.0
_RECENT_DAYS, _IDLE_DAYS, _USUAL_DAYS = 3, 7, 14

# A cap is never put on twice alike, and that alone moves a day's level by a decibel or two.
_NOISIER_DB, _SUDDEN_DB, _FAULTIER_SHARE = 3.0, 5.0, 0.2
_LEAST_FALL_DB, _LEAST_DAYS = 2.0, 10
# The record is looked at every day, so a slope must stand far out of its scatter: this many standard errors.
_SURE = 4.0
_SPANS_DAYS = (21, 42, 84, 180)
_WORN_MIN = 240.0


def easing(days: Sequence[Day]) -> float:
    """What to divide the threshold by: as little as the wearer needs, and no more than the budget allows."""
    recent, idle = days[-_RECENT_DAYS:], days[-_IDLE_DAYS:]
    n_tries, idle_min = sum(day.presses + day.misses for day in recent), sum(day.idle_minutes for day in idle)
    if n_tries < _LEAST_TRIES or idle_min < _LEAST_IDLE_MIN:
        return 1.0
    reached = _total([day.tries for day in recent]) >= (1 - _WEAKEST_SHARE) * n_tries
    allowed = _total([day.strays for day in idle]) <= FALSE_PER_MIN[days[-1].route] * idle_min
    levels = np.array(LEVELS)
    needed, lowest = levels[reached].max(initial=LEVELS[0]) / _MARGIN, levels[allowed].min(initial=1.0)
    return float(np.clip(1 / max(needed, lowest), 1.0, _MOST_EASING))


def judge(days: Sequence[Day]) -> Finding | None:
    """Takes one model's days, of which the last may be under way."""
    used = [day for day in days if day.presses + day.misses >= _LEAST_TRIES and day.strength_db is not None]
    if days and _is_contact_poor(days[-1], days[:-1]):
        return "contact"
    steady = [day for place, day in enumerate(used) if not _is_contact_poor(day, used[:place])]
    if any(_is_falling([day for day in steady if (steady[-1].date - day.date).days < span]) for span in _SPANS_DAYS):
        return "weakening"
    worn = [day for day in days if day.minutes >= _WORN_MIN][-_IDLE_DAYS - 1 :]
    if len(worn) > _IDLE_DAYS and not (worn[-1].presses or days[-1].presses) and all(day in used for day in worn[:-1]):
        return "unused"
    return None


def _is_contact_poor(day: Day, earlier: Sequence[Day]) -> bool:
    """A muscle weakens over weeks, and leaves the noise alone. An electrode changes overnight, and gets noisier."""
    usual = [one for one in earlier[-_USUAL_DAYS:] if one.minutes]
    if len(usual) < _RECENT_DAYS or not day.minutes:
        return False

    def beyond(value: float | None, others: Sequence[float | None]) -> float:
        known = [other for other in others if other is not None]
        return value - float(np.median(known)) if known and value is not None else 0.0

    is_measured = day.presses + day.misses >= _LEAST_TRIES
    return (
        beyond(day.background_db, [one.background_db for one in usual]) >= _NOISIER_DB
        or beyond(day.faulty_minutes / day.minutes, [one.faulty_minutes / one.minutes for one in usual])
        >= _FAULTIER_SHARE
        or (is_measured and beyond(day.strength_db, [one.strength_db for one in usual[-_IDLE_DAYS:]]) <= -_SUDDEN_DB)
    )


def _is_falling(days: Sequence[Day]) -> bool:
    """By a least-squares line. The signal itself must have fallen, and not only its background have risen."""
    if len(days) < _LEAST_DAYS:
        return False
    ages = np.array([(day.date - days[0].date).days for day in days], dtype=float)
    ages -= ages.mean()
    strengths_db = np.array([day.strength_db for day in days], dtype=float)
    backgrounds_db = np.array([day.background_db or 0.0 for day in days])
    spread = float(ages @ ages) or 1.0
    slope, noise_slope = (float(ages @ levels_db) / spread for levels_db in (strengths_db, backgrounds_db))
    scatter_db = np.std(strengths_db - slope * ages, ddof=2)
    fall_db = -(slope + max(noise_slope, 0.0)) * np.ptp(ages)
    return bool(fall_db >= _LEAST_FALL_DB and -slope * spread**0.5 >= _SURE * scatter_db)


def _total(counts: Sequence[Sequence[int]]) -> Array:
    return np.reshape([one for one in counts if len(one) == len(LEVELS)], (-1, len(LEVELS))).sum(axis=0)
