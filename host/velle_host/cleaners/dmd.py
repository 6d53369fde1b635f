"""Fits the `dmd` cleaner: what quiet EEG looks like, learned from a recording that has blinks in it.

The baseline is embedded with delays of 0, 8, 16 and 31 ms, and the whitener of its quiet half-seconds is kept. In
those, no channel has over 2.5 times the power of its own 15th percentile, and no whitened direction stands out. At
least the calmest fifth is considered. With many channels, a ridge leaves 48 dimensions in effect.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from scipy.linalg import toeplitz

from velle_host.cleaners.baseline import usable_pieces
from velle_shared.cleaners.dmd import DmdSettings, loudness
from velle_shared.cleaners.modes import snapshot_stride
from velle_shared.core.stage import Array, Layout, Mask, Stage

# 0, 1, 2 and 4 samples at 128 Hz. The uneven last one is worth 0.8 dB on jaw clenches.
_DELAYS_S = (0.0, 1 / 128, 2 / 128, 4 / 128)
_PIECE_STEPS = 4
# Calm is judged from a low quantile, not the median: in a baseline that is three quarters blinks, the
# median takes them for normal and nothing is removed, and this removes 13 dB.
_CALMEST_SHARE = 0.15
_CALM_POWER = 2.5
_FEWEST_CALM = 10
_FEWEST_CALM_SHARE = 0.2
_FLAT_UV2 = 0.01
# A calm piece is also quiet if its strongest whitened direction is within this multiple of the usual.
_QUIET_TOP = 2.5
_QUIET_ROUNDS = 3
# A one-second window has this share of a half-second piece's chance variance, roughly.
_WINDOW_TO_PIECE = 0.7
# The ridge keeps flat and duplicated channels harmless. With many channels it grows until this many
# dimensions are left in effect, or their chance variance would hide an artifact.
_RIDGE = 3e-3
_MAX_DIMENSIONS = 48
# Looking for a rhythm in muscle only twice a second saves a fifth of the cleaner's time, for 0.1 dB on jaw clenches.
_MUSCLE_STEPS = 4


class Settings(Struct, frozen=True):
    """What a user can change."""

    rank: Annotated[int, Meta(ge=1, le=64)] = 16
    """The most directions that are decomposed, and so that can be removed, in one step."""


def fit(baselines: Sequence[Array], layout: Layout, electrodes: Sequence[str], chosen: Settings) -> Stage:
    """Learns the whitener of the baseline's delay-embedded snapshots, and how loud it is when quiet."""
    delays = tuple(sorted({int(delay_s * layout.rate_hz + 0.5) for delay_s in _DELAYS_S}))
    stride = snapshot_stride(layout.rate_hz)
    reach, length = delays[-1], _PIECE_STEPS * layout.step
    pieces = usable_pieces(baselines, layout, reach + length)
    copies = [pieces[:, :, reach - delay : reach - delay + length : stride] for delay in delays]
    snapshots = np.stack(copies, axis=2).reshape(len(pieces), -1, copies[0].shape[2])

    quiet = calm = _calm(pieces)
    for _ in range(_QUIET_ROUNDS):
        whitener, dewhitener = _whitening(np.hstack(list(snapshots[quiet])))
        whitened = whitener @ snapshots
        top = np.linalg.norm(whitened, ord=2, axis=(1, 2)) ** 2 / whitened.shape[2]
        quiet = calm & (top <= _QUIET_TOP * np.quantile(top[calm], 0.4))

    per_step = len(range(0, layout.step, stride))
    settings = DmdSettings(
        delays,
        stride,
        quiet_loudness=float(np.median([loudness(piece[:, :per_step].T) for piece in whitened[quiet]])),
        quiet_variance=float(_WINDOW_TO_PIECE * np.median(top[quiet])),
        rank=chosen.rank,
        muscle_steps=_MUSCLE_STEPS,
    )
    # Bundles store the inverse of the whitener as `colourer`.
    return Stage.of("dmd", settings, whitener=whitener, colourer=dewhitener, slow_part=_slow_part(layout))


def _calm(pieces: Array) -> Mask:
    """The pieces in which no channel is much louder than at its own calmest."""
    power = np.mean(pieces**2, axis=2) + _FLAT_UV2
    excess = np.max(power / np.quantile(power, _CALMEST_SHARE, axis=0), axis=1)
    fewest = max(_FEWEST_CALM, round(_FEWEST_CALM_SHARE * len(pieces)))
    return excess <= max(_CALM_POWER, np.sort(excess)[fewest - 1])


def _whitening(snapshots: Array) -> tuple[Array, Array]:
    """PCA whitening of `(dimensions, snapshots)`, and its inverse.

    With the covariance `V L V'`, the whitener is `(L + ridge)^(-1/2) V'`.
    """
    variances, directions = np.linalg.eigh(snapshots @ snapshots.T / snapshots.shape[1])
    ridge = _RIDGE * variances.mean()
    while np.sum(variances / (variances + ridge)) > _MAX_DIMENSIONS:
        ridge *= 1.2
    scale = np.sqrt(variances + ridge)
    return (directions / scale).T, directions * scale


def _slow_part(layout: Layout) -> Array:
    """`(2 steps, step)`: the Wiener estimate of the EEG that leaked into two steps of estimated muscle.

    Muscle is modelled as flat from 16 Hz to the filter's edge, and the leak as weak and mostly below 12 Hz.
    Unlike a recursive filter, this shifts no phase, and it is as good as can be at the newest sample.
    """
    hz = np.linspace(0.01, min(layout.rate_hz / 2, 125.0), 400)
    passed = 1 / (1 + (hz / 45) ** 8) + 1e-3
    waves = np.cos(2 * np.pi * np.outer(np.arange(2 * layout.step), hz) / layout.rate_hz)
    muscle = toeplitz(waves @ (passed / (1 + (16 / hz) ** 8)))
    leak = toeplitz(waves @ (0.07 * passed * (0.2 + 1 / (1 + (hz / 12) ** 4))))
    noise = 1e-4 * muscle[0, 0] * np.eye(len(muscle))
    return np.asarray(np.linalg.solve(muscle + leak + noise, leak[:, layout.step :]))
