"""Designs the filter that comes before the cleaner."""

import numpy as np
from scipy import signal

from velle_shared.core.stage import Array

EEG_BAND_HZ = (1.0, 45.0)
MAINS_HZ = (50.0, 60.0)
# Wide enough for the wander of the mains and of a board's clock, and to stop ringing within half a second.
_NOTCH_WIDTH_HZ = 4.0


def design_filter(band_hz: tuple[float, float], rate_hz: float, notches: bool = True) -> Array:
    """Second-order sections: a band-pass, with notches at both mains frequencies and their harmonics."""
    low_hz, high_hz = band_hz
    parts = [signal.butter(2, low_hz, "highpass", fs=rate_hz, output="sos")]
    if high_hz < 0.49 * rate_hz:
        parts.append(signal.butter(4, high_hz, "lowpass", fs=rate_hz, output="sos"))
    for mains_hz in MAINS_HZ if notches else ():
        # The low-pass deals with harmonics beyond one and a half times its edge.
        for hum_hz in np.arange(mains_hz, min(1.5 * high_hz, rate_hz / 2 - 1), mains_hz):
            notch = signal.iirnotch(hum_hz, hum_hz / _NOTCH_WIDTH_HZ, fs=rate_hz)
            parts.append(np.concatenate(notch)[None])
    return np.vstack(parts)
