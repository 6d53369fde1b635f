"""What espeak-ng really says, as phonemes, against the same words written out."""

import json
import shutil
import subprocess
import sys

import pytest

from velle_device.voice.engines import Espeak, Piper

pytestmark = pytest.mark.skipif(not shutil.which("espeak-ng"), reason="needs espeak-ng")


def phonemes(program, content):
    printed = subprocess.run([*program, "-q", "-x"], input=content, capture_output=True, check=True).stdout.decode()
    return "".join(one for one in printed if one not in "',_!|;: \n")


@pytest.mark.parametrize(
    ("language", "text", "words"),
    [
        ("en", "HELP US", "help us"),
        ("en", "I LOVE IT!", "I love it!"),
        ("en-gb", "Give IT to US", "Give it to us"),
        ("en", "IT", "it"),
        ("en", "CALL MY GP", "call my gee pee"),
        ("en", "NHS", "N H S"),
        ("en", "I was in the US", "I was in the U S"),
        ("en", "LA", "L A"),
        ("en", "1,000", "one thousand"),
        ("en", "3.14", "three point one four"),
        ("en", "Come at 10.30", "Come at ten thirty"),
        ("de", "ZU GROSS", "zu groß"),
        ("de", "GEH WEG", "geh weg"),
        ("de", "2,5", "zwei Komma fünf"),
        ("de", "10.30 Uhr", "zehn Uhr dreißig"),
        ("es", "1.000,5", "mil coma cinco"),
        ("es", "a las 10.30", "a las 10:30"),
        ("fr", "EN CAS DE", "en cas de"),
        ("fr", "CA VA", "ça va"),
        ("fr", "Louis IV", "Louis IV"),
        ("fr", "10h30", "10 heures 30"),
    ],
)
@pytest.mark.parametrize("prompting", [False, True])
def test_text_is_said_as_a_person_would_read_it(language, text, words, prompting):
    program, content = Espeak("espeak-ng", prompting=prompting).sound(text, language)
    assert phonemes(program, content) == phonemes(program, f"{words}\n".encode())


def test_piper_is_given_the_same_reading(tmp_path, monkeypatch):
    echo = "import sys; line = sys.stdin.buffer.readline(); sys.stdout.buffer.write(len(line).to_bytes(4) + line)"
    worker = subprocess.Popen([sys.executable, "-c", echo], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    monkeypatch.setattr(Piper, "_start", lambda self: worker)
    piper = Piper(tmp_path)
    assert json.loads(piper.wav("DO IT, NHS", "en")) == "do it, NHS"
    piper.close()
