"""Causal IIR filters, applied as one matrix product a step, and what keeps offsets out of them."""

from collections.abc import Sequence

import numpy as np

from velle_shared.core.stage import Array, Layout, Mask


class OffsetRemover:
    """Starts each channel at zero, holds it still while it is bad, and rejoins it without a jump.

    Electrodes sit on offsets of tens of millivolts, which move when one is pressed back on. Taken out
    here, they never make the filters ring.
    """

    def __init__(self, n_channels: int) -> None:
        self._offset_uv = np.zeros((n_channels, 1))
        self._last: Array = np.zeros((n_channels, 1))
        self._held: Mask | None = np.ones(n_channels, dtype=bool)

    def process(self, step_uv: Array, bad: Mask | None) -> Array:
        """`bad` marks the channels whose samples must not be used, and is None where all are good."""
        if bad is not None:
            step_uv = np.where(bad[:, None], 0.0, step_uv)
        if self._held is not None:
            self._offset_uv[self._held] = (step_uv[:, :1] - self._last[:, -1:])[self._held]
        joined = step_uv - self._offset_uv
        if bad is not None:
            joined[bad] = self._last[bad, -1:]
        self._last, self._held = joined, bad
        return joined


class BlockFilter:
    """Runs one or more filters, given as second-order sections, side by side on every channel.

    A linear filter maps a step's samples and its state to the step's output and its next state, so
    the whole recursion is one constant matrix. It starts at rest, as if all earlier input were zero.
    """

    def __init__(self, filters: Sequence[Array], layout: Layout) -> None:
        self._matrix = _step_matrix(filters, layout.step)
        self._input = np.zeros((layout.n_channels, len(self._matrix)))
        self._samples, self._state = self._input[:, : layout.step], self._input[:, layout.step :]
        self._shape = (layout.n_channels, len(filters), layout.step)
        self._n_out = len(filters) * layout.step

    def process(self, step_uv: Array) -> Array:
        """`(channels, step)` in, `(filters, channels, step)` out."""
        self._samples[...] = step_uv
        result = self._input.dot(self._matrix)
        self._state[...] = result[:, self._n_out :]
        if self._shape[1] == 1:
            return result[None, :, : self._n_out]
        return result[:, : self._n_out].reshape(self._shape).swapaxes(0, 1)

    def reset(self) -> None:
        self._input[:] = 0


def _step_matrix(filters: Sequence[Array], step: int) -> Array:
    """Runs the sections (transposed direct form II) on a unit impulse in each input and each state."""
    basis = np.eye(step + 2 * sum(len(sections) for sections in filters))
    initial = iter(basis[step:])
    outputs, states = [], []
    for sections in filters:
        signal = basis[:step].copy()
        for b0, b1, b2, _, a1, a2 in sections:
            first, second = next(initial), next(initial)
            for n in range(step):
                y = b0 * signal[n] + first
                first, second = b1 * signal[n] - a1 * y + second, b2 * signal[n] - a2 * y
                signal[n] = y
            states += [first, second]
        outputs.append(signal)
    return np.ascontiguousarray(np.vstack([*outputs, *states]).T)
