"""The service keeps its voice, whatever has become of its files, its output and its speech engine."""

import fcntl
import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from tests.device.outputs.helpers import eventually
from tests.support import DEVICE, assert_refused, device, messages, need_program, succeeded, write_edf
from velle_device.communication.conversation import Senses
from velle_device.communication.talker import Talker
from velle_device.control import protocol as ask
from velle_device.control.backup import make_backup, restore_backup
from velle_device.control.client import ask_if_running
from velle_device.control.settings_editor import save_settings
from velle_device.sources.cyton_wire import CYTON, DAISY
from velle_device.storage import home as home_module
from velle_device.storage.bdf import BdfWriter
from velle_device.storage.models import ModelStore
from velle_device.voice import engines, sound
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.sound import SoundSettings
from velle_host import read_recording
from velle_host.simulation.emulator.board import Emulator, play_recording
from velle_shared import VelleError

PAGES = '[[pages]]\nname = "Home"\n[[pages.rows]]\nbuttons = ["Tea, please", "Tea again"]\n'
SETTINGS = "[speech]\nboard = true\npace_s = 1.75\n"


@pytest.fixture(scope="module")
def clenches():
    """Four seconds of rest, and then a clench every four. With this seed, one falls just after a cue to confirm."""
    samples_uv = 4 * np.random.default_rng(0).standard_normal((2, 24 * 250))
    samples_uv[:, 1000:] *= np.where(np.arange(5000) % 1000 < 200, 20, 1)
    return SimpleNamespace(channels=("C3", "C4"), samples_uv=samples_uv, rate_hz=250, events=())


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Puts shell scripts on the PATH. The speech engine and the player note what they are given in `log`."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def write(name, script):
        (folder / name).write_text(f'#!/bin/sh\nlog="{tmp_path}/log"\n{script}\n')
        (folder / name).chmod(0o755)

    (tmp_path / "log").touch()
    return write


@pytest.fixture
def service(tmp_path, clenches, programs):
    """A home with a switch, and the arguments that run it on a file."""
    programs("espeak-ng", 'case "$*" in *nobody*) exit 1;; -q*|*-z) exit;; esac\ncat >> "$log"')
    home = tmp_path / "home"
    ModelStore(home).install_builtin("switch")
    (home / "settings.toml").write_text(SETTINGS)
    (home / "board.toml").write_text(PAGES)
    source = f"file:{write_edf(clenches, tmp_path / 'clenches.bdf')}"
    return SimpleNamespace(
        home=home, run=["run", "--home", home, "--source", source, "--speed", 0], log=tmp_path / "log"
    )


@contextmanager
def running(*args, **options):
    with subprocess.Popen([*DEVICE, *map(str, args)], **{"stdout": subprocess.DEVNULL} | options) as process:
        try:
            yield process
        finally:
            process.terminate()
            assert process.wait(30) == 0


def status_when(home, condition=bool):
    return eventually(lambda: (now := ask_if_running(home, ask.GetStatus())) and condition(now) and now, 90)


def problems(printed):
    return {problem["part"]: problem["message"] for problem in messages(printed, "problem")}


@pytest.mark.parametrize("damage", [lambda content: content[:-3], lambda content: bytes(len(content)), lambda _: b""])
def test_damaged_files_give_way_to_their_last_good_copies_and_are_left_alone(service, damage):
    good = messages(succeeded(device(*service.run, "--wait")), "speech")
    damaged = {path: damage(path.read_bytes()) for path in service.home.glob("*.toml")}
    for path, content in damaged.items():
        path.write_bytes(content)
    printed = succeeded(device(*service.run, "--wait"))
    assert set(problems(printed)) == {"settings", "phrases"}
    assert [said["text"][:3] for said in messages(printed, "speech")][-2:] == [said["text"][:3] for said in good][-2:]
    assert "settings could not be read" in service.log.read_text()
    assert "phrases could not be read" in service.log.read_text()
    assert {path: path.read_bytes() for path in damaged} == damaged


