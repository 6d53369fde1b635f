"""A button plays a recording, and the wearer is still heard when it can't."""

import base64
import io
import json
import os
import subprocess
import sys
import threading
import wave
import zipfile
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from tests.device.voice.sounds import encoded, measured, tone
from tests.support import need_program
from velle_device.communication.page_sets import sounds
from velle_device.communication.page_sets.files import read_page_set
from velle_device.communication.page_sets.obf.picture_size import picture_size
from velle_device.communication.page_sets.page_set import Button, Page, PageSet, Row, as_picture
from velle_device.communication.page_sets.store import export_page_set, import_page_set, save_page_set, upload_sound
from velle_device.control.backup import make_backup, restore_backup
from velle_device.voice.decoder import Decoder
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.sound import SoundSettings
from velle_device.voice.voice import Voice
from velle_shared.core.errors import VelleError

PAGES = """[[pages]]
name = "Home"
[[pages.rows]]
buttons = [{ label = "Love", say = "I love you", sound = "love.wav" }]
[[pages.rows]]
buttons = [{ label = "Again", action = "repeat" }]
[[pages.rows]]
buttons = [{ label = "Help", urgent = true, sound = "love.wav" }]
"""
PLAIN = SpeechSettings()


@pytest.fixture
def bank(tmp_path):
    need_program("espeak-ng")
    (tmp_path / "sounds").mkdir()
    return tmp_path / "sounds/love.wav"


def finish(voice):
    done = threading.Event()
    voice.later(done.set)
    assert done.wait(60)


def written(wearer, home, kind="phrase"):
    finish(wearer.talker.voice)
    return sorted(home.glob(f"wav/*-{kind}.wav"))


def pages_of(*buttons):
    return PageSet((Page("Home", (Row(buttons=buttons),)),))


def test_a_recording_is_played_whole_before_the_scan_goes_on_and_again_by_repeat(tmp_path, bank, listen):
    bank.write_bytes(tone(7))
    wearer = listen(PAGES)
    wearer.choose("Love")
    said_s, n_prompts = wearer.t, len(wearer.prompts)
    wearer.wait(6.75)
    assert len(wearer.prompts) == n_prompts
    assert wearer.talker.presenter.quiet_s == pytest.approx(said_s + 7, abs=0.2)
    wearer.choose("Again")
    assert wearer.said == ["I love you"] * 2
    assert [path.read_bytes() for path in written(wearer, tmp_path)] == [tone(7)] * 2


def test_a_long_recorded_call_repeats_and_leaves_the_wearer_time_to_speak(tmp_path, bank, listen):
    bank.write_bytes(tone(40, rate_hz=8000))
    wearer = listen(PAGES)
    wearer.choose("Help")
    wearer.wait(41 + wearer.conversation.bell.settings.repeat_s)
    assert [measured(path) for path in written(wearer, tmp_path, "repeat")] == [(40, 440)]
    n_prompts = len(wearer.prompts)
    wearer.wait(38 + wearer.conversation.bell.settings.repeat_s)
    assert len(written(wearer, tmp_path, "repeat")) == 1
    assert len(wearer.prompts) > n_prompts


@pytest.mark.parametrize("fault", ["missing", "empty", "noise", "cut", "silent", "long"])
def test_a_recording_that_cant_be_played_gives_way_to_the_synthetic_voice(tmp_path, bank, listen, fault):
    contents = {"empty": b"", "noise": b"no sound" * 99, "cut": tone(2)[:30_000], "silent": tone(peak=20)}
    if fault != "missing":
        bank.write_bytes(tone(61, rate_hz=8000) if fault == "long" else contents[fault])
    wearer = listen(PAGES)
    wearer.choose("Love")
    synthetic = wearer.talker.voice.say("I love you")
    assert {path.read_bytes() for path in written(wearer, tmp_path)} == {(tmp_path / synthetic).read_bytes()}
    assert len(written(wearer, tmp_path)) == 2
    assert "I love you" in dict(wearer.talker.problems())["banked message"]
    bank.write_bytes(tone())
    wearer.choose("Love")
    assert measured(written(wearer, tmp_path)[-1]) == (1, 440)
    assert not any(dict(wearer.talker.problems()).values())


