"""Makes a plain WAV file of any aid's or phone's sound file. FFmpeg's libraries never enter this process."""

import io
import json
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from velle_device.core.refusal import Refusal
from velle_device.voice.banked import MOST_SOUND_S, check_size, checked_wav, damaged, wav_of

RATE_HZ = 22_050
# By FFmpeg's names. Exports often give the wrong content type.
_SIGNATURES = {
    "wav": rb"RIFF....WAVE",
    "aac": rb"\xff[\xf0\xf1\xf8\xf9]",
    "mp3": rb"ID3|\0*\xff[\xe0-\xff]",
    "ogg": rb"OggS",
    "mov": rb"....ftyp",
    "flac": rb"fLaC",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "aiff": rb"FORM....AIF",
    "caf": rb"caff",
    "amr": rb"#!AMR",
}
# A recorder that writes to a pipe can't go back to fill in the size, and puts about 2 or 4 GB.
_UNSTATED_BYTES = 0x7FFF0000


def sound_kind(head: bytes) -> str | None:
    """FFmpeg's name for the format that a file's first bytes show, if they show one."""
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, head[:4096], re.DOTALL)), None)


def check_header(head: bytes, n_bytes: int) -> str:
    """Gives a file's kind, or refuses it for what its start and its size already show."""
    check_size(n_bytes)
    kind = sound_kind(head)
    # Some writers count the first 8 bytes, or a byte of padding that they leave out.
    if kind is None or (kind == "wav" and n_bytes + 1 < int.from_bytes(head[4:8], "little") < _UNSTATED_BYTES):
        raise damaged()
    return kind


class Decoder:
    """One process serves a whole batch, since a Pi takes about a second to start it. Close it afterwards."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def wav(self, content: bytes) -> bytes:
        """Refuses a sound that is damaged, silent or past a limit. Plain 16-bit samples are kept as they are."""
        kind = check_header(content, len(content))
        try:
            return checked_wav(io.BytesIO(content))
        except Refusal as refusal:
            if refusal.reason != damaged().reason:
                raise
        return checked_wav(io.BytesIO(wav_of(self._decode(content, kind), 1, RATE_HZ)))

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()

    def _decode(self, content: bytes, kind: str) -> bytes:
        try:
            process = self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", Path(__file__).with_name("decoder_worker.py")],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            assert process.stdin
            assert process.stdout
            process.stdin.writelines([json.dumps([len(content), kind, RATE_HZ, MOST_SOUND_S]).encode(), b"\n", content])
            process.stdin.flush()
            n_bytes = int(process.stdout.readline())
            samples = process.stdout.read(max(n_bytes, 0))
        except (OSError, ValueError) as error:
            self.close()
            raise damaged() from error
        if len(samples) != n_bytes:
            raise damaged()
        return samples