@pytest.mark.parametrize("flags", [["--wait"], []])
@pytest.mark.parametrize(
    ("name", "left", "part"),
    [("board.toml", None, "phrases"), ("settings.toml", None, "settings"), ("settings.toml", "[speech]\n", "settings")],
)
def test_a_file_that_is_deleted_or_cut_at_a_lines_end_is_told_of_and_its_copy_kept(service, name, left, part, flags):
    if name == "settings.toml":
        (service.home / "board.toml").rename(service.home / "mine.toml")
        (service.home / name).write_text(f'{SETTINGS}file = "mine.toml"\n')
    else:
        (service.home / "settings.toml").write_text("[speech]\npace_s = 1.75\n")
    succeeded(device(*service.run, *flags))
    good = (service.home / name).read_bytes()
    (service.home / name).write_text(left) if left else (service.home / name).unlink()
    for _ in range(2):
        printed = succeeded(device(*service.run, *flags))
        assert list(problems(printed)) == [part]
        assert name in problems(printed)[part]
        assert messages(printed, "prompt")[0]["text"] == "Tea, please"
        assert (service.home / "last-good" / name).read_bytes() == good


def test_a_file_that_was_only_named_once_is_not_missed_afterwards(service, tmp_path):
    for name in ("settings.toml", "board.toml"):
        (service.home / name).rename(tmp_path / name)
    succeeded(device(*service.run, "--settings", tmp_path / "settings.toml", "--pages", tmp_path / "board.toml"))
    printed = succeeded(device(*service.run, "--wait", "--pages"))
    assert (problems(printed), messages(printed, "prompt")[0]["text"]) == ({}, "Answers")


def test_a_file_that_was_shortened_on_purpose_is_taken_once_it_says_so(service):
    succeeded(device(*service.run, "--wait"))
    (service.home / "settings.toml").write_text("[speech]\nboard = true\n# end\n")
    assert problems(succeeded(device(*service.run, "--wait"))) == {}
    assert "pace_s" not in (service.home / "last-good/settings.toml").read_text()


def test_with_no_good_copy_the_defaults_speak_and_without_wait_it_is_refused(service):
    (service.home / "settings.toml").write_text('pins = ["C3')
    (service.home / "board.toml").unlink()
    assert_refused(device(*service.run), "settings.toml, line 1")
    printed = succeeded(device(*service.run, "--wait"))
    assert messages(printed, "prompt")[0]["text"] == "Answers"
    assert list(problems(printed)) == ["settings"]


def test_a_missing_page_set_voice_or_folder_costs_only_itself(service):
    lines = ['file = "gone.obz"', 'voice = "nobody"', 'wav_dir = "~nosuchuser/x"', 'select = "wink"']
    (service.home / "settings.toml").write_text(SETTINGS + "\n".join(lines))
    printed = succeeded(device(*service.run, "--wait", "--record", service.home / "no/folder.bdf"))
    assert set(problems(printed)) == {"phrases", "chosen voice", "wav_dir", "controls", "recording"}
    assert messages(printed, "command")
    assert messages(printed, "prompt")


def test_a_home_that_takes_no_writing_still_talks_and_answers_status(service, tmp_path):
    (tmp_path / "card").touch()
    home = tmp_path / "card/home"
    with running("run", "--wait", "--home", home, "--source", "synthetic", "--model", "builtin:switch", "--pages"):
        status_when(home, lambda status: status.state == "listening")
        assert "Problem with home: Can't write" in succeeded(device("status", "--home", home))
    assert "can still talk" in service.log.read_text()


