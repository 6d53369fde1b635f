"""`ssvep`: how far each flicker rate stands out of the rates beside it, at the back of the head.

At a rate f the window's Fourier coefficients z, one for each electrode, are weighed against the covariance C of those
at the neighbouring rates: z' C^-1 z, over the same for the neighbours. That is the likelihood-ratio test for a sine of
any phase and pattern, in noise that is alike nearby. With a wearer's own pattern S, z' C^-1 S C^-1 z tests for that.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from velle_shared.core.stage import STEP_S, STEPS_PER_S, Array, Layout, Stage

N_HARMONICS = 2
SLOWEST_HZ, FASTEST_HZ = 7.0, 23.0
"""Under the first, a rate drowns in the rhythms of rest. Twice the second stays clear of the mains."""
LONGEST_STEPS = 5 * STEPS_PER_S
MOST = 4.0
"""The features' bound, as a natural logarithm."""

_NEIGHBOURS_HZ = 2.5
# A window's own neighbours are few, so most of the covariance is from the 20 s before.
_OWN_SHARE, _MEMORY_STEPS = 0.3, 20 * STEPS_PER_S
_RIDGE = 0.003
_LEAST_MATCH = 0.3
# Fewer electrodes stand out further by chance, so those that are lacking count as showing noise.
_USUAL_ELECTRODES = 8

Rate = Annotated[float, Meta(ge=SLOWEST_HZ, le=FASTEST_HZ)]


class SsvepSettings(Struct, frozen=True):
    """A rate for each command."""

    rates_hz: Annotated[tuple[Rate, ...], Meta(min_length=1, max_length=8)]
    window_steps: Annotated[int, Meta(ge=STEPS_PER_S, le=LONGEST_STEPS)] = 3 * STEPS_PER_S


class Ssvep:
    """Gives `(rates, harmonics)` log ratios, and as many columns again for a wearer's own patterns."""

    def __init__(self, stage: Stage, layout: Layout) -> None:
        settings, n_rows = stage.read(SsvepSettings), layout.n_channels
        self.window_steps, self._layout = settings.window_steps, layout
        self._hz = np.outer(settings.rates_hz, np.arange(1, N_HARMONICS + 1)).ravel()
        self._samples_uv = np.zeros((n_rows, LONGEST_STEPS * layout.step), np.float32)
        self._basis = self._waves(self.window_steps)
        self._usual = np.zeros((len(self._hz), n_rows, n_rows))
        self._good, self._n_heard = np.arange(n_rows), 0
        self._patterns = None
        if "patterns" in stage.arrays:
            real, imaginary = stage.array("patterns", 2, len(self._hz), n_rows, n_rows)
            self._patterns = real + 1j * imaginary

    def leave_out(self, rows: Sequence[int]) -> None:
        self._good = np.delete(np.arange(self._layout.n_channels), list(rows))
        self._usual, self._n_heard = np.zeros((len(self._hz), len(self._good), len(self._good))), 0

    def process(self, step_uv: Array, adapt: bool) -> Array:
        step = self._layout.step
        self._samples_uv[:, :-step] = self._samples_uv[:, step:]
        self._samples_uv[:, -step:] = step_uv
        coefficients = self._transform(self._basis)
        own = _neighbours_covariance(coefficients)
        if adapt or not self._n_heard:
            self._n_heard = min(self._n_heard + 1, _MEMORY_STEPS)
            self._usual += (own - self._usual) / self._n_heard
        return self._ratios(coefficients, own)

    def read(self, n_steps: int) -> Array:
        """The same for a window of another length, which ends at the latest step."""
        coefficients = self._transform(self._waves(min(n_steps, LONGEST_STEPS)))
        return self._ratios(coefficients, _neighbours_covariance(coefficients))

    def responses(self) -> Array:
        """`(rates * harmonics, electrodes)`, complex: the latest window's coefficients, in units of their noise.

        The strongest are held back, so that no one trial makes a wearer's pattern.
        """
        coefficients = self._transform(self._basis)
        powers = _powers(coefficients, self._weighed(coefficients, _neighbours_covariance(coefficients)))
        return coefficients[..., 0] / np.sqrt(powers[:, 1:].mean(axis=1) + 0.2 * powers[:, 0] + 1e-30)[:, None]

    def _waves(self, n_steps: int) -> Array:
        """`(samples, ...)`: cosine and sine, side by side, of each rate and then of its nearest free neighbours."""
        spacing_hz = 1 / (n_steps * STEP_S)
        n_each = 2 * round(_NEIGHBOURS_HZ / spacing_hz)
        offsets_hz = spacing_hz * np.array(sorted(range(-2 * n_each, 2 * n_each + 1), key=abs)[1:])
        rows_hz = []
        for hz in self._hz:
            is_taken = (np.abs(hz + offsets_hz[:, None] - self._hz) < 0.9 * spacing_hz).any(axis=1)
            rows_hz.append([hz, *(hz + offsets_hz[np.argsort(is_taken, kind="stable")[:n_each]])])
        turns = np.outer(np.arange(n_steps * self._layout.step) / self._layout.rate_hz, rows_hz) % 1
        phases = (2 * np.pi * turns).astype(np.float32)
        return np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(len(phases), -1)

    def _transform(self, basis: Array) -> Array:
        """`(rates * harmonics, electrodes, 1 + neighbours)`, complex."""
        parts = (self._samples_uv[self._good, -len(basis) :] @ basis).astype(float)
        return parts.view(complex).reshape(len(self._good), len(self._hz), -1).swapaxes(0, 1)

    def _weighed(self, coefficients: Array, own: Array) -> Array:
        ridge = _RIDGE / len(self._good) * np.eye(len(self._good))
        return np.linalg.inv(_OWN_SHARE * own + (1 - _OWN_SHARE) * self._usual + ridge) @ coefficients

    def _ratios(self, coefficients: Array, own: Array) -> Array:
        weighed, share = self._weighed(coefficients, own), min(len(self._good) / _USUAL_ELECTRODES, 1.0)
        columns = [1 + share * (_over_neighbours(_powers(coefficients, weighed)) - 1)]
        if self._patterns is not None:
            patterns = self._patterns[:, self._good][:, :, self._good]
            columns.append(_LEAST_MATCH + _over_neighbours(_powers(weighed, patterns @ weighed)))
        ratios = np.hstack([column.reshape(-1, N_HARMONICS) for column in columns])
        return np.log(ratios.clip(np.exp(-MOST), np.exp(MOST)))


def _neighbours_covariance(coefficients: Array) -> Array:
    """Real, and of trace 1."""
    neighbours = coefficients[..., 1:]
    covariance = (neighbours @ neighbours.conj().swapaxes(1, 2)).real
    return covariance / (np.trace(covariance, axis1=1, axis2=2)[:, None, None] + 1e-30)


def _powers(left: Array, right: Array) -> Array:
    return (left.conj() * right).real.sum(axis=1)


def _over_neighbours(powers: Array) -> Array:
    return (powers[:, 0] + 1e-30) / (powers[:, 1:].mean(axis=1) + 1e-30)
