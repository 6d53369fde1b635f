"""Fits the `holssa-orica` cleaner: each group's usual size, and a start for ORICA."""

from collections.abc import Sequence

import numpy as np

from velle_host.cleaners.baseline import usable_pieces
from velle_shared.cleaners.holssa_orica import N_GROUPS, STEP, WINDOW, HolssaSettings, Orica, l_scale, resampling, split
from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Stage

_MOST_WINDOWS = 120
# A group that is empty in the baseline, or a flat channel, must not make every ripple an artifact.
_LEAST_SHARE = 0.2
_LEAST_UV = 0.1


def fit(baselines: Sequence[Array], layout: Layout, electrodes: Sequence[str], settings: HolssaSettings) -> Stage:
    """Learns the baseline's quiet levels, and lets ORICA settle on it."""
    pieces = usable_pieces(baselines, layout, STEPS_PER_S * layout.step)
    windows = pieces[:: -(-len(pieces) // _MOST_WINDOWS)] @ resampling(pieces.shape[2], WINDOW)
    groups_uv = np.array([split(window) for window in windows])
    least_uv = np.maximum(_LEAST_SHARE * np.median(l_scale(windows), axis=0), _LEAST_UV)
    quiet_uv = np.maximum(np.median(l_scale(groups_uv), axis=0), least_uv[:, None])
    # A normal distribution's standard deviation is its L-scale times the root of pi.
    whitener = np.eye(N_GROUPS) / (np.sqrt(np.pi) * quiet_uv[:, :, None])
    orica = Orica(whitener, np.tile(np.eye(N_GROUPS), (layout.n_channels, 1, 1)))
    for window in groups_uv:
        for step in np.split(window, WINDOW // STEP, axis=2):
            orica.learn(step)
    return Stage.of("holssa-orica", settings, quiet_uv=quiet_uv, whitener=orica.whitener, rotation=orica.rotation)
