"""The tones that open and close a stretch of imagery. The console's `sound.js` has the same two.

A resting device uses no words, and soft tones: a low one for its first command and a high one for its second.
"""

import io
import math
import wave
from array import array
from functools import cache
from typing import Literal

Tone = Literal["go", "stop", "soft_go", "soft_stop", "first", "second"]

_PITCH_HZ: dict[Tone, float] = {
    "go": 784.0,
    "stop": 330.0,
    "soft_go": 784.0,
    "soft_stop": 330.0,
    "first": 523.0,
    "second": 1319.0,
}
_SOFT = 0.15
_LENGTH_S = 0.25
_RISE_S = 0.01
_RATE_HZ = 22_050
_PEAK = 16_000


@cache
def tone_wav(kind: Tone) -> bytes:
    """A WAV file. The tone rises and fades, for a sudden edge would click."""
    samples, peak = array("h"), _PEAK * (1 if kind in ("go", "stop") else _SOFT)
    for number in range(round(_LENGTH_S * _RATE_HZ)):
        t = number / _RATE_HZ
        volume = peak * min(t / _RISE_S, 1 - t / _LENGTH_S)
        samples.append(round(volume * math.sin(math.tau * _PITCH_HZ[kind] * t)))
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, _RATE_HZ, 0, "NONE", ""))
        file.writeframes(samples.tobytes())
    return content.getvalue()
