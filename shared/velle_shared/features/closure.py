"""The shape of a long blink: a swing as the eyes shut, stillness, and a swing back as they open.

The eye is a dipole, and the lid slides over it. A DC amplifier shows a plateau, and a high-passed one two opposite
peaks. Both have the same two swings, so every rule here compares swings with each other.
The limits were chosen on files 1 and 2 of `blinks/`, against idle runs. `tools.bench_blink` measures them.
"""

import math
from typing import NamedTuple

import numpy as np

from velle_shared.core.stage import Array

POINTS_PER_S = 32
SWING = 6
"""An eyelid falls or lifts within this many points."""
BEFORE = 3 * SWING
AFTER = 4
"""The points that are read before a closing, and after an opening."""

# Each pair is the value up to which a long blink is not doubted, and the one at which it is ruled out.
# The larger swing over the smaller.
_UNEVEN = (1.8, 2.7)
# The share of a swing that lies outside its quickest half. Rolling eyes and a swaying lead are slow.
_SLOW_CLOSING = (0.3, 0.5)
_SLOW_OPENING = (0.48, 0.7)
# Swings that belong to other blinks: an opening just before the closing, or a second closing after it.
_STIRRING = (0.3, 0.6)
# A high-passed short blink overshoots its start, by about half. A long one only sinks back to it.
_OVERSHOOT = (0.25, 0.45)
# One amplifier lets both swings fade alike. A glance paired with a short blink does not.
_UNLIKE = (0.5, 1.0)
# How much the signal jumps about while the eyes are shut. A clench, or a tug at the leads, also shifts it.
_ROUGH = (0.15, 0.3)
# The share of both swings that comes within `_POP_S`. No lid is as quick as an electrode's pop.
_SUDDEN = (0.75, 0.95)
_POP_S = 0.024
# Up to this much of the jumping before a closure is the EEG's own, and is not held against a small blink.
_MOST_HISS_UV = 12.0
# A glance down goes against the wearer's ordinary blinks. They may be misjudged, so it is only doubted.
_WRONG_WAY = 0.4
# A second electrode that swings by this share bears the first out.
_SECOND_SHARE = 0.35
_ALONE = 0.85
# A glance to one side swings the two sides of the head against each other.
_OPPOSED = (0.65, 0.9)
# The opening of an ordinary blink is as large as its closing. The fading of a long one's swing is less.
_REOPENED = 0.85


class Closure(NamedTuple):
    """Two opposite swings of one electrode, by the points at which they peak."""

    closed: int
    opened: int
    sign: int
    """The direction of the closing."""
    size_uv: float
    """The geometric mean of the two."""
    kept: float
    """The share of the closing that outlasts it: near 0 behind a high-pass, and near 1 without."""
    likeness: float
    """From 0 to 1: how well its course fits a long blink."""

    @property
    def length_s(self) -> float:
        return (self.opened - self.closed) / POINTS_PER_S


def _within(value: float, limits: tuple[float, float]) -> float:
    return min(max((limits[1] - value) / (limits[1] - limits[0]), 0.0), 1.0)