def test_it_goes_to_the_chosen_speaker_at_the_chosen_volume(tmp_path, bank, monkeypatch):
    bank.write_bytes(tone(peak=12_000))
    (tmp_path / "aplay").write_text(f'#!/bin/sh\ncat > "{tmp_path}/played-on-$3"\n')
    (tmp_path / "aplay").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with closing(Voice(PLAIN, tmp_path, "en", SoundSettings(0.25, "room", "ear"))) as voice:
        voice.say("I love you", "love.wav")
        finish(voice)
    with wave.open(str(tmp_path / "played-on-room")) as played:
        assert np.frombuffer(played.readframes(10**6), np.int16).max() == 3000
    assert voice.said.state == "said"


def test_an_mp3_named_by_hand_plays_and_never_its_former_content(tmp_path, bank, listen):
    for pitch_hz in (300, 700):
        bank.with_suffix(".mp3").write_bytes(encoded("mp3", 2, pitch_hz))
        wearer = listen(PAGES.replace(".wav", ".mp3"))
        wearer.choose("Love")
        assert measured(written(wearer, tmp_path)[-1]) == (2, pitch_hz)


@pytest.fixture
def aid(tmp_path):
    """Another aid's export, with a sound in each form and with each fault."""
    files = {"mp3": encoded("mp3", 1, 300), "ogg": encoded("ogg", 2, 400), "m4a": encoded("ipod", 1, 500)}
    files |= {"float": encoded("wav", 1, 600), "junk": b"<html>", "cut": encoded("mp3", 4)[:9000], "mute": tone(peak=0)}
    listed = [{"id": name, "path": f"sounds/{name}", "content_type": "audio/mp3"} for name in (*files, "gone")]
    listed += [
        {"id": "web", "url": "https://aid.example/a.mp3"},
        {"id": 7, "data": f"data:audio/wav;base64,{base64.b64encode(tone(1.5, 800)).decode()}"},
    ]
    buttons = [{"id": one["id"], "label": one["id"], "sound_id": one["id"]} for one in listed]
    del buttons[-1]["label"]
    buttons[0]["image_id"] = "i"
    board = {"buttons": buttons, "sounds": listed, "images": [{"id": "i", "url": "https://aid.example/a.png"}]}
    with zipfile.ZipFile(tmp_path / "aid.obz", "w") as archive:
        archive.writestr("board.obf", json.dumps(board))
        for name, content in files.items():
            archive.writestr(f"sounds/{name}", content)
    return tmp_path / "aid.obz"


GOOD = {"mp3": (1, 300), "ogg": (2, 400), "m4a": (1, 500), "float": (1, 600), "Sound 1": (1.5, 800)}


def banked(home):
    buttons = read_page_set(home / "board.toml").buttons
    return {one.phrase: measured(home / "sounds" / one.sound) for one in buttons if one.sound}


def test_an_import_decodes_what_it_can_and_lists_the_rest(tmp_path, aid):
    warnings = import_page_set(aid, tmp_path / "home", PLAIN).warnings
    assert banked(tmp_path / "home") == GOOD
    whys = {"junk": "damaged", "cut": "damaged", "mute": "silent", "gone": "not in", "web": "web", "mp3": "picture"}
    assert len(warnings) == len(whys)
    assert all(any(repr(label) in line and why in line for line in warnings) for label, why in whys.items())
    assert not any(path.stat().st_mode & 0o077 for path in (tmp_path / "home").glob("sounds/*"))


