"""A recording as the signal on an emulated board's pins."""

from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from velle_device.sources.cyton_wire import Board
from velle_host.emulator.board import Feed
from velle_host.recording import Recording
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array


def play_recording(recording: Recording, board: Board, loop: bool = False) -> Feed:
    if len(recording.channels) > board.n_channels:
        raise VelleError(
            f"A {board.name} has {board.n_channels} pins, too few for {len(recording.channels)} electrodes. "
            "Choose fewer with --channels."
        )
    samples_uv = _at_rate(recording, board.rate_hz)
    length, position = samples_uv.shape[1], 0

    def feed(n_samples: int) -> Array:
        nonlocal position
        start, position = position, position + n_samples
        return samples_uv[:, np.arange(start, position) % length if loop else slice(start, position)]

    return feed


def _at_rate(recording: Recording, rate_hz: int) -> Array:
    """This stands for the scalp, not for the signal path, so it may look ahead."""
    samples_uv = recording.samples_uv
    up, down = Fraction(rate_hz / recording.rate_hz).limit_denominator(2000).as_integer_ratio()
    if up == down:
        return samples_uv
    lost = ~np.isfinite(samples_uv)
    places, filled = np.arange(lost.shape[1]), np.zeros(lost.shape)
    for row in np.flatnonzero(~lost.all(axis=1)):
        filled[row] = np.interp(places, places[~lost[row]], samples_uv[row, ~lost[row]])
    # The resampler's phases differ slightly in gain, which would turn an electrode's offset into a tone.
    offset_uv = np.median(filled, axis=1, keepdims=True)
    played = resample_poly(filled - offset_uv, up, down, axis=1, window=("kaiser", 9.0), padtype="edge") + offset_uv
    played[lost[:, np.arange(played.shape[1]) * down // up]] = np.nan
    return played
