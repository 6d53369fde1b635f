"""The BDF files of the OpenBCI GUI, whose header is the same whatever they hold.

The header describes a Cyton's counts, even for a Ganglion. Up to version 4 the samples are counts, though most
releases reverse the bits of each byte (`swapByte` in DataLogging.pde, mended in pull request 737). From version 5
they are whole microvolts (`writeChannelDataValues` in DataWriterBDF.pde).
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from velle_device.sources.edf.header import Header, Signal

REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_CYTON_UV, _GANGLION_UV = 187_500, 15_686
_TOP_COUNT = 2**23 - 1
# From 8 to 40 Hz, the quieter channels of real recordings have 0.2 to 2 uV per root hertz, and muscle up to 5. A
# Cyton's counts make that 10 or more.
_MOST_DENSITY = 6.5
# With offsets that only a lower gain could give as microvolts, it takes a plainer sign.
_MOST_DENSITY_BEYOND_RAIL = 2.0


def is_from_gui(header: Header, electrodes: Sequence[Signal]) -> bool:
    """Whether the header is as the OpenBCI GUI writes it."""
    return header.sample_bytes == 3 and all(
        signal.label == f"EEG {pin}"
        and signal.transducer == "AgAgCl electrode"
        and signal.unit == "uV"
        and (_spans(signal, _CYTON_UV) or _spans(signal, _GANGLION_UV))
        for pin, signal in enumerate(electrodes, 1)
    )


def count_uv(header: Header) -> float:
    """Only the range of the annotations, which come last, tells a Ganglion."""
    return (_GANGLION_UV if any(_spans(signal, _GANGLION_UV) for signal in header.signals) else _CYTON_UV) / _TOP_COUNT


def is_smoother(one: NDArray[np.int32], other: NDArray[np.int32]) -> bool:
    """With its bits in the wrong order, a signal leaps whenever a middle byte changes."""
    return bool(np.log1p(np.abs(np.diff(one))).sum() < 0.95 * np.log1p(np.abs(np.diff(other))).sum())


def holds_microvolts(stored: NDArray[np.int32], rate_hz: float) -> bool:
    """By where a railed channel rests, and otherwise by the size of the signal beneath any drift and mains hum."""
    rests = np.abs(np.median(stored, axis=1))
    if np.any(np.abs(rests - _CYTON_UV) <= 1) or np.any(rests >= _TOP_COUNT):
        return bool(rests.max() < _TOP_COUNT)
    size = min(round(rate_hz), stored.shape[1])
    seconds = stored[:, : stored.shape[1] // size * size].reshape(len(stored), -1, size)
    level = seconds - np.linspace(seconds[..., 0], seconds[..., -1], size, axis=-1)
    window = np.hanning(size)
    band = np.abs(np.fft.rfft(level * window))[..., 8:40]
    if not band.size:
        return False
    densities = np.median(band, axis=(1, 2)) * math.sqrt(2 / rate_hz / (window @ window))
    live = densities[densities > 0]
    most = _MOST_DENSITY_BEYOND_RAIL if rests.max() > _CYTON_UV else _MOST_DENSITY
    return bool(live.size and np.quantile(live, 0.25) < most)


def _spans(signal: Signal, range_uv: float) -> bool:
    return math.isclose(signal.gain * _TOP_COUNT, range_uv, rel_tol=1e-5)
