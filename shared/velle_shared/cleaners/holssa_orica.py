"""Antony and others' cleaner: HOL-SSA makes each channel many, and ORICA finds the artifacts among them."""

from typing import Annotated

import msgspec
import numpy as np

from velle_shared.cleaners.holssa import N_GROUPS, WINDOW, l_scale, split
from velle_shared.cleaners.orica import Orica
from velle_shared.cleaners.window import LastSecond
from velle_shared.errors import VelleError
from velle_shared.stage import STEPS_PER_S, Array, Layout, Stage

STEP = WINDOW // STEPS_PER_S
_ALPHA_GROUP = 1
# An artifact is judged on the newest three steps, about the length of a blink.
_JUDGED = 3 * STEP
# A group is often empty, and whitening nothing would grow without limit. So each step, the whitener moves
# this far back to the baseline's.
_LEAK = 0.02


class HolssaSettings(msgspec.Struct, frozen=True):
    """What a user can change."""

    loudness: Annotated[float, msgspec.Meta(gt=0, le=1000)] = 3.0
    """A source is an artifact when its L-scale is this many times the baseline's in the same group."""


def resampling(n_from: int, n_to: int) -> Array:
    """`(n_from, n_to)`: interpolates a window by its cosine series."""
    orders = np.arange(min(n_from, n_to))
    before, after = (np.cos(np.pi * np.outer(np.arange(n) + 0.5, orders) / n) for n in (n_from, n_to))
    return before * np.where(orders, 2, 1) / n_from @ after.T


class HolssaOricaCleaner:
    """Splits each channel's last second at every step, while ORICA goes on learning."""

    overwhelmed = False

    def __init__(self, stage: Stage, layout: Layout) -> None:
        shape = (layout.n_channels, N_GROUPS)
        self._limits_uv = stage.read(HolssaSettings).loudness * stage.array("quiet_uv", *shape)
        self._whitener = stage.array("whitener", *shape, N_GROUPS)
        self._rotation = stage.array("rotation", *shape, N_GROUPS)
        if (self._limits_uv <= 0).any():
            raise VelleError("The baseline of 'holssa-orica' is damaged. Train the bundle again.")
        self._window = LastSecond(layout)
        self._down = resampling(STEPS_PER_S * layout.step, WINDOW)
        self._up = resampling(WINDOW, STEPS_PER_S * layout.step)[:, -layout.step :]
        self._orica = Orica(self._whitener, self._rotation)

    def process(self, step_uv: Array) -> Array:
        groups_uv, orica = split(self._window.push(step_uv) @ self._down), self._orica
        orica.learn(groups_uv[:, :, -STEP:])
        orica.whitener += _LEAK * (self._whitener - orica.whitener)
        unmixing = orica.unmixing
        sources, mixing = unmixing @ groups_uv, np.linalg.pinv(unmixing)
        # `(channels, groups, sources)`: how large each source is in each group, against the baseline.
        excess = np.abs(mixing) * l_scale(sources[:, :, -_JUDGED:])[:, None] / self._limits_uv[:, :, None]
        artifacts = (excess.max(axis=1) > 1) & (excess.argmax(axis=1) != _ALPHA_GROUP)
        return step_uv - np.einsum("cs,cst->ct", mixing.sum(axis=1) * artifacts, sources) @ self._up

    def reset(self) -> None:
        self._window.reset()
        self._orica = Orica(self._whitener, self._rotation)
