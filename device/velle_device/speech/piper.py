"""A natural voice from Piper. It runs in a process of its own, which keeps the voice loaded between phrases."""

import json
import re
import subprocess
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from velle_device.home import expand_path
from velle_device.speech.engine import Sound, patience_s, plain
from velle_device.speech.sound import find_player
from velle_shared.errors import VelleError

VOICES = "voices"
_LOADING_S = 45.0
_NAME = re.compile(r"[a-z]{2,3}_[A-Z]{2}-[\w-]+-(x_low|low|medium|high)")


def find_piper_voice(voice: str, home: Path) -> Path | None:
    """The file of a Piper voice that is given by name or path. None for any other kind of voice."""
    if voice.endswith(".onnx"):
        path = home / expand_path(voice)
    elif _NAME.fullmatch(voice):
        path = home / VOICES / f"{voice}.onnx"
    else:
        return None
    if not find_spec("piper"):
        raise VelleError(
            f"{voice} is a Piper voice, and Piper is not installed. "
            'In Velle\'s source folder, run: pip install ".[piper]"'
        )
    if not (path.is_file() and Path(f"{path}.json").is_file()):
        raise VelleError(
            f"The Piper voice needs {path} and its .json file. Fetch them once with: "
            f"python -m piper.download_voices {path.stem} --download-dir {path.parent}"
        )
    return path


class Piper:
    """The worker process, which is started again after it has crashed or hung."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._loaded = False
        self._worker = self._start()

    def wav(self, text: str, language: str) -> bytes:
        if self._worker.poll() is not None:
            self.close()
            self._worker = self._start()
        requests, replies = self._worker.stdin, self._worker.stdout
        assert requests is not None
        assert replies is not None
        watchdog = threading.Timer(patience_s(text) + (0 if self._loaded else _LOADING_S), self._worker.kill)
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
            self.close()
            raise VelleError(f"Piper made no sound with {self._path}. Fetch the voice again.")
        self._loaded = True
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
        self._loaded = False
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "velle_device.speech.piper_worker", str(self._path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
