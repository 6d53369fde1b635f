"""A natural voice from Piper. It runs in a process of its own, which keeps the voice loaded between phrases."""

import json
import re
import subprocess
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from velle_device.speech.engine import TIMEOUT_S, Sound, find_player, plain
from velle_shared.errors import VelleError

VOICES = "voices"
_NAME = re.compile(r"[a-z]{2,3}_[A-Z]{2}-[\w-]+-(x_low|low|medium|high)")


def find_piper_voice(voice: str, home: Path) -> Path | None:
    """The file of a Piper voice that is given by name or path. None for any other kind of voice."""
    if voice.endswith(".onnx"):
        path = home / Path(voice).expanduser()
    elif _NAME.fullmatch(voice):
        path = home / VOICES / f"{voice}.onnx"
    else:
        return None
    if not find_spec("piper"):
        raise VelleError(f"{voice} is a Piper voice, and Piper is not installed. Run: pip install 'velle[piper]'")
    if not (path.is_file() and Path(f"{path}.json").is_file()):
        raise VelleError(
            f"The Piper voice needs {path} and its .json file. Fetch them once with: "
            f"python -m piper.download_voices {path.stem} --download-dir {path.parent}"
        )
    return path


class Piper:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._worker = self._start()

    def wav(self, text: str, language: str) -> bytes:
        if self._worker.poll() is not None:
            self.close()
            self._worker = self._start()
        requests, replies = self._worker.stdin, self._worker.stdout
        assert requests is not None
        assert replies is not None
        watchdog = threading.Timer(TIMEOUT_S, self._worker.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            with suppress(BrokenPipeError):
                requests.write(json.dumps(plain(text)).encode() + b"\n")
                requests.flush()
            size = int.from_bytes(replies.read(4))
            content = replies.read(size)
        finally:
            watchdog.cancel()
        if not 0 < len(content) == size:
            raise VelleError(f"Piper made no sound with {self._path}. Fetch the voice again.")
        return content

    def sound(self, text: str, language: str) -> Sound:
        player = find_player()
        if not player:
            raise VelleError("Piper needs a program to play its sound. Install one: sudo apt install alsa-utils")
        return Sound(player, self.wav(text, language))

    def close(self) -> None:
        with suppress(BrokenPipeError), self._worker:
            self._worker.kill()

    def _start(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "velle_device.speech.piper_worker", str(self._path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
