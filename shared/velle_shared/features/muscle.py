"""`muscle`: how near the jaw is to a clench, judged on any electrodes against their own recent noise."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from velle_shared.core.stage import STEP_S, STEPS_PER_S, Array, Layout, Stage
from velle_shared.features.chewing import envelope_db, quarter_powers
from velle_shared.filtering.filters import BlockFilter

Positive = Annotated[float, Meta(gt=0)]
MOST = 2.0
"""The features' upper bound, in thresholds."""

# A firm clench shows at once, but must outlast the ringing of an electrode's pop. A faint one takes a second.
_FIRM_STEPS = 3
_FAINT_STEPS = 8
# The noise is a low quantile, which holds while the jaw is busy for most of the time.
_NOISE_STEPS = 30 * STEPS_PER_S
_QUIET_SHARE = 0.3
_FEWEST_NOISE_STEPS = 4
# A faint clench is near the noise, so one of its steps may dip. The next lowest are averaged: a bite can't lift them.
_FAINT_LOWEST = 3


class MuscleSettings(Struct, frozen=True):
    """Levels are in decibels over each electrode's own noise."""

    firm_db: Positive = 15.0
    faint_db: Positive = 5.75
    floor_uv: Positive = 3.0
    """Counts as noise on every electrode, so that a swallow is no clench on a very quiet one."""
    second_share: Annotated[float, Meta(gt=0, le=1)] = 0.4
    """Of three or more electrodes, a second must reach this share of the threshold. Bad contact shows on one."""
    fade_db_per_s: Positive = 0.25
    """A strong jaw stays tense between clenches, so no threshold is under half the latest one, which fades."""


class Muscle:
    """Gives `(2,)`: the level as a multiple of the threshold of a firm clench, and of that of a faint one."""

    window_steps = _FAINT_STEPS

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._settings = stage.read(MuscleSettings)
        self._filter = BlockFilter([stage.array("muscle", None, 6)], layout)
        self._rows = np.arange(layout.n_channels)
        self._good: slice | NDArray[np.intp] = slice(None)
        self._heard_uv2 = np.full((layout.n_channels, _NOISE_STEPS), np.inf)
        self._n_heard = np.zeros(layout.n_channels, dtype=int)
        self._n_steps = 0
        self._levels_db = np.zeros((_FAINT_STEPS, layout.n_channels))
        self._strongest_db = 0.0
        self.jaw_db: list[float] = []

    def leave_out(self, rows: Sequence[int]) -> None:
        """An electrode that is put back has another noise, so its old one is forgotten."""
        self._good = np.delete(self._rows, list(rows)) if rows else slice(None)
        self._heard_uv2[list(rows)], self._n_heard[list(rows)] = np.inf, 0

    def process(self, step_uv: Array, adapt: bool) -> Array:
        settings, good = self._settings, self._good
        powers_uv2 = quarter_powers(self._filter.process(step_uv)[0]) + settings.floor_uv**2
        mean_uv2 = powers_uv2.sum(axis=1) / powers_uv2.shape[1]
        if adapt:
            self._heard_uv2[good, self._n_steps % _NOISE_STEPS] = mean_uv2[good]
            self._n_heard[good] += 1
            self._n_steps += 1
        noise_uv2 = self._noise_uv2(mean_uv2)
        self.jaw_db = envelope_db(powers_uv2[good], noise_uv2[good])
        self._levels_db[:-1] = self._levels_db[1:]
        self._levels_db[-1] = 10 * np.log10(mean_uv2 / noise_uv2)
        columns_db = self._levels_db[:, good].T.tolist()
        firm_db = self._agreed([min(column[-_FIRM_STEPS:]) for column in columns_db])
        faint_db = self._agreed([sum(sorted(column)[1 : 1 + _FAINT_LOWEST]) / _FAINT_LOWEST for column in columns_db])
        self._strongest_db = max(self._strongest_db - settings.fade_db_per_s * STEP_S, firm_db)
        pairs_db = (firm_db, settings.firm_db), (faint_db, settings.faint_db)
        return np.array([min(max(level / max(least, self._strongest_db / 2), 0.0), MOST) for level, least in pairs_db])

    def _noise_uv2(self, now_uv2: Array) -> Array:
        """An electrode whose noise is not yet known is taken to be at rest."""
        if min(self._n_heard.tolist()) >= _NOISE_STEPS:
            return np.sort(self._heard_uv2)[:, int(_QUIET_SHARE * _NOISE_STEPS)]
        ranks = (_QUIET_SHARE * np.minimum(self._n_heard, _NOISE_STEPS)).astype(int)
        return np.where(self._n_heard < _FEWEST_NOISE_STEPS, now_uv2, np.sort(self._heard_uv2)[self._rows, ranks])

    def _agreed(self, levels_db: list[float]) -> float:
        best_db, *others_db = sorted(levels_db, reverse=True)
        return min(best_db, others_db[0] / self._settings.second_share) if len(others_db) > 1 else best_db