def test_settings_models_and_a_backup_apply_to_a_running_device(tmp_path, programs, unseen_run):
    programs("espeak-ng", 'case "$*" in -q*|*-z) exit;; esac\ncat >> "$log"')
    home, boards = tmp_path / "home", [(play_recording(unseen_run, kind, loop=True), kind) for kind in (CYTON, DAISY)]
    with Emulator(*boards[0], speed=4) as cyton, Emulator(*boards[1], speed=4) as daisy:
        save_settings(home, {"source": {"name": f"cyton:{cyton.port}", "driver": "pyserial"}})
        with running("run", "--wait", "--home", home):
            assert len(status_when(home, lambda status: status.t > 1).electrodes) == 8
            ModelStore(home).install_builtin("switch")
            save_settings(home, {"speech": {"board": True}})
            status_when(home, lambda status: status.state == "listening")
            backup = make_backup(home)
            save_settings(home, {"source": {"name": f"daisy:{daisy.port}"}, "pins": ["C3", "", "C4"], "language": "fr"})
            changed_s = status_when(home).t
            status = status_when(home, lambda status: status.t > changed_s + 1 and status.state == "listening")
            assert (status.rate_hz, status.language) == (125, "fr")
            assert [(one.pin, one.name) for one in status.electrodes] == [(1, "C3"), (3, "C4")]

            ask_if_running(home, ask.TestVoice())
            before = (home / "settings.toml").read_bytes()
            (home / "board.toml").write_text("pages = []")
            with pytest.raises(VelleError, match="no pages"):
                save_settings(home, {"language": "de"})
            assert ((home / "settings.toml").read_bytes(), status_when(home).language) == (before, "fr")

            ModelStore(home).remove("switch")
            assert restore_backup(home, backup).endswith("1 model.")
            status = status_when(home, lambda status: status.state == "listening")
            assert (status.rate_hz, status.language, status.problems) == (250, "en", {})


@pytest.mark.parametrize("fate", ["unread", "closed pipe", "closed", "full"])
def test_the_service_talks_on_whatever_becomes_of_its_standard_output(service, fate):
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    os.write(writer, bytes(4096))
    with open(reader, "rb") as far_end, open(writer, "wb") as pipe, open("/dev/full", "wb") as full:  # noqa: PTH123
        if fate == "closed pipe":
            far_end.close()
        result = subprocess.run(
            [*DEVICE, *map(str, service.run), "--wait"],
            stdout=full if fate == "full" else pipe,
            stderr=subprocess.PIPE,
            preexec_fn=(lambda: os.close(1)) if fate == "closed" else None,
            timeout=120,
        )
    assert (result.returncode, result.stderr) == (0, b"")
    assert service.log.read_text().count("Tea") >= 1


