"""`holssa-orica`, after Antony and others (Diagnostics 13, 2852, 2023).

HOL-SSA splits each channel into sub-series, by a truncated higher-order SVD of its Hankel tensor and L-moments.
Online recursive ICA (ORICA) then finds the artifacts among them.

The paper gives no ranks or grouping rule. Here a second is 128 samples in 4 slabs, each a 16 by 17 Hankel matrix,
truncated to ranks 4, 12 and 13. What truncation drops stays in the signal. The L-scale of a series' differences over
its own gives the robust frequency that groups it. ORICA takes one natural-gradient step with tanh for each step of
signal, from the baseline's fit, to which its whitener leaks back.
"""

from collections.abc import Sequence
from typing import Annotated

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from velle_shared.cleaners.embedding import LastSecond
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage

WINDOW = 128
"""Samples in the second of signal that is split."""
# The paper gives no sizes. A slab is a quarter of a second, so a lag vector tells 8 Hz bands apart.
_SEGMENT = 32
_LAGS = 16
_COLUMNS = _SEGMENT - _LAGS + 1
# Of slabs, lags and columns. Twelve of sixteen directions reach 48 Hz, where the filter has ended the signal.
_RANKS = (WINDOW // _SEGMENT, 12, 13)
# Slow waves, alpha, low beta, and the muscle band.
GROUP_EDGES_HZ = (7.0, 14.0, 25.0)
N_GROUPS = len(GROUP_EDGES_HZ) + 1

_PLACES = np.add.outer(np.arange(_LAGS), np.arange(_COLUMNS)).reshape(-1, 1) == np.arange(_SEGMENT)
_DIAGONAL_AVERAGE = _PLACES / _PLACES.sum(axis=0)

# For each sample. At 128 Hz the whitening remembers about 16 s.
_FORGETTING = 5e-4
_LEARNING_RATE = 2e-3
# A sample counts as at most this many standard deviations, so one pop can't undo what was learned.
_MOST_DEVIATIONS = 5.0

STEP = WINDOW // STEPS_PER_S
_ALPHA_GROUP = 1
# An artifact is judged on the newest three steps, about the length of a blink.
_JUDGED = 3 * STEP
# A group is often empty, and whitening nothing would grow without limit. So each step, the whitener moves
# this far back to the baseline's.
_LEAK = 0.02


def l_moments(samples: Array) -> Array:
    """The first four sample L-moments along the last axis, which they replace (Hosking's unbiased form)."""
    n = samples.shape[-1]
    ranks = np.arange(n)
    b1 = ranks / (n - 1)
    b2 = b1 * (ranks - 1) / (n - 2)
    b3 = b2 * (ranks - 2) / (n - 3)
    weights = np.array([np.ones(n), 2 * b1 - 1, 6 * b2 - 6 * b1 + 1, 20 * b3 - 30 * b2 + 12 * b1 - 1]) / n
    return np.sort(samples, axis=-1) @ weights.T


def l_scale(samples: Array) -> Array:
    """The second L-moment: a spread that one wild sample moves far less than it moves the variance."""
    return l_moments(samples)[..., 1]


def hosvd(tensors: Array, ranks: Sequence[int]) -> tuple[Array, list[Array]]:
    """The truncated HOSVD of `(stack, *modes)`: cores `(stack, *ranks)`, and each mode's `(stack, size, rank)`.

    A mode's factor `P` is the leading left singular vectors of that mode's unfolding, and the core is
    `R x1 P1' x2 P2' ...` (Antony and others, equations 1 to 4).
    """
    factors, cores = [], tensors
    for mode, rank in enumerate(ranks, start=1):
        unfolded = np.moveaxis(tensors, mode, 1).reshape(len(tensors), tensors.shape[mode], -1)
        factors.append(np.linalg.eigh(unfolded @ unfolded.swapaxes(1, 2))[1][:, :, : -rank - 1 : -1])
        cores = _mode_product(cores, factors[-1], mode)
    return cores, factors


def split(windows: Array) -> Array:
    """`(channels, WINDOW)` in, `(channels, N_GROUPS, WINDOW)` out. The groups sum to nearly the input."""
    n_channels = len(windows)
    tensors = sliding_window_view(windows.reshape(n_channels, -1, _SEGMENT), _COLUMNS, axis=2)
    cores, (slabs, lags, columns) = hosvd(tensors, _RANKS)
    courses = _mode_product(_mode_product(cores, slabs.swapaxes(1, 2), 1), columns.swapaxes(1, 2), 3)
    # One elementary tensor for each lag vector, and from each a series by averaging its anti-diagonals.
    parts = np.einsum("clk,cskj->ckslj", lags, courses).reshape(-1, _LAGS * _COLUMNS)
    series = (parts @ _DIAGONAL_AVERAGE).reshape(n_channels, -1, WINDOW)
    # A tone's differences are 2 sin(pi f / rate) times its own size.
    roughness = l_scale(np.diff(series)) / (l_scale(series) + 1e-12)
    groups = np.searchsorted(2 * np.sin(np.pi * np.array(GROUP_EDGES_HZ) / WINDOW), roughness)
    return (groups[:, None, :] == np.arange(N_GROUPS)[:, None]).astype(float) @ series


def _mode_product(tensors: Array, matrices: Array, mode: int) -> Array:
    """Multiplies one axis of each tensor by its `(old size, new size)` matrix."""
    moved = np.moveaxis(tensors, mode, -1)
    product = moved.reshape(len(moved), -1, moved.shape[-1]) @ matrices
    return np.moveaxis(product.reshape(*moved.shape[:-1], -1), -1, mode)


class Orica:
    """Unmixes sources with heavy tails, as artifacts have. Both matrices are `(problems, sources, sources)`."""

    def __init__(self, whitener: Array, rotation: Array) -> None:
        self.whitener = whitener
        self.rotation = rotation

    @property
    def unmixing(self) -> Array:
        return self.rotation @ self.whitener

    def learn(self, mixtures: Array) -> None:
        """Takes a short block, `(problems, sources, samples)`."""
        size, n_samples = mixtures.shape[1:]
        white = self.whitener @ mixtures
        white /= np.maximum(1, np.sqrt(np.mean(white**2, axis=1, keepdims=True)) / _MOST_DEVIATIONS)
        # Recursive least squares: the Sherman-Morrison update of each sample, summed over the block.
        shares = 1 / (1 + _FORGETTING * (np.sum(white**2, axis=1, keepdims=True) - 1))
        error = n_samples * np.eye(size) - (white * shares) @ white.swapaxes(1, 2)
        self.whitener = self.whitener + _FORGETTING / (1 - _FORGETTING) / 2 * error @ self.whitener
        # W += rate (I - f(y) y') W, and then back to the nearest rotation.
        sources = self.rotation @ white
        gradient = n_samples * np.eye(size) - np.tanh(2 * sources) @ sources.swapaxes(1, 2)
        left, _, right = np.linalg.svd(self.rotation + _LEARNING_RATE * gradient @ self.rotation)
        self.rotation = left @ right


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
