"""The fixed-rank DMD cleaner: subtracts the modes that are louder than the baseline and are no rhythm.

A step has four parts, and costs at most two symmetric eigendecompositions and one of rank 16.
1. The new samples are embedded and whitened. Most steps end here: they pass untouched unless they are 4 times as loud
   as a quiet one, or 1.2 times once cleaning has begun.
2. Of the last second's principal directions, with older samples fading, those over the baseline's chance variance are
   kept. The top one must be 3 times over it, or 1.5 once begun. If fewer than 5 are strong, only those are kept.
3. DMD is fitted in that subspace. A mode at 7 to 30 Hz that is lightly damped, and still resembles itself 80 ms later,
   is a rhythm, and is regressed out of it. In muscle with no rhythm this is done only twice a second.
4. What is left is projected with Wiener's gain, unwhitened, averaged over its delayed copies, and subtracted. An
   estimate that is nearly all fast is muscle, and its slow part is given back.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import msgspec
import numpy as np

from velle_shared.cleaners.embedding import DelayEmbedding
from velle_shared.cleaners.modes import Modes, decompose, find_rhythms, principal, without_modes
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Layout, Stage, blind_to

Positive = Annotated[float, msgspec.Meta(gt=0)]
Count = Annotated[int, msgspec.Meta(ge=1, le=1024)]

_WINDOW_STEPS = 8
# Older snapshots count for less. A shorter memory suits muscle and a longer one blinks: from 0.2 to 0.5 s
# jaw clenches lose 0.3 dB and blinks gain 1 dB.
_FADE_S = 0.4
# Cleaning starts on strong evidence, so that clean EEG passes untouched, and goes on with weak evidence,
# so that it sees an artifact out. Each pair is (to start, to go on), in multiples of a quiet baseline.
_STEP_LOUDNESS = (4.0, 1.2)
_TOP_VARIANCE = (3.0, 1.5)
# Muscle has many strong directions, and its weak ones are muscle too. Beside the few of a blink, the weak
# ones are EEG: leaving those is worth 0.9 dB.
_MANY_DIRECTIONS = 5
_STRONG = 2.5
# What is left beside a strong rhythm is mostly that rhythm's own waxing and waning.
_BESIDE_RHYTHM = 2.0
# An artifact with less than this share of its energy in the slow band is muscle alone.
_MUSCLE_SLOW_SHARE = 0.3
# Taking out this much, as a root mean square, leaves too little EEG to trust: (along few directions, along
# many). Letting the gate listen through head movements tripled its false commands.
_OVERWHELMING_UV = (500.0, 80.0)


class DmdSettings(msgspec.Struct, frozen=True):
    """What the host learned of the baseline, and how the signal is decomposed."""

    delays: tuple[Annotated[int, msgspec.Meta(ge=0, le=4096)], ...]
    """In samples, starting with 0."""
    stride: Count
    """Samples from one snapshot to the next."""
    quiet_loudness: Positive
    """The usual `loudness` of a step of the baseline."""
    quiet_variance: Positive
    """The variance that the strongest direction of a whitened window of the baseline has by chance."""
    rank: Count = 16
    muscle_steps: Count = 1
    """While muscle goes on with no rhythm in it, its modes are looked at once in this many steps."""


def loudness(snapshots: Array) -> float:
    """The Frobenius norm of the scatter matrix: a cheap stand-in for its top eigenvalue."""
    scatter = snapshots.T.dot(snapshots)
    return math.sqrt(np.vdot(scatter, scatter))


class DmdCleaner:
    """Subtracts from each step the directions in which the last second is louder than the baseline.

    With x a delay-embedded snapshot, W the baseline's whitener, and (v, u) the eigenpairs of the recent covariance
    of W x that are over the chance variance q, the artifact is `inv(W) sum (1 - q / v) u u' W x`. The subspace does
    the removing. Its DMD modes (Schmid 2010) only spare rhythms, which are regressed out of it first.
    """

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._settings = settings = stage.read(DmdSettings)
        if settings.delays[:1] != (0,) or settings.stride > max(1, layout.step // 8):
            raise VelleError("The settings of 'dmd' don't suit the bundle's rate. Train the bundle again.")
        size, step = layout.n_channels * len(settings.delays), layout.step
        self._whitener = self._whole_whitener = stage.array("whitener", None, size)
        self._dewhitener = stage.array("colourer", size, len(self._whitener))
        self._slow_part = stage.array("slow_part", 2 * step, step)
        self._embedding = DelayEmbedding(settings.delays, layout)
        self._snapshot_rate_hz = layout.rate_hz / settings.stride
        # The window slides along a buffer of twice its length, so that it is seldom copied.
        self._end = n_samples = _WINDOW_STEPS * step
        self._whitened = np.zeros((2 * n_samples, len(self._whitener)))
        self._newest = self._whitened[:step]
        self._n_back = n_samples - (n_samples - 1) % settings.stride
        fade = np.exp(np.arange(len(range(0, self._n_back, settings.stride))) / (_FADE_S * self._snapshot_rate_hz))
        self._root_weights = np.sqrt(fade / fade.sum())[:, None]
        self._last_artifact_uv: Array | None = None
        self._unlooked_steps = 0
        self._last_modes: Modes | None = None
        self.modes: Modes | None = None
        self.overwhelmed = False

    def process(self, step_uv: Array) -> Array:
        step, end = step_uv.shape[1], self._end
        if end == len(self._whitened):
            end = (_WINDOW_STEPS - 1) * step
            self._whitened[:end] = self._whitened[-end:]
        self._end = end + step
        self._newest = self._embedding.embed(step_uv).T.dot(self._whitener.T, self._whitened[end : self._end])
        last_uv, self._last_artifact_uv = self._last_artifact_uv, None
        self.modes, self.overwhelmed = None, False
        going_on = last_uv is not None
        found = self._find_artifact(going_on) if self._is_loud(going_on) else None
        if found is None:
            return step_uv
        patterns_uv, courses = found
        self._last_artifact_uv = artifact_uv = self._embedding.restore(patterns_uv.dot(courses))
        energy = np.vdot(artifact_uv, artifact_uv)
        self.overwhelmed = bool(energy > _OVERWHELMING_UV[len(courses) >= _MANY_DIRECTIONS] ** 2 * artifact_uv.size)
        # Muscle has so many directions that they fit some slow EEG by chance. That part is given back.
        slow_uv = artifact_uv.dot(self._slow_part[step:])
        if last_uv is not None:
            slow_uv += last_uv.dot(self._slow_part[:step])
        if np.vdot(slow_uv, slow_uv) < _MUSCLE_SLOW_SHARE * energy:
            return step_uv - artifact_uv + slow_uv
        return step_uv - artifact_uv

    def reset(self) -> None:
        self._embedding.reset()
        self._whitened[:] = 0
        self._last_artifact_uv = None

    def leave_out(self, rows: Sequence[int]) -> None:
        n_delays = len(self._settings.delays)
        columns = [row * n_delays + delay for row in rows for delay in range(n_delays)]
        self._whitener = blind_to(self._whole_whitener, columns) @ self._whole_whitener

    def _is_loud(self, going_on: bool) -> bool:
        settings = self._settings
        return loudness(self._newest[:: settings.stride]) > _STEP_LOUDNESS[going_on] * settings.quiet_loudness

    def _find_artifact(self, going_on: bool) -> tuple[Array, Array] | None:
        """The artifact in the newest snapshots, if there is one: its patterns and their time courses."""
        quiet = self._settings.quiet_variance
        threshold = _TOP_VARIANCE[going_on] * quiet
        window = self._whitened[self._end - self._n_back : self._end : self._settings.stride]
        variances, directions = principal(window * self._root_weights, quiet, self._settings.rank)
        if len(variances) == 0 or variances[-1] < threshold:
            return None
        n_strong = len(variances) - int(variances.searchsorted(_STRONG * quiet))
        if n_strong < _MANY_DIRECTIONS:
            variances, directions = variances[-max(1, n_strong) :], directions[:, -max(1, n_strong) :]
        newest = self._newest.dot(directions).T
        muscle = going_on and n_strong >= _MANY_DIRECTIONS
        if muscle and self._unlooked_steps:
            self._unlooked_steps, self.modes = self._unlooked_steps - 1, self._last_modes
        else:
            courses = window.dot(directions).T
            eigenvalues, readers = decompose(courses)
            rhythms = find_rhythms(eigenvalues, readers, courses, self._snapshot_rate_hz)
            self.modes = self._last_modes = Modes(eigenvalues, ~rhythms, self._snapshot_rate_hz)
            self._unlooked_steps = self._settings.muscle_steps - 1 if n_strong >= _MANY_DIRECTIONS else 0
            if any(rhythms.tolist()):
                self._unlooked_steps, rest = 0, without_modes(readers[rhythms], variances)
                variances, turn = principal(np.sqrt(variances)[:, None] * rest.T, quiet, len(rest))
                if len(variances) == 0 or variances[-1] < _BESIDE_RHYTHM * threshold:
                    self.modes = self.modes._replace(removed=np.zeros_like(rhythms))
                    return None
                directions, newest = directions @ turn, turn.T @ rest @ newest
        # Wiener's gain: each direction keeps the share of its variance that the baseline accounts for.
        return self._dewhitener.dot(directions * (1 - quiet / variances)), newest
