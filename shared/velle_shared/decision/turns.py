"""Reads a whole turn of imagery at once: its onset, its middle, and the beta rebound after it.

The onset is 0.5 to 1.375 s after the cue, and the middle lasts until 0.5 s after the end. The bands part at 8, 11, 14,
20 and 30 Hz, after a high-pass at 6 Hz. W whitens each band's mean covariance over the last two minutes, in which the
stored one at first counts for 60 s. A feature is log(W C W' + 1.5 I), less its mean in training, times the usable share
of its slot, so a slot that is cut off adds nothing to the odds.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct
from numpy.lib.stride_tricks import sliding_window_view

from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, STEPS_PER_S, Array, Layout, Mask, Stage, blind_to
from velle_shared.decision import Decision
from velle_shared.filtering.filters import BlockFilter
from velle_shared.filtering.resample import DELAY_S

# Eye movements toward a cue live in a turn's first half second.
SKIP_S = 0.5
REBOUND_S = 2.5
N_SLOTS = 5
"""The onset, the two halves of the middle, and the two halves of the rebound."""

_ONSET_END_S = 1.375
# People take this long to stop, and the filters lag too.
_STOPPING_S = 0.5
_REFERENCE_WINDOW_S = 2
# A window counts toward the reference with at most this many times the usual power.
_LOUDEST = 2.0
_WARM_UP_STEPS = 8
# Only an artifact goes further, and int8 has no counts to spare for it.
_MOST_LOG = 2.5
# What a turn's log-odds count for, for each electrode that is off. tools/bench_loss.py measures their calibration.
_WORTH_WITH_ONE_OFF = 0.9

Spans = Sequence[tuple[float, float]]


class TurnSettings(Struct, frozen=True):
    """How a turn's features are made, as a bundle stores it."""

    bands_hz: Annotated[tuple[tuple[float, float], ...], Meta(min_length=1, max_length=16)]
    rows: Annotated[tuple[Annotated[int, Meta(ge=0)], ...], Meta(min_length=1, max_length=32)]
    """The electrodes that are read."""
    head_start_s: Annotated[float, Meta(ge=0, le=600)] = 60.0
    """How much new signal the stored reference is worth. It has faded out once the memory is full."""
    memory_s: Annotated[int, Meta(ge=10, le=600)] = 120
    knee: Annotated[float, Meta(ge=0.01, le=10)] = 1.5
    """Added to the whitened covariance before the logarithm, which steadies a short slot's weak directions."""
    floor: Annotated[float, Meta(ge=1e-4, le=1)] = 0.02
    """A noise floor, as a share of an electrode's power. It copes with an average reference."""


class Span(NamedTuple):
    """A turn's times, in seconds of signal."""

    go_s: float
    stop_s: float
    next_cue_s: float = math.inf
    breaks_s: Spans = ()
    """Stretches to leave out, though their signal looks good."""

    @property
    def n_steps(self) -> int:
        """How many steps of the stream have passed when the turn can be read. No later one is looked at."""
        return math.floor(min(self.stop_s + REBOUND_S, self.next_cue_s) / STEP_S + 1e-6)


class Reading(NamedTuple):
    """What the read-out made of one turn."""

    log_odds: Array
    """Each command's log-probability, if all were equally likely before the turn."""
    share: float
    """Of the turn's signal that could be trusted, from 0 to 1."""


class Slots(NamedTuple):
    """A turn's features, a row for each stretch of it."""

    inputs: Array
    """`(N_SLOTS, bands * pairs)`, with pairs as in `np.triu_indices`."""
    shares: Array
    """Of each slot, the share that was there and usable."""
    trusted: float
    n_off: int = 0
    """How many of the read-out's electrodes the turn was read without."""


