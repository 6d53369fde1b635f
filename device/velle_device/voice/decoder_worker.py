"""Decodes sound files with PyAV, in a process that ends when they are done. It imports nothing of Velle's.

Each request is a line of JSON and then the file. Each answer is a line with a size, and then 16-bit mono samples.
A size of -1 means that the file is damaged.
"""

import faulthandler
import gc
import io
import json
import os
import sys

_PATIENCE_S = 20
_MOST_MEMORY_BYTES = 150_000_000
# An encoder pads a file by less than this.
_PADDING_S = 0.25


def decode(content: bytes, kind: str, rate_hz: int, most_s: float) -> bytes:
    """It stops just past `most_s`. The `kind` is never guessed, for FFmpeg would follow a playlist to other files."""
    import av

    samples, resampler = bytearray(), av.AudioResampler("s16", "mono", rate_hz)
    with av.open(io.BytesIO(content), "r", format=kind, metadata_errors="ignore") as file:
        stream = file.streams.audio[0]
        for frame in file.decode(stream):
            for part in resampler.resample(frame):
                samples += bytes(part.planes[0])[: 2 * part.samples]
            if len(samples) > 2 * rate_hz * most_s:
                return bytes(samples)
        for part in resampler.resample(None):
            samples += bytes(part.planes[0])[: 2 * part.samples]
        # Half of a message may mean its opposite. Other kinds only estimate their length.
        states_length = kind in ("mov", "flac") or (kind == "mp3" and (b"Xing" in content or b"Info\0" in content))
        stated_s = float((stream.duration or 0) * (stream.time_base or 0))
    if states_length and len(samples) / 2 / rate_hz < stated_s - _PADDING_S:
        raise ValueError("cut short")
    return bytes(samples)


def main() -> None:
    if sys.platform == "linux":
        import resource

        # FFmpeg starts a thread for each core, and their stacks would use up the limit.
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY_BYTES, _MOST_MEMORY_BYTES))
    while line := sys.stdin.buffer.readline():
        n_bytes, kind, rate_hz, most_s = json.loads(line)
        content = sys.stdin.buffer.read(n_bytes)
        faulthandler.dump_traceback_later(_PATIENCE_S, exit=True)
        try:
            samples = decode(content, kind, rate_hz, most_s)
            answer = b"%d\n" % len(samples) + samples
        except Exception:  # FFmpeg has dozens of errors, and each costs only its own file.
            answer = b"-1\n"
        faulthandler.cancel_dump_traceback_later()
        sys.stdout.buffer.write(answer)
        sys.stdout.buffer.flush()
        # PyAV's objects refer to each other, and hold far more memory than Python knows of.
        gc.collect()


if __name__ == "__main__":
    main()