def _slowness(rising_uv: list[float], peak: int) -> float:
    quickest_uv = max(rising_uv[n] - rising_uv[n - SWING // 2] for n in range(peak - 4, peak + 2))
    return 1 - quickest_uv / (max(rising_uv[peak - 2 : peak + AFTER + 1]) - min(rising_uv[peak - 10 : peak - 3]))


def find_closure(lid_uv: Array, opened: int, shortest: int, longest: int, usual_uv: float) -> Closure | None:
    """The closing, so many points earlier, that goes with the swing that peaks at `opened`.

    `usual_uv` has the sign of the closing of the wearer's ordinary blinks, or is 0 if that is not known.
    """
    if longest < shortest:
        return None
    sign = 1 if lid_uv[opened] < lid_uv[opened - SWING] else -1
    shut_uv = sign * lid_uv
    swings_uv = [0.0] * SWING + (shut_uv[SWING:] - shut_uv[:-SWING]).tolist()
    # A closing outdoes whatever goes its way after it, so the search goes back through ever larger swings.
    least_uv, closures = max(-swings_uv[opened] / _UNEVEN[1], *swings_uv[opened - shortest + SWING : opened]), []
    for closed in range(opened - shortest, opened - longest - 1, -1):
        if swings_uv[closed] > least_uv and swings_uv[closed] == max(swings_uv[closed - SWING : closed + SWING]):
            closures.append(_judge(shut_uv.tolist(), swings_uv, closed, opened, sign, sign * usual_uv))
            least_uv = swings_uv[closed]
    best = max(closures, key=lambda closure: closure.likeness * closure.size_uv, default=None)
    return best if best and best.likeness else None


def _judge(
    shut_uv: list[float], swings_uv: list[float], closed: int, opened: int, sign: int, usual_uv: float
) -> Closure:
    closing_uv, opening_uv, start_uv = swings_uv[closed], -swings_uv[opened], shut_uv[closed - SWING]
    size_uv = math.sqrt(closing_uv * opening_uv)
    kept = (shut_uv[closed + AFTER] - start_uv) / closing_uv
    doubts = (
        (max(closing_uv / opening_uv, opening_uv / closing_uv), _UNEVEN),
        (_slowness(shut_uv, closed), _SLOW_CLOSING),
        (_slowness([-uv for uv in shut_uv], opened), _SLOW_OPENING),
        # What goes the way of a closing can't be the opening of a blink just before.
        (0.0 if usual_uv > 0 else -min(swings_uv[closed - 2 * SWING : closed]) / size_uv, _STIRRING),
        (max(swings_uv[closed + SWING : opened]) / size_uv, _STIRRING),
        ((start_uv - min(shut_uv[closed : closed + SWING + 3])) / closing_uv, _OVERSHOOT),
        ((max(shut_uv[opened:]) - shut_uv[opened - SWING]) / opening_uv, _OVERSHOOT),
        (abs((shut_uv[opened - SWING] - shut_uv[opened + AFTER]) / opening_uv - kept), _UNLIKE),
    )
    likeness = math.prod(_within(*doubt) for doubt in doubts) * (_WRONG_WAY if usual_uv < 0 else 1)
    lasting = (shut_uv[closed + SWING] - start_uv) / closing_uv
    return Closure(closed, opened, sign, size_uv, min(max(lasting, 0.0), 1.0), likeness)


def smoothness(closure: Closure, wide_uv: Array, rate_hz: float) -> float:
    """From 0 for a clench or a pop, to 1. Takes the electrode's samples over the span of its points."""
    closed, opened = (round(point * rate_hz / POINTS_PER_S) for point in (closure.closed, closure.opened))
    lag, reach = round(_POP_S * rate_hz), round((SWING + 2) * rate_hz / POINTS_PER_S)
    jumps_uv = closure.sign * (wide_uv[lag:] - wide_uv[:-lag])
    sudden_uv = min(jumps_uv[closed - reach : closed].max(), -jumps_uv[opened - reach : opened].min())
    hiss_uv = min(float(jumps_uv[: closed - reach].std()), _MOST_HISS_UV)
    rough_uv = math.sqrt(max(jumps_uv[closed - lag : opened - reach].var() - hiss_uv**2, 0.0))
    sudden_uv -= hiss_uv
    return _within(float(sudden_uv) / closure.size_uv, _SUDDEN) * _within(rough_uv / closure.size_uv, _ROUGH)


def agreement(closure: Closure, others_uv: Array) -> float:
    """From 0 to 1: how far the other good electrodes, `(points, channels)`, bear a closure out."""
    if not others_uv.size:
        return 1.0
    closing, opening = (others_uv[point] - others_uv[point - SWING] for point in (closure.closed, closure.opened))
    shares = np.sign(closing) * np.minimum(abs(closing), abs(opening)) * (closing * opening < 0)
    shares *= closure.sign / closure.size_uv
    along, against = float(shares.max()), -float(shares.min())
    if along >= _SECOND_SHARE:
        return 1.0
    return _within(against, _OPPOSED) if against >= _SECOND_SHARE else _ALONE


def ordinary_blink_uv(lid_uv: list[float], opened: int) -> float:
    """The closing, with its sign, of a short blink out of stillness whose opening peaks at `opened`. Otherwise 0."""
    sign = 1 if lid_uv[opened] < lid_uv[opened - SWING] else -1
    swings_uv = [sign * (lid_uv[n] - lid_uv[n - SWING]) for n in range(opened - 4 * SWING, opened + 1)]
    closing_uv, opening_uv = max(swings_uv[-SWING - 4 :]), -swings_uv[-1]
    is_alone = -min(swings_uv[: -SWING - 1]) < _STIRRING[0] * closing_uv
    return sign * closing_uv if is_alone and _REOPENED * closing_uv <= opening_uv <= _UNEVEN[0] * closing_uv else 0.0
