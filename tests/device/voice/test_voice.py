import json
import logging
import os
import subprocess
import sys
import threading
import time
import wave
from pathlib import Path

import numpy as np
import pytest

from tests.support import need_program
from velle_device.voice import engines
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.speech_queue import SpeechQueue
from velle_device.voice.voice import Voice
from velle_shared.core.errors import VelleError

PIPER_VOICE = "en_US-ljspeech-medium"


def sound_of(path):
    with wave.open(str(path)) as file:
        return np.frombuffer(file.readframes(file.getnframes()), np.int16), file.getframerate()


def spoken(tmp_path, text, **settings):
    voice = Voice(SpeechSettings(wav_dir="wav", **settings), tmp_path, "en")
    path = voice.say(text)
    voice.close()
    return sound_of(path)


def by_espeak(tmp_path, text, voice="en"):
    subprocess.run([need_program("espeak-ng"), "-v", voice, "-w", tmp_path / "own.wav", "--", text], check=True)
    return sound_of(tmp_path / "own.wav")[0]


@pytest.mark.parametrize(
    ("text", "voice"),
    [
        ("-w stray.wav --help", "en"),
        ("$(touch stray); `touch stray` | cat > stray", "en"),
        ('<break time="9s"/><b>She said "it\'s"</b> &amp;', "en"),
        ("Хочу пить", "ru"),
        ("أريد ماء", "ar"),
        ("我要喝水", "cmn"),
    ],
)
def test_any_phrase_is_shown_and_spoken_as_text(tmp_path, monkeypatch, listen, text, voice):
    monkeypatch.chdir(tmp_path)
    expected = by_espeak(tmp_path, text, voice)
    wearer = listen(f'[[pages]]\nname = "Home"\n[[pages.rows]]\nbuttons = [{json.dumps(text, ensure_ascii=False)}]')
    wearer.choose(text)
    wearer.talker.close()
    assert wearer.said == [text] == list(wearer.talker.view().rows[0].buttons)
    np.testing.assert_array_equal(sound_of(tmp_path / "wav/0001-phrase.wav")[0], expected)
    assert np.abs(expected).max() > 1000
    assert not list(tmp_path.glob("stray*"))


def test_the_engines_own_codes_in_a_phrase_are_not_obeyed(tmp_path):
    for text, plain in (("[[kat]]", "[ [kat] ]"), ("\x010Aquiet", " 0Aquiet")):
        np.testing.assert_array_equal(spoken(tmp_path, text)[0], by_espeak(tmp_path, plain))
        assert not np.array_equal(by_espeak(tmp_path, text), by_espeak(tmp_path, plain))


def test_a_later_run_never_replaces_a_file(tmp_path):
    need_program("espeak-ng")
    spoken(tmp_path, "one")
    spoken(tmp_path, "two")
    assert sorted(path.name for path in (tmp_path / "wav").iterdir()) == ["0001-phrase.wav", "0002-phrase.wav"]


def test_with_no_engine_the_phrase_is_printed_with_how_to_get_one(tmp_path, monkeypatch, caplog, listen):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(logging.getLogger("velle_device"), "propagate", True)
    wearer = listen()
    wearer.choose("Answers", "Thank you")
    assert wearer.said == ["Thank you"]
    assert caplog.text.count("apt install espeak-ng") == 1
    assert "Thank you" in caplog.text
    assert "apt install espeak-ng" in wearer.talker.problem


def test_a_voice_that_is_not_there_is_refused_with_the_cure(tmp_path):
    need_program("espeak-ng")
    with pytest.raises(VelleError, match="espeak-ng --voices"):
        spoken(tmp_path, "hello", voice="klingonese")


@pytest.mark.parametrize(
    ("installed", "cure"),
    [
        (False, "sudo /opt/velle/bin/python3 -m pip install 'piper-tts>="),
        (True, f": /opt/velle/bin/python3 -m piper.download_voices {PIPER_VOICE} "),
    ],
)
def test_the_cure_for_a_missing_piper_names_the_services_environment(tmp_path, monkeypatch, installed, cure):
    monkeypatch.setattr(engines, "find_spec", lambda name: installed)
    monkeypatch.setattr(sys, "executable", "/opt/velle/bin/python3")
    # As on a Pi, root owns the environment and an ordinary user runs it.
    monkeypatch.setattr(sys, "prefix", "/")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(VelleError, match=cure):
        engines.find_piper_voice(PIPER_VOICE, tmp_path)


def test_the_scan_goes_on_while_the_speaker_is_stuck_and_phrases_keep_their_order(tmp_path, monkeypatch, listen):
    stuck, log = tmp_path / "stuck", tmp_path / "log"
    engine = tmp_path / "espeak-ng"
    engine.write_text(
        f'#!/bin/sh\ncase "$*" in -q*|*-z) exit;; esac\nwhile [ -e "{stuck}" ]; do sleep 0.02; done\ncat >> "{log}"\n'
    )
    engine.chmod(0o755)
    stuck.touch()
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    wearer = listen(wav_dir="")
    wearer.choose("Answers", "Yes", "Answers", "No")
    assert (wearer.said, log.exists()) == (["Yes", "No"], False)
    stuck.unlink()
    wearer.talker.close()
    assert log.read_text() == "Yes\nNo\n"


def test_a_phrase_cuts_a_prompt_short():
    turns, started, said = SpeechQueue(), threading.Event(), []
    turns.add(lambda: (started.set(), turns.run(["sleep", "100"], b"", 200)), fleeting=True)
    started.wait()
    time.sleep(0.05)
    turns.add(lambda: said.append("stale prompt"), fleeting=True)
    turns.add(lambda: said.append("phrase"))
    turns.close()
    assert said[-1:] == ["phrase"]


def test_piper_speaks_by_name_and_longer_for_a_longer_phrase(tmp_path):
    pytest.importorskip("piper")
    folder = Path(os.environ.get("VELLE_VOICES", ""))
    if not (folder / f"{PIPER_VOICE}.onnx").exists():
        pytest.skip(f"VELLE_VOICES does not name a folder with {PIPER_VOICE}")
    (tmp_path / "voices").symlink_to(folder.absolute())
    voice = Voice(SpeechSettings(wav_dir="wav", voice=PIPER_VOICE), tmp_path, "en")
    texts = ("Yes.", "I would like a drink of water,\nplease.")
    paths, done = [voice.say(text) for text in texts], threading.Event()
    voice.later(done.set)
    done.wait(200)
    voice.close()
    (short, rate_hz), (long, _) = map(sound_of, paths)
    assert 0.2 < len(short) / rate_hz < 1.5 < len(long) / rate_hz < 5
    # Piper scales its sound to the full range, which espeak-ng never does.
    assert np.abs(long.astype(int)).max() == 32767


def test_espeak_takes_over_from_a_damaged_piper_voice(tmp_path):
    pytest.importorskip("piper")
    for name in ("cut.onnx", "cut.onnx.json"):
        (tmp_path / name).write_text("{")
    np.testing.assert_array_equal(spoken(tmp_path, "Help", voice="cut.onnx")[0], by_espeak(tmp_path, "Help"))
