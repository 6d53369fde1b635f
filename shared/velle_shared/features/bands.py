"""`bands`: the aligned covariance of the electrodes in each of a few bands, step by step."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage, blind_to
from velle_shared.filtering.filters import BlockFilter

# A half, as W is the inverse square root of a power, over the tangent vector's mean slope of about two thirds.
_GAIN = 0.75
_COLD_STEPS = 2 * STEPS_PER_S


class Alignment:
    """Turns one step's covariances C into tangent vectors at their running mean, which W whitens.

    With A = W C W' and the knee k, the tangent vector is `centre - (1 + k)^2 inv(A + k I)`. Near A = I that
    is the matrix logarithm of Riemannian decoders. Unlike the logarithm it is bounded, so an artifact
    can't outvote its neighbours and int8 holds it, and it needs no eigenvectors.

    The same vector steers W, so that its running mean returns to zero.
    """

    def __init__(self, whitener: Array, centre: Array, knee: float, head_start_s: float, memory_s: float) -> None:
        """`whitener` is `(bands, sources, channels)`, and counts for `head_start_s` of new signal."""
        self._whitener = np.array(whitener, dtype=np.float64)
        self._centre = np.array(centre, dtype=np.float64)
        # In the covariances' own shape, since broadcasting costs more than adding.
        self._knee = np.tile(knee * np.eye(whitener.shape[1]), (len(whitener), 1, 1))
        self._slope = np.array(-((1 + knee) ** 2))
        self._n_steps = head_start_s * STEPS_PER_S
        self._most_steps = memory_s * STEPS_PER_S
        self._cold_sum: Array | None = None if head_start_s else np.zeros(centre.shape)
        self._off: Sequence[int] = ()
        self._seen: Array | None = None

    def leave_out(self, rows: Sequence[int]) -> None:
        """What these electrodes would have shown counts as usual, and so does not steer W either."""
        self._off, self._seen = rows, blind_to(self._whitener, rows) if rows else None

    def process(self, roots_uv: Array, adapt: bool) -> Array:
        """Takes X, `(bands, channels, any)`, with C = X X'. Returns `(bands, sources, sources)`."""
        sources = self._whitener @ roots_uv
        if self._seen is not None:
            sources = self._seen @ sources
        covariance = sources @ sources.swapaxes(1, 2)
        if self._cold_sum is not None:
            return self._start_cold(self._cold_sum, covariance, adapt)
        covariance += self._knee
        tangent = np.linalg.inv(covariance)
        tangent *= self._slope
        tangent += self._centre
        if self._seen is not None:
            tangent = self._seen @ tangent @ self._seen
        if adapt:
            self._n_steps = min(self._n_steps + 1, self._most_steps)
            self._whitener -= (_GAIN / self._n_steps) * (tangent @ self._whitener)
        return tangent

    def _start_cold(self, total: Array, covariance: Array, adapt: bool) -> Array:
        """Small steps would take minutes to reach another head and amplifier, so the first is taken whole."""
        if adapt:
            total += covariance
            if self._seen is not None:
                unseen = np.eye(len(covariance[0])) - self._seen
                total += unseen * np.einsum("bii->b", covariance)[:, None, None] / np.trace(self._seen[0])
            self._n_steps += 1
        if self._n_steps == _COLD_STEPS:
            # Going by way of the electrodes keeps the whitener symmetric, and so each source at its own.
            back = np.linalg.pinv(self._whitener)
            values, vectors = np.linalg.eigh(back @ total @ back.swapaxes(1, 2) / _COLD_STEPS)
            roots = (vectors / np.sqrt(np.maximum(values, 1e-12))[:, None]) @ vectors.swapaxes(1, 2)
            self._whitener, self._cold_sum = roots[:, : len(total[0])], None
            self.leave_out(self._off)
        return np.zeros(covariance.shape)


class BandsSettings(Struct, frozen=True):
    """The window's length, and the alignment's settings."""

    window_steps: Annotated[int, Meta(ge=1, le=4096)]
    knee: Annotated[float, Meta(ge=0.1, le=10)] = 1.5
    """The power, as a multiple of the usual, around which the features begin to saturate."""
    head_start_s: Annotated[float, Meta(ge=0)] = 20.0
    """How much new signal the stored whitener is worth. With none, the first two seconds take its place."""
    memory_s: Annotated[float, Meta(ge=5)] = 180.0
    """The time constant of the alignment once it has settled: far longer than any command."""


class Bands:
    """Gives `(window_steps, bands * pairs)`, oldest step first, with pairs as in `np.triu_indices`."""

    def __init__(self, stage: Stage, layout: Layout) -> None:
        settings = stage.read(BandsSettings)
        sections = stage.array("sections", None, None, 6)
        n_bands, n_channels = len(sections), layout.n_channels
        whitener = stage.array("whitener", n_bands, None, n_channels)
        n_sources = whitener.shape[1]
        centre = stage.array("centre", n_bands, n_sources, n_sources)
        self.window_steps = settings.window_steps
        self._step = layout.step
        # Scaled so that a product of samples is their mean.
        scaled = np.array(sections)
        scaled[:, 0, :3] /= np.sqrt(layout.step)
        self._filter = BlockFilter(list(scaled), layout)
        # The columns after the samples add a noise floor, which bounds the whitener on a silent electrode.
        self._roots_uv = np.zeros((n_bands, n_channels, layout.step + n_channels))
        self._roots_uv[:, :, layout.step :] = stage.array("floor_uv", n_bands)[:, None, None] * np.eye(n_channels)
        self._alignment = Alignment(whitener, centre, settings.knee, settings.head_start_s, settings.memory_s)
        self._pairs = np.flatnonzero(np.triu(np.ones(centre.shape)))
        self._window = np.zeros((settings.window_steps, len(self._pairs)))

    def leave_out(self, rows: Sequence[int]) -> None:
        self._alignment.leave_out(rows)

    def process(self, step_uv: Array, adapt: bool) -> Array:
        self._roots_uv[:, :, : self._step] = self._filter.process(step_uv)
        self._window[:-1] = self._window[1:]
        self._window[-1] = self._alignment.process(self._roots_uv, adapt).take(self._pairs)
        return self._window
