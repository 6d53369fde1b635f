"""What every cleaner asks of a baseline."""

from collections.abc import Sequence

import numpy as np

from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Layout

MIN_BASELINE_S = 10.0
# More than this changes no fit, and would make a long file slow to start.
MAX_BASELINE_S = 600.0
# An amplifier's own noise is above this, so a quieter stretch is a drop-out, not a calm wearer.
_SILENT_UV = 1e-3
# No body signal is this large after filtering.
_WILD_UV = 1e5


def usable_pieces(baselines: Sequence[Array], layout: Layout, length: int) -> Array:
    """Cuts the baselines into `(pieces, channels, length)`, without drop-outs. Refuses too little."""
    pieces = [
        piece
        for baseline in baselines
        for start in range(0, baseline.shape[1] - length + 1, length)
        if _SILENT_UV < np.abs(piece := baseline[:, start : start + length]).max() < _WILD_UV
    ]
    piece_s = length / layout.rate_hz
    # The remainder that fills no piece still counts, so that exactly the stated length is enough.
    if len(pieces) < int(MIN_BASELINE_S * layout.rate_hz) // length:
        raise VelleError(
            f"The baseline has {len(pieces) * piece_s:.1f} s of usable signal, and the cleaner needs "
            f"at least {MIN_BASELINE_S:g} s. Give it a longer stretch in which the electrodes work."
        )
    stride = int(np.ceil(len(pieces) * piece_s / MAX_BASELINE_S))
    return np.array(pieces[::stride], dtype=float)
