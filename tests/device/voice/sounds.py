"""Sound files of known pitch and length, in the forms that phones and other aids give."""

import io
import wave

import av
import numpy as np

_CODECS = {"mp3": "mp3", "ogg": "libopus", "ipod": "aac", "flac": "flac", "wav": "pcm_f32le"}


def _sine(seconds, pitch_hz, rate_hz, peak):
    return (peak * np.sin(2 * np.pi * pitch_hz * np.arange(round(seconds * rate_hz)) / rate_hz)).astype(np.int16)


def tone(seconds=1.0, pitch_hz=440, rate_hz=16_000, peak=12_000):
    content = io.BytesIO()
    with wave.open(content, "wb") as file:
        file.setparams((1, 2, rate_hz, 0, "NONE", ""))
        file.writeframes(_sine(seconds, pitch_hz, rate_hz, peak).tobytes())
    return content.getvalue()


def encoded(container, seconds=1.0, pitch_hz=440):
    """FFmpeg calls M4A `ipod`."""
    content = io.BytesIO()
    with av.open(content, "w", format=container) as file:
        stream = file.add_stream(_CODECS[container], rate=48_000)
        frame = av.AudioFrame.from_ndarray(_sine(seconds, pitch_hz, 48_000, 12_000)[None], "s16", "mono")
        frame.sample_rate = 48_000
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return content.getvalue()


def measured(path):
    """Its seconds to a tenth, and its pitch to 10 Hz."""
    with wave.open(str(path)) as file:
        samples, rate_hz = np.frombuffer(file.readframes(file.getnframes()), np.int16), file.getframerate()
    seconds = len(samples) / rate_hz
    return round(seconds, 1), round(np.abs(np.fft.rfft(samples)).argmax() / seconds, -1)