class TurnFeatures:
    """Makes the read-out's input: log(W C W' + k I) of each slot's covariance C, less its usual value.

    W whitens the band's mean covariance over the last two minutes (Euclidean alignment; He and Wu 2020). A slot is
    scaled by the share of it that is usable, so one that the next cue cut off is all zeros and says nothing.
    """

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._settings = settings = stage.read(TurnSettings)
        if max(settings.rows) >= layout.n_channels:
            raise VelleError("The whole-turn read-out names an electrode that the bundle lacks.")
        self._rows = list(settings.rows)
        self._layout = Layout(len(self._rows), layout.rate_hz)
        n_bands, n_rows = len(settings.bands_hz), len(self._rows)
        self._high_pass = BlockFilter([stage.array("high_pass", None, 6)], self._layout)
        self._bands = BlockFilter(list(stage.array("sections", n_bands, None, 6)), self._layout)
        pairs = stage.array("centre", N_SLOTS, n_bands * n_rows * (n_rows + 1) // 2)
        self._input_shape, (upper, lower) = pairs.shape, np.triu_indices(n_rows)
        self._centre = np.empty((N_SLOTS, n_bands, n_rows, n_rows))
        self._centre[..., upper, lower] = self._centre[..., lower, upper] = pairs.reshape(N_SLOTS, n_bands, -1)
        self._stored_uv2 = stage.array("reference_uv2", n_bands, n_rows, n_rows)
        self.memory_steps = settings.memory_s * STEPS_PER_S

    def process(
        self, samples_uv: Array, trusted: Mask, span: Span, first_step: int = 0, off: Mask | None = None
    ) -> Slots:
        """Takes cleaned steps, which are numbered from `first_step`. `off` is `(steps, channels)`."""
        end = min(max(span.n_steps - first_step, 0), len(trusted))
        begin, step = max(end - self.memory_steps, 0), self._layout.step
        samples_uv = samples_uv[self._rows, begin * step : end * step].astype(np.float32)
        starts_s = (first_step + np.arange(begin, end)) * STEP_S - DELAY_S
        usable = trusted[begin:end].copy()
        for begin_s, end_s in span.breaks_s:
            usable &= (starts_s + STEP_S <= begin_s + 1e-6) | (starts_s >= end_s - 1e-6)

        opening_s = span.go_s + SKIP_S + DELAY_S - (first_step + begin) * STEP_S
        opening = max(math.ceil(opening_s * self._layout.rate_hz), 0)
        off = np.zeros((len(usable), len(self._rows)), bool) if off is None else off[begin:end, self._rows]
        missing = np.asarray(off[opening // step :].any(axis=0))
        # An electrode that has since returned makes its time away useless as a reference.
        comparable = ~off[:, ~missing].any(axis=1)
        if missing.all():
            usable[:] = False
        whitener = self._whitener(samples_uv, usable & comparable, int(comparable.sum()), missing)
        seen = blind_to(whitener, np.flatnonzero(missing).tolist())
        middles_s, usable = starts_s[opening // step :] + STEP_S / 2, usable[opening // step :]
        if not usable.any():
            return Slots(np.zeros(self._input_shape), np.zeros(N_SLOTS), 0.0)
        sources = seen @ whitener @ self._band_steps(samples_uv, opening)
        edges_s = _slot_edges_s(span)
        members = np.array([usable & (low <= middles_s) & (middles_s < high) for low, high in pairwise(edges_s)])
        counts = members.sum(axis=1)
        covariances = np.tensordot(members / np.maximum(counts, 1)[:, None], sources @ sources.swapaxes(2, 3), 1) / step
        knee = self._settings.knee
        logs = _of_eigenvalues(covariances, lambda values: np.log((values + knee) / (1 + knee)))
        # What the missing electrodes would have shown counts as usual.
        tangents = seen @ (logs.clip(-_MOST_LOG, _MOST_LOG) - self._centre) @ seen
        pairs = tangents[(..., *np.triu_indices(len(self._rows)))].reshape(N_SLOTS, -1)
        # A slot's edges fall between steps, so one step short still counts as whole.
        shares = np.minimum((counts + 1) * STEP_S / np.maximum(np.diff(edges_s), STEP_S), 1) * (counts > 0)
        return Slots(pairs * shares[:, None], shares, float(usable.mean()), int(missing.sum()))

    def _band_steps(self, samples_uv: Array, opening: int) -> Array:
        """`(steps, bands, electrodes, step)`, from the step that holds the sample `opening`.

        A narrow filter rings for a quarter of a second, and would carry the response to the cue into the turn. So the
        bands start from rest at `opening`. Slow waves are taken out first, or that edge would spread them into mu.
        """
        first, skipped = divmod(opening, self._layout.step)
        steps_uv = samples_uv.reshape(self._layout.n_channels, -1, self._layout.step).swapaxes(0, 1)
        n_early = min(first, _WARM_UP_STEPS)
        self._high_pass.reset()
        self._bands.reset()
        fast_uv = [self._high_pass.process(step_uv)[0] for step_uv in steps_uv[first - n_early :]][n_early:]
        fast_uv[0][:, :skipped] = 0
        return np.array([self._bands.process(step_uv) for step_uv in fast_uv])

    def _whitener(self, samples_uv: Array, usable: Mask, n_steps: int, missing: Mask) -> Array:
        settings, n_rows = self._settings, len(self._rows)
        mean_uv2, seconds = mean_covariance(samples_uv * ~missing[:, None], usable, settings.bands_hz, self._layout)
        if missing.any() and seconds:
            mean_uv2 = _completed(mean_uv2, self._stored_uv2, missing)
        stored_s = settings.head_start_s * (1 - n_steps / self.memory_steps) + 1e-6
        reference_uv2 = (seconds * mean_uv2 + stored_s * self._stored_uv2) / (seconds + stored_s)
        floor_uv2 = settings.floor * np.trace(reference_uv2, axis1=1, axis2=2)[:, None] / n_rows + 1e-12
        return _of_eigenvalues(reference_uv2, lambda values: (values + floor_uv2) ** -0.5)


def mean_covariance(samples_uv: Array, usable: Mask, bands_hz: Spans, layout: Layout) -> tuple[Array, float]:
    """Each band's usual covariance by Welch's method, `(bands, channels, channels)`, and the seconds behind it."""
    n_steps, n_samples = _REFERENCE_WINDOW_S * STEPS_PER_S, round(_REFERENCE_WINDOW_S * layout.rate_hz)
    firsts = [
        first for first in range(len(usable) - n_steps, -1, -STEPS_PER_S) if usable[first : first + n_steps].all()
    ]
    if not firsts:
        return np.zeros((len(bands_hz), layout.n_channels, layout.n_channels)), 0.0
    taper = np.hanning(n_samples)
    taper *= np.sqrt(2 / (n_samples * taper @ taper))
    windows_uv = sliding_window_view(samples_uv, n_samples, axis=1)[:, np.array(firsts) * layout.step].swapaxes(0, 1)
    means_uv2 = []
    for low_hz, high_hz in bands_hz:
        hz = np.arange(low_hz + 0.5 / _REFERENCE_WINDOW_S, high_hz, 1 / _REFERENCE_WINDOW_S)
        phases = np.outer(np.arange(n_samples), 2 * np.pi * hz / layout.rate_hz)
        parts_uv = windows_uv @ (taper[:, None] * np.hstack([np.cos(phases), np.sin(phases)])).astype(windows_uv.dtype)
        powers_uv2 = np.einsum("wcf,wcf->w", parts_uv, parts_uv) + 1e-12
        weights = np.minimum(_LOUDEST * np.sort(powers_uv2)[len(firsts) // 2] / powers_uv2, 1) / len(firsts)
        means_uv2.append(np.tensordot(weights.astype(float), parts_uv @ parts_uv.swapaxes(1, 2), 1))
    return np.array(means_uv2), float(len(firsts))


def _completed(mean_uv2: Array, stored_uv2: Array, missing: Mask) -> Array:
    """Fills in the rows of a covariance that are `missing`, which follow the others as they do in the stored one."""
    good = ~missing
    stored_good_uv2, good_uv2 = stored_uv2[:, good][:, :, good], mean_uv2[:, good][:, :, good]
    regression = stored_uv2[:, :, good] @ np.linalg.pinv(stored_good_uv2, hermitian=True)
    own_uv2 = stored_uv2 - regression @ stored_uv2[:, good]
    gain = np.einsum("bii->b", good_uv2) / (np.einsum("bii->b", stored_good_uv2) + 1e-12)
    return regression @ good_uv2 @ regression.swapaxes(1, 2) + gain[:, None, None] * own_uv2


def _slot_edges_s(span: Span) -> Array:
    ended_s = span.stop_s + _STOPPING_S
    onset_end_s, last_s = min(span.go_s + _ONSET_END_S, ended_s), span.stop_s + REBOUND_S
    middle_s, rebound_middle_s = (onset_end_s + ended_s) / 2, (ended_s + last_s) / 2
    return np.array([span.go_s + SKIP_S, onset_end_s, middle_s, ended_s, rebound_middle_s, last_s])


def _of_eigenvalues(matrices: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)


class TurnReader:
    """Remembers the recent cleaned signal, and does all its work when a turn is read."""

    def __init__(self, stage: Stage, layout: Layout, predict: Callable[[Array], Array]) -> None:
        self._features = TurnFeatures(stage, layout)
        self._predict = predict
        self._steps_uv = np.zeros((self._features.memory_steps, layout.n_channels, layout.step), np.float32)
        self._trusted = [False] * len(self._steps_uv)
        self._off: list[tuple[int, ...]] = [()] * len(self._steps_uv)
        self._n_steps = 0

    def decide(self, decision: Decision) -> None:
        place = self._n_steps % len(self._trusted)
        self._steps_uv[place], self._trusted[place], self._off[place] = (
            decision.cleaned_uv,
            decision.trusted,
            decision.off,
        )
        self._n_steps += 1

    def read(self, span: Span) -> Reading:
        """Call it once `span.n_steps` steps have passed. Any sooner, it reads as much of the turn as there is."""
        first = max(self._n_steps - len(self._trusted), 0)
        places = np.arange(first, self._n_steps) % len(self._trusted)
        samples_uv = self._steps_uv[places].swapaxes(0, 1).reshape(self._steps_uv.shape[1], -1)
        off = np.zeros(self._steps_uv.shape[:2], dtype=bool)
        for place, rows in enumerate(self._off):
            if rows:
                off[place, rows] = True
        slots = self._features.process(samples_uv, np.array(self._trusted)[places], span, first, off[places])
        odds = (self._predict(slots.inputs) + 1e-12) ** (_WORTH_WITH_ONE_OFF**slots.n_off)
        return Reading(np.log(odds / odds.sum()), slots.trusted)
