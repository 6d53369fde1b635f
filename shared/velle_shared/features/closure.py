"""The shape of a long blink on one electrode: a swing as the eyes shut, stillness, and a swing back as they open."""

from typing import NamedTuple

POINTS_PER_S = 32
SWING = 6
"""An eyelid falls or lifts within this many points."""
BEFORE = 3 * SWING
AFTER = 4


class Closure(NamedTuple):
    """Two opposite swings. Shares are of the smaller."""

    closed: int
    opened: int
    sign: int
    closing_uv: float
    opening_uv: float
    before: float
    between: float
    rebound: float

    @property
    def size_uv(self) -> float:
        return min(self.closing_uv, self.opening_uv)

    @property
    def is_blink(self) -> bool:
        return self.before < 0.5 and self.between < 0.5 and self.rebound < 0.3


def find_closure(lid_uv: list[float], opened: int, shortest: int, longest: int) -> Closure | None:
    """The closing that goes with the swing that peaks at point `opened`, if it does peak there."""
    sign = 1 if lid_uv[opened] < lid_uv[opened - SWING] else -1
    swings = [0.0] * SWING + [sign * (late - early) for late, early in zip(lid_uv[SWING:], lid_uv, strict=False)]
    if longest < shortest or swings[opened] > min(swings[opened - SWING :]):
        return None
    closing_uv = max(swings[opened - longest : opened - shortest + 1])
    closed = swings.index(closing_uv, opened - longest)
    size_uv = min(closing_uv, -swings[opened])
    if size_uv <= 0:
        return None
    return Closure(
        closed,
        opened,
        sign,
        closing_uv,
        -swings[opened],
        -min(swings[closed - 2 * SWING : closed]) / size_uv,
        max(swings[closed + SWING : opened]) / size_uv,
        max(sign * (lid_uv[closed - SWING] - uv) for uv in lid_uv[closed : closed + SWING + 3]) / size_uv,
    )