def test_a_named_export_plays_at_the_first_press_and_the_device_holds_no_decoder(tmp_path, bank, aid, listen):
    script = (
        "import sys, pathlib; from velle_device.communication.talker import *;"
        "Talker(SpeechSettings(file='aid.obz', wav_dir='wav'), pathlib.Path(sys.argv[1]), ['select'], print).close();"
        "sys.exit('av' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, capture_output=True)
    assert len(list(bank.parent.iterdir())) == len(GOOD)
    wearer = listen(file="aid.obz")
    wearer.choose("mp3", "ogg")
    assert [measured(path) for path in written(wearer, tmp_path)] == [GOOD["ogg"]]


def test_they_travel_in_an_export_and_in_a_backup(tmp_path, aid):
    import_page_set(aid, tmp_path / "home", PLAIN)
    (tmp_path / "out.obz").write_bytes(export_page_set(PLAIN, tmp_path / "home"))
    assert import_page_set(tmp_path / "out.obz", tmp_path / "other", PLAIN).warnings == []
    restore_backup(tmp_path / "third", make_backup(tmp_path / "home"))
    assert banked(tmp_path / "other") == banked(tmp_path / "third") == GOOD


def test_an_upload_outlasts_another_save_and_goes_once_it_was_saved_and_removed(tmp_path):
    key, abandoned = (upload_sound(tone(pitch_hz=pitch_hz), PLAIN, tmp_path) for pitch_hz in (300, 400))
    (tmp_path / "sounds/mine.wav").write_bytes(tone())
    os.utime(tmp_path / f"sounds/.{abandoned}.unsaved", (0, 0))
    save_page_set(pages_of("Tea"), tmp_path)
    save_page_set(pages_of(Button("Tea", sound=key)), tmp_path)
    assert {path.name for path in (tmp_path / "sounds").iterdir()} == {key, "mine.wav"}
    save_page_set(pages_of("Tea"), tmp_path)
    assert [path.name for path in (tmp_path / "sounds").iterdir()] == ["mine.wav"]


def test_the_decoder_outlasts_a_large_batch_and_a_damaged_file():
    large, small = encoded("wav", 25), encoded("mp3")
    with closing(Decoder()) as decoder:
        with pytest.raises(VelleError, match="damaged"):
            decoder.wav(b"OggS" + bytes(999))
        assert [len(decoder.wav(one)) // 44_100 for one in [large, small, small] * 12] == [25, 1, 1] * 12


def test_uploads_past_a_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sounds, "ALL_SOUNDS_BYTES", 50_000)
    upload_sound(tone(), PLAIN, tmp_path)
    for content, why in ((tone(1, 500), "in all"), (encoded("flac", 62), "60 seconds"), (bytes(12_000_001), "12 MB")):
        with pytest.raises(VelleError, match=why):
            upload_sound(content, PLAIN, tmp_path)


def test_a_sound_names_nothing_outside_its_folder(tmp_path):
    with pytest.raises(VelleError, match="only the file's name"):
        save_page_set(pages_of(Button("Tea", sound="../tea.wav")), tmp_path)


def picture(kind, mode="RGB", **options):
    content = io.BytesIO()
    Image.new(mode, (37, 300)).save(content, kind, **options)
    return content.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        *(lambda kind=kind: picture(kind) for kind in ("PNG", "GIF", "BMP", "WEBP")),
        lambda: picture("JPEG", progressive=True, comment=b"\xff\xc0 a thumbnail"),
        lambda: picture("WEBP", lossless=True),
        lambda: picture("WEBP", "RGBA"),
        lambda: b'<svg stroke-width="2" width="37px" height="225pt"/>',
        lambda: b"<svg width='100%' viewBox='0,0 37 300'/>",
        lambda: b'<svg height="300" viewBox="-5 0 3.7 30"/>',
    ],
)
def test_a_pictures_size_is_read_from_its_header(make):
    assert picture_size(as_picture(make())) == (37, 300)


def test_two_exports_share_no_id_and_describe_their_media_as_the_format_asks(tmp_path):
    (tmp_path / "pictures").mkdir()
    (tmp_path / "pictures/my tea.png").write_bytes(picture("PNG"))
    save_page_set(pages_of(Button("Tea", image="my tea.png", sound=upload_sound(tone(2), PLAIN, tmp_path))), tmp_path)
    ids = []
    for _ in range(2):
        archive = zipfile.ZipFile(io.BytesIO(export_page_set(PLAIN, tmp_path)))
        manifest = json.loads(archive.read("manifest.json"))
        board = json.loads(archive.read(manifest["root"]))
        (button,), (image,), (sound,) = board["buttons"], board["images"], board["sounds"]
        assert (button["image_id"], image["width"], image["height"]) == (image["id"], 37, 300)
        assert (button["sound_id"], sound["duration"], sound["content_type"]) == (sound["id"], 2, "audio/wav")
        assert archive.read(manifest["paths"]["sounds"][sound["id"]]) == archive.read(sound["path"]) == tone(2)
        assert manifest["paths"]["images"] == {image["id"]: image["path"]}
        ids += [one["id"] for one in (board, button, image, sound)]
    assert len(set(ids)) == 8
