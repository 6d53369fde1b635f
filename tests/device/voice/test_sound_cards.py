"""Which card speaks. The kernel's lists and `aplay` are stand-ins, and the engine is real."""

import os
import tempfile
import threading
from contextlib import closing

import pytest

from tests.support import need_program
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.sound import SoundSettings, sound_cards
from velle_device.voice.voice import Voice

CARDS = {
    "Headphones": ("bcm2835_headpho - bcm2835 Headphones", "playback 8"),
    "Microphone": ("USB-Audio - USB PnP Microphone", "capture 1"),
    "Device": ("USB-Audio - USB Audio Device", "playback 1 : capture 1"),
    "Device_1": ("USB-Audio - USB Audio Device", "playback 1"),
}
JACK, USB, OTHER_USB = (f"plughw:CARD={card},DEV=0" for card in ("Headphones", "Device", "Device_1"))


@pytest.fixture
def plug(alsa, tmp_path, monkeypatch):
    """Sets the cards that are there. The player fails on any other, and notes where it played."""
    alsa.mkdir()
    player = tmp_path / "aplay"
    player.write_text(
        f'#!/bin/sh\ncat > "{tmp_path}/sound.wav"\ncard=${{3#*=}}\n'
        f'[ -z "$3" ] || grep -q "\\[${{card%,*}} " "{alsa}/cards" || exit 1\n'
        f'echo "${{3:-default}}" > "{tmp_path}/played"\n'
    )
    player.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def plugged(*ids):
        cards = [f"{n:2} [{one:15}]: {CARDS[one][0]}\n{'':22}Maker at usb-1.{n}\n" for n, one in enumerate(ids)]
        (alsa / "cards").write_text("".join(cards))
        (alsa / "pcm").write_text("".join(f"{n:02}-00: PCM : PCM : {CARDS[one][1]}\n" for n, one in enumerate(ids)))

    return plugged


def speaking(home, **sound):
    need_program("espeak-ng")
    # Below full volume even the default card is reached through the player, and not by the engine itself.
    return closing(Voice(SpeechSettings(), home, "en", SoundSettings(volume=0.5, **sound)))


def heard_on(voice, home, tone=False):
    done = threading.Event()
    voice.tone("go") if tone else voice.say("Yes")
    voice.later(done.set)
    assert done.wait(60)
    assert not voice.unheard
    return (home / "played").read_text().strip()


def test_with_no_alsa_there_are_no_cards():
    assert sound_cards() == {}


def test_cards_that_play_are_listed_by_names_that_outlast_their_order(plug):
    plug("Headphones", "Microphone", "Device")
    assert sound_cards() == {JACK: "bcm2835 Headphones", USB: "USB Audio Device"}
    plug("Device", "Device_1")
    assert sound_cards() == {USB: "USB Audio Device (1)", OTHER_USB: "USB Audio Device (2)"}


def test_the_voice_follows_a_usb_speaker_that_comes_and_goes(plug, tmp_path):
    plug("Headphones", "Microphone")
    with speaking(tmp_path) as voice:
        assert (heard_on(voice, tmp_path), voice.problem) == ("default", None)
        for _ in range(2):
            plug("Headphones", "Microphone", "Device")
            assert (heard_on(voice, tmp_path), heard_on(voice, tmp_path, tone=True), voice.problem) == (USB, USB, None)
            plug("Headphones")
            assert heard_on(voice, tmp_path) == "default"
            assert "USB speaker has gone" in voice.problem


def test_a_chosen_card_wins_and_gives_way_while_it_is_missing(plug, tmp_path):
    with speaking(tmp_path, speaker=OTHER_USB) as voice:
        for cards, expected in ((["Headphones", "Device"], USB), (["Headphones"], "default")):
            plug(*cards)
            assert heard_on(voice, tmp_path) == expected
            assert f"{OTHER_USB} failed" in voice.problem
        plug("Device", "Device_1")
        assert (heard_on(voice, tmp_path), voice.problem) == (OTHER_USB, None)


@pytest.mark.parametrize("earphone", [USB, "plughw:1,0", "sysdefault:CARD=Device"])
def test_phrases_never_go_unasked_to_a_usb_earphone(plug, tmp_path, earphone):
    plug("Headphones", "Device")
    with speaking(tmp_path, earphone=earphone) as voice:
        assert heard_on(voice, tmp_path) == "default"


def test_a_desktops_sound_server_keeps_its_choice(plug, tmp_path, monkeypatch):
    plug("Device")
    (tmp_path / "pulse").mkdir()
    (tmp_path / "pulse/native").touch()
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    with speaking(tmp_path) as voice:
        assert heard_on(voice, tmp_path) == "default"


def test_the_usb_speaker_speaks_when_no_file_can_be_written(plug, tmp_path, monkeypatch):
    plug("Device")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with speaking(tmp_path) as voice:
        assert heard_on(voice, tmp_path) == USB
    assert (tmp_path / "sound.wav").stat().st_size > 5000
