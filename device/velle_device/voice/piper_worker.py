"""Piper's process: a JSON string a line in, and for each a WAV file out, after its length in four bytes."""

import io
import json
import os
import sys
import wave

# Piper takes every core that it can get, and the signal path must come first.
_NICENESS = 5


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    # Whatever a library prints must not get among the sound.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    from piper import PiperVoice

    voice = PiperVoice.load(sys.argv[1])
    for line in sys.stdin.buffer:
        content = io.BytesIO()
        with wave.open(content, "wb") as file:
            file.setparams((1, 2, voice.config.sample_rate, 0, "NONE", ""))
            for chunk in voice.synthesize(json.loads(line)):
                file.writeframes(chunk.audio_int16_bytes)
        replies.write(content.tell().to_bytes(4) + content.getvalue())
        replies.flush()


if __name__ == "__main__":
    main()
