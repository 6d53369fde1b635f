"""A recording in, commands out of the device."""

import json
import re
import subprocess
import sys

import pytest

from tests.support import VELLE, device, messages, succeeded, velle

CHANNELS = "FC3,FC4,C3,Cz,C4,CP3,CPz,CP4"


def commands_through_emulator(bundle_path, recording, board, seconds):
    play = ["emulate", str(recording), "--channels", CHANNELS, "--board", board, "--speed", "40"]
    with subprocess.Popen([*VELLE, *play], stdout=subprocess.PIPE, text=True) as emulator:
        try:
            source = f"{board}:{emulator.stdout.readline().strip()}"
            result = device("run", "--model", bundle_path, "--source", source, "--seconds", seconds)
            assert emulator.wait(30) == 0
        finally:
            emulator.kill()
    return messages(succeeded(result), "command")


def n_unmatched(first, second):
    def missing(commands, others):
        return sum(not any(c["label"] == o["label"] and abs(c["t"] - o["t"]) <= 0.5 for o in others) for c in commands)

    return max(missing(first, second), missing(second, first))


def check_device_matches_evaluate(bundle_path, recording, board, seconds):
    scored = json.loads(succeeded(velle("evaluate", bundle_path, recording, "--json")))
    from_file = device("run", "--model", bundle_path, "--source", f"file:{recording}", "--speed", 0)
    assert messages(succeeded(from_file), "command") == scored["commands"]
    assert len(scored["commands"]) >= 5
    assert n_unmatched(commands_through_emulator(bundle_path, recording, board, seconds), scored["commands"]) <= 2
    return scored


def test_a_real_person_from_edf_to_a_cyton(data, tmp_path):
    runs = [data / f"physionet/S007/S007R{number}.edf" for number in ("04", "08", "12")]
    task = ["--events", "T1=left,T2=right", "--rest", "T0", "--channels", CHANNELS]
    assert succeeded(velle("train", *runs[:2], *task, "-o", tmp_path / "s7.velle")).startswith("This model beats")
    scored = check_device_matches_evaluate(tmp_path / "s7.velle", runs[2], "cyton", 125)
    assert scored["n_trials"] == 15
    assert scored["accuracy"] >= 0.8


def test_the_simulated_wearer_from_bdf_to_a_daisy(bundle_path, unseen_path):
    assert check_device_matches_evaluate(bundle_path, unseen_path, "daisy", 68)["self_paced"]["hit_rate"] >= 0.75


def test_a_flashed_model_runs_with_none_of_the_trainers_libraries(bundle_path, unseen_path, tmp_path):
    succeeded(velle("flash", bundle_path, tmp_path / "card"))
    blocked = ["scipy", "mne", "tensorflow", "sklearn", "pandas", "matplotlib", "velle_host", "pkg_resources"]
    script = f"import sys; sys.modules.update(dict.fromkeys({blocked})); import velle_device.__main__"
    program = [sys.executable, "-c", script, "run", "--home", str(tmp_path / "card")]
    for source, kind in [
        ([f"file:{unseen_path}", "--speed", "0"], "command"),
        (["synthetic", "--seconds", "1"], "state"),
    ]:
        result = subprocess.run([*program, "--source", *source], capture_output=True, text=True, timeout=60)
        assert messages(succeeded(result), kind)


def test_a_running_device_leaves_large_libraries_unloaded(unseen_path, tmp_path):
    script = "import sys, velle_device.cli as cli; cli.main(); print(*sys.modules, file=sys.stderr)"
    flags = ["--home", tmp_path, "--source", f"file:{unseen_path}", "--speed", "0", "--seconds", "2", "--pages"]
    models = [f"--model=builtin:{name}" for name in ("hands", "switch", "blink")]
    result = subprocess.run([sys.executable, "-c", script, "run", *flags, *models], capture_output=True, text=True)
    loaded = set(result.stderr.split())
    assert "velle_device.runtime.loop" in loaded
    assert not loaded & {"tensorflow", "scipy", "mne", "av", "aiohttp", "shtab", "tomlkit", "_hashlib", "email"}


@pytest.mark.timeout(600)
def test_the_demo_shows_each_cue_beside_its_command():
    shown = succeeded(velle("demo"))
    assert "simulated" in shown
    assert len(re.findall(r"^ *\d+ s +(left|right) +\1 ", shown, re.MULTILINE)) >= 10