@pytest.mark.parametrize("command", ["run", "status"])
def test_a_result_that_cannot_be_written_is_one_plain_error(service, command):
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        args = [command, *map(str, service.run[1:] if command == "run" else service.run[1:3])]
        result = subprocess.run([*DEVICE, *args], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "No space left" in result.stderr


def talker_of(home, sound=None, **settings):
    return Talker(SpeechSettings(board=True, **settings), home, ["select"], lambda message: None, sound=sound)


@pytest.mark.parametrize("fault", ["kill -9 $$", "sleep 100"])
def test_an_engine_that_fails_is_started_again_and_a_lost_phrase_is_never_shown_as_said(
    tmp_path, programs, monkeypatch, fault
):
    monkeypatch.setattr(engines, "_LEAST_PATIENCE_S", 1.0)
    fails = f'[ "$(wc -l < "$log")" -le 3 ] && {fault}'
    programs("espeak-ng", f'case "$*" in -q*) exit;; esac\ncat >> "$log"\n{fails}\nexit 0')
    talker = talker_of(tmp_path)
    for text, fate in (("a", "unheard"), ("b", "said")):
        talker.presenter.say(text)
        eventually(lambda: talker.said.state != "saying")
        assert (talker.said.text, talker.said.state) == (text, fate)
        assert "started again" in talker.problem
    talker.presenter.say("c")
    talker.close()
    assert ([unheard.text for unheard in talker.take_unheard(0)], talker.problem) == (["a"], None)


def test_prompts_go_to_the_earphone_and_phrases_to_the_speaker_at_the_chosen_volume(tmp_path, programs):
    need_program("espeak-ng")
    programs("aplay", 'cat > "$log-$3.wav"; [ "$3" != unplugged ]')

    def peak(device):
        return np.abs(np.frombuffer((tmp_path / f"log-{device}.wav").read_bytes()[44:], "<i2").astype(int)).max()

    talker = talker_of(tmp_path, SoundSettings(speaker="room", earphone="ear"))
    talker.conversation.tick(0, Senses())
    eventually(lambda: (tmp_path / "log-ear.wav").exists())
    assert not (tmp_path / "log-room.wav").exists()
    talker.presenter.say("Tea")
    eventually(lambda: talker.said.state == "said")
    talker.apply(SpeechSettings(board=True), SoundSettings(0.25, "unplugged"), "")
    talker.presenter.say("Tea")
    talker.close()
    assert peak("") == pytest.approx(peak("room") / 4, abs=1)
    assert (talker.said.state, "unplugged failed" in talker.problem) == ("said", True)


def test_a_full_wav_folder_sends_speech_to_the_speaker_and_loses_no_file(tmp_path, programs, monkeypatch):
    programs("espeak-ng", 'case "$*" in -q*) exit;; esac\ncat >> "$log"')
    monkeypatch.setattr(sound, "MOST_WAV_BYTES", 1000)
    (tmp_path / "wav").mkdir()
    (tmp_path / "wav/0001-phrase.wav").write_bytes(bytes(1000))
    talker = talker_of(tmp_path, wav_dir="wav")
    talker.presenter.say("Tea")
    talker.close()
    assert ((tmp_path / "log").read_text(), len(list((tmp_path / "wav").iterdir()))) == ("Tea\n", 1)
    assert "limit of 500 MB" in talker.problem


def test_a_recording_warns_and_then_ends_before_the_card_is_full(tmp_path, monkeypatch):
    def disk_usage(folder):
        used = sum(path.stat().st_size for path in tmp_path.iterdir())
        return SimpleNamespace(total=16 * 10**9, free=200 * 10**6 + 20_000 - used)

    monkeypatch.setattr(home_module.shutil, "disk_usage", disk_usage)
    writer, second_uv = BdfWriter(tmp_path / "a.bdf", ["C3", "C4"], 250), np.ones((2, 250))
    writer.write(second_uv)
    assert "within an hour" in writer.warning
    with pytest.raises(VelleError, match="last 200 MB"):
        writer.write(np.tile(second_uv, 20))
    assert 15_000 < (tmp_path / "a.bdf").stat().st_size <= 20_000


def test_one_electrode_that_is_lost_costs_a_recording_no_other(tmp_path, clenches):
    writer = BdfWriter(tmp_path / "a.bdf", ["C3", "C4"], 250)
    writer.write(clenches.samples_uv * [[1], [np.nan]])
    writer.close()
    np.testing.assert_allclose(read_recording(tmp_path / "a.bdf").samples_uv[0], clenches.samples_uv[0], atol=0.012)


def test_all_that_the_device_stores_is_its_owners_alone_and_names_stay_text(service):
    ModelStore(service.home).install(next((service.home / "models").iterdir()).read_bytes(), "a\x1b[2J\nb.velle")
    printed = succeeded(device(*service.run, "--wait", "--record", "--wav-dir", service.home / "said", umask=0))
    assert json.loads(printed.splitlines()[-1])["state"] == "stopped"
    assert [path for path in (service.home, *service.home.rglob("*")) if path.stat().st_mode & 0o077] == []
    assert r"Model: a\x1b[2J\nb.velle" in succeeded(device("status", "--home", service.home))
    shutil.rmtree(service.home / "models")
    logged = device(*service.run, "--wait", "--seconds", 1, "--pages", "no\x1b[2J\n.toml").stderr
    assert (r"no\x1b[2J\n.toml" in logged, "\x1b" in logged) == (True, False)
    assert_refused(device("run", "--home", service.home, "--model", "no\x1b[2J\n.velle"), r"no\x1b[2J\n.velle")
    assert_refused(device("status", "--home", "~nosuchuser/x"), "~nosuchuser")
