import re
import shutil
import wave
from importlib.resources import files

import numpy as np
import pytest

from velle_device.voice.settings import SpeechSettings
from velle_device.voice.sound import tone_wav
from velle_device.voice.voice import Voice

CAT = shutil.which("cat")


@pytest.fixture(autouse=True)
def install(tmp_path, monkeypatch):
    """There is no program but those that a test installs."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def installed(name, script=None):
        program, heard = tmp_path / name, tmp_path / f"{name}.heard"
        program.write_text("#!/bin/sh\n" + (script or f'{CAT} >> "{heard}"'))
        program.chmod(0o755)
        return heard

    return installed


def ring(home, kind, **settings):
    voice = Voice(SpeechSettings(**settings), home, "en")
    path = voice.tone(kind)
    voice.close()
    return path, voice.problem


@pytest.mark.parametrize("kind", ["go", "stop"])
def test_a_tone_needs_no_engine_and_has_the_consoles_pitch(tmp_path, kind):
    path, problem = ring(tmp_path, kind, wav_dir="wav")
    assert (path, problem) == (str(tmp_path / f"wav/0001-{kind}.wav"), None)
    with wave.open(path) as file:
        samples, rate_hz = np.frombuffer(file.readframes(file.getnframes()), np.int16), file.getframerate()
    pitch_hz = np.abs(np.fft.rfft(samples, rate_hz)).argmax()
    assert re.search(rf"\b{kind}: {pitch_hz}\b", files("velle_device").joinpath("console/page/sound.js").read_text())


def test_a_tone_goes_to_the_player(tmp_path, install):
    heard = install("aplay")
    assert ring(tmp_path, "stop") == (None, None)
    assert heard.read_bytes() == tone_wav("stop")


@pytest.mark.parametrize(("player", "cure"), [(None, "alsa-utils"), ("echo no card >&2; exit 1", "no card")])
def test_a_tone_that_cannot_be_played_is_spoken(tmp_path, install, player, cure):
    heard = install("espeak-ng")
    if player:
        install("aplay", player)
    assert cure in ring(tmp_path, "stop")[1]
    assert heard.read_text() == "stop\n"
