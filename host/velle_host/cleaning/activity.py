"""When, where and how much a cleaner acted."""

from dataclasses import dataclass

import numpy as np

from velle_host.cleaning.whole import Cleaning
from velle_shared.stage import Array, Layout

# Less than this, as a root mean square, is rounding.
_ACTED_UV = 0.01


@dataclass(frozen=True, eq=False)
class Activity:
    removed_uv: Array
    """`(channels, steps)`: the root mean square of what was taken out."""
    step_s: float
    acted_share: float
    """Of the steps."""
    removed_share: float
    """The energy of what was taken out, over that of the filtered signal."""


def measure_activity(cleaning: Cleaning) -> Activity:
    cleaned = cleaning.cleaned
    step = Layout(len(cleaned.channels), cleaned.rate_hz).step
    squares = (cleaning.filtered_uv - cleaned.samples_uv) ** 2
    removed_uv = np.sqrt(np.add.reduceat(squares, range(0, squares.shape[1], step), axis=1) / step)
    return Activity(
        removed_uv,
        step / cleaned.rate_hz,
        acted_share=float(np.mean(removed_uv.max(axis=0) > _ACTED_UV)),
        removed_share=float(squares.sum() / (np.sum(cleaning.filtered_uv**2) or 1.0)),
    )


def describe(cleaning: Cleaning, activity: Activity) -> str:
    if activity.acted_share == 0:
        return f"The signal was filtered, and {cleaning.cleaner} removed nothing from it."
    return (
        f"{cleaning.cleaner} acted on {activity.acted_share:.1%} of the time, and what it removed "
        f"has {activity.removed_share:.1%} of the filtered signal's power."
    )
