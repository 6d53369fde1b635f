"""The console's way of changing `settings.toml`."""

import tomllib

import msgspec
import pytest

from velle_device.control.settings_editor import save_settings, show_settings
from velle_device.runtime.settings import SettingsFile
from velle_device.storage.models import ModelStore
from velle_shared import VelleError

TEXT = """\
# Zoë's device
pins = ["C3", "C4"]  # the cap

[speech]
pace_s = 1.5  # slow in the evening

[[outputs]]
type = "osc"  # the music
port = 9000

[[outputs]]
type = "mqtt"  # the house
username = "zoe"
password = "hunter2"
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "settings.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "settings.toml"


def test_sending_back_what_was_shown_changes_nothing_and_shows_no_password(path):
    shown = show_settings(path.parent)
    assert b"hunter2" not in msgspec.json.encode(shown)
    assert shown.values["outputs"][1]["has_password"]
    assert {"en", "es"} <= set(shown.choices["languages"])
    save_settings(path.parent, shown.values)
    assert path.read_text(encoding="utf-8") == TEXT


@pytest.mark.parametrize("saved", [TEXT.encode(), TEXT.replace("1.5", "1,5").replace("\n", "\r\n").encode("utf-16")])
def test_a_change_keeps_every_comment(path, saved):
    path.write_bytes(saved)
    save_settings(path.parent, {"language": "es", "speech": {"pace_s": 2}, "sound": {"volume": 0.5}, "pins": None})
    text = path.read_text(encoding="utf-8")
    for comment in ("# Zoë's device", "# slow in the evening", "# the music", "# the house"):
        assert comment in text
    found = SettingsFile(path.parent).read()
    assert (found.language, found.speech.pace_s, found.sound.volume, found.pins) == ("es", 2, 0.5, ())
    assert path.stat().st_mode & 0o077 == 0


def test_outputs_are_added_and_removed_and_a_password_stays_with_its_broker(path):
    def saved(*outputs):
        save_settings(path.parent, {"outputs": list(outputs)})
        return tomllib.loads(path.read_text(encoding="utf-8")).get("outputs")

    mqtt = show_settings(path.parent).values["outputs"][1]
    keyboard = {"type": "usb-keyboard", "keys": {"select": "space"}}
    assert saved(mqtt | {"topic": "zoe"}, keyboard) == [
        {"type": "mqtt", "username": "zoe", "password": "hunter2", "topic": "zoe"},
        keyboard,
    ]
    assert "# the house" in path.read_text(encoding="utf-8")
    assert saved(moved := {"type": "mqtt", "username": "zoe", "port": 1884}) == [moved]
    assert saved(mqtt | {"password": "new"})[0]["password"] == "new"
    assert "password" not in saved(mqtt | {"password": ""})[0]
    assert saved() is None
    assert saved(keyboard) == [keyboard]


def test_outputs_that_were_written_inline_can_be_changed(tmp_path):
    (tmp_path / "settings.toml").write_text('outputs = [{ type = "osc", port = 9000 }]\nspeech.pace_s = 2\n')
    outputs = [{"type": "osc", "port": 9001}, {"type": "lsl"}]
    save_settings(tmp_path, {"outputs": outputs, "speech": {"board": True}})
    expected = {"outputs": outputs, "speech": {"pace_s": 2, "board": True}}
    assert tomllib.loads((tmp_path / "settings.toml").read_text()) == expected


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"speech": {"pace_s": 0}}, "pace_s"),
        ({"speech": {"pace": 2}}, "nearest is 'pace_s'"),
        ({"speech": "fast"}, "speech"),
        ({"speech": {"voice": "en_US-nobody-medium"}}, "Piper"),
        ({"speech": {"board": True, "select": "wink"}}, "no command 'wink'"),
        ({"speech": {"wav_dir": "elsewhere"}}, "only in the settings file"),
        ({"speech": {"voice": "\ud800"}}, "can't hold"),
        ({"source": {"name": "cytom"}}, "Did you mean 'cyton'"),
        ({"source": {"name": "file:x.edf"}}, "only in the settings file"),
        ({"sound": {"volume": 0}}, "volume"),
        ({"sound": {"earphone": "file:notes,raw"}}, "sound device"),
        ({"language": "klingonese"}, "language"),
        ({"pins": ["C3", "c3"]}, "(?i)C3"),
        ({"pins": ["O1", "O2"]}, "FC3"),
        ({"pins": [f"ch{pin}" for pin in range(1, 10)]}, "9 pins are named"),
        ({"pins": [None]}, "can't hold"),
        ({"pause": {"sequence": ["feet"]}}, "pause sequence"),
        ({"turns": {"night": "late"}}, "night"),
        ({"outputs": [{"type": "mqtt", "topic": "a/#"}]}, "MQTT topic"),
        ({"outputs": [{"type": "osc", "commands": ["lfet"]}]}, "Did you mean 'left'"),
        ({"outputs": [{"type": "usb-keyboard", "keys": {"left": "a"}, "device": "notes.txt"}]}, "only in the settings"),
        ({"turns": {"night": "21:00-21:00"}}, "same time"),
        *(
            ({"outputs": [{"type": "osc", "host": host}]}, "is not an address")
            for host in ("my hub", "http://hub", "hub:1883", "192.168.1.300", "192.168.1", "hub..local")
        ),
        ({"outputs": [7]}, "outputs"),
    ],
)
def test_what_the_device_would_refuse_is_never_saved(path, changes, words):
    ModelStore(path.parent).install_builtin("hands")
    with pytest.raises(VelleError, match=words):
        save_settings(path.parent, changes)
    assert path.read_text(encoding="utf-8") == TEXT


def test_a_damaged_file_is_shown_as_it_last_was_and_kept_when_it_is_replaced(path):
    save_settings(path.parent, {"speech": {"pace_s": 3}})
    path.write_bytes(cut := path.read_bytes()[:-4])
    shown = show_settings(path.parent)
    assert "settings.toml" in shown.problem
    assert "hunt" not in shown.problem
    assert shown.values["speech"]["pace_s"] == 3
    save_settings(path.parent, {"language": "de"})
    assert path.with_name("settings.toml.damaged").read_bytes() == cut
    assert SettingsFile(path.parent).read().outputs[1].password == "hunter2"


def test_a_new_home_gets_only_what_was_changed(tmp_path):
    save_settings(tmp_path / "new", {"language": "fr", "call": {"long_clench": True, "hold_s": 3.0}})
    assert tomllib.loads((tmp_path / "new/settings.toml").read_text()) == {
        "language": "fr",
        "call": {"long_clench": True},
    }


@pytest.mark.parametrize("host", ["hub", "my_hub.local", "192.168.1.20", "::1", "3d-printer.example.org."])
def test_an_ordinary_address_is_taken(path, host):
    save_settings(path.parent, {"outputs": [{"type": "osc", "host": host}]})
    assert SettingsFile(path.parent).read().outputs[0].host == host


def test_a_change_from_an_older_version_is_refused(path):
    seen = show_settings(path.parent).version
    save_settings(path.parent, {"speech": {"pace_s": 3}}, version=seen)
    with pytest.raises(VelleError, match="changed elsewhere"):
        save_settings(path.parent, {"outputs": []}, version=seen)
    assert len(SettingsFile(path.parent).read().outputs) == 2


@pytest.mark.parametrize(
    ("voice", "then"),
    [
        ("en-us+f3", "+f3"),
        ("en", ""),
        ("+m2", "+m2"),
        ("de+f2", "de+f2"),
        ("voices/en_US-amy-low.onnx", "voices/de_DE-eva_k-low.onnx"),
    ],
)
def test_the_voice_follows_a_change_of_language(tmp_path, voice, then):
    (tmp_path / "voices").mkdir()
    for name in ("de_DE-eva_k-low.onnx", "de_DE-eva_k-low.onnx.json", "fr_FR-siwis-low.onnx"):
        (tmp_path / "voices" / name).touch()
    (tmp_path / "settings.toml").write_text(f'[speech]\nvoice = "{voice}"\n')
    save_settings(tmp_path, {"language": "de"})
    assert SettingsFile(tmp_path).read().speech.voice == then


def test_a_deleted_file_is_shown_as_it_last_was_and_comes_back_when_saved(path):
    save_settings(path.parent, {"speech": {"pace_s": 3}})
    good = path.read_bytes()
    path.unlink()
    assert "is gone" in show_settings(path.parent).problem
    save_settings(path.parent, {})
    assert (path.read_bytes(), show_settings(path.parent).problem) == (good, None)
