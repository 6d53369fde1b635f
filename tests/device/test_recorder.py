import resource
import signal
import subprocess
from collections import Counter

import edfio
import mne
import numpy as np
import pytest

from tests.support import DEVICE, assert_refused, device, messages, succeeded
from velle_device.recorder.cues import CALIBRATIONS, make_cues
from velle_device.recorder.writer import BdfWriter
from velle_device.sources.cyton_wire import CYTON
from velle_host import read_recording
from velle_host.emulator.board import Emulator
from velle_host.emulator.playback import play_recording
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared import VelleError


def read(path):
    return mne.io.read_raw_bdf(path, verbose="error")


def test_mne_and_edfio_read_back_the_samples_the_gaps_and_any_label(tmp_path):
    samples_uv = np.random.default_rng(0).uniform(-180_000, 180_000, (2, 700))
    samples_uv[:, 240:260] = np.nan
    writer = BdfWriter(tmp_path / "a.bdf", ["C3", "C4"], 250.0)
    writer.note(0.5, 1.25, "да\x14 <b>")
    writer.write(samples_uv)
    writer.close()
    raw, kept = read(tmp_path / "a.bdf"), np.isfinite(samples_uv[0])
    np.testing.assert_allclose(raw.get_data()[:, :700][:, kept] * 1e6, samples_uv[:, kept], atol=0.012)
    expected = [(0.5, 1.25, "да  <b>"), (0.96, 0.04, "BAD gap"), (1.0, 0.04, "BAD gap"), (2.8, 0.2, "BAD gap")]
    assert [tuple(note) for note in edfio.read_bdf(tmp_path / "a.bdf").annotations] == expected
    assert (raw.ch_names, len(raw.annotations)) == (["C3", "C4"], 4)


def test_cues_are_balanced_and_shuffled():
    orders = [[cue.label for cue in make_cues(CALIBRATIONS["hands"], 9, seed=seed)] for seed in (0, 1)]
    assert Counter(orders[0]) == {"left": 9, "right": 9, "rest": 19}
    assert Counter(orders[0][1:17:2]) == {"left": 4, "right": 4}
    assert orders[0] != orders[1]


@pytest.mark.parametrize("label", ["rest", "Bad day", "yes"])
def test_a_cue_that_would_not_come_back_as_itself_is_refused(label):
    with pytest.raises(VelleError, match="name"):
        make_cues(CALIBRATIONS["words"], 4, ["yes", label])


def test_record_writes_a_file_that_trains_with_no_flags(tmp_path, unseen_run):
    (tmp_path / "settings.toml").write_text('[speech]\nwav_dir = "said"\n')
    with Emulator(play_recording(unseen_run, CYTON, loop=True), CYTON, speed=40) as board:
        shown = succeeded(device("record", "--home", tmp_path, "--source", f"cyton:{board.port}", "--trials", 4))
    (path,) = (tmp_path / "recordings").iterdir()
    assert f"velle train {path}" in shown
    (run,), plan = prepare([read_recording(path)], TrainOptions())
    assert plan.task.classes == ("left", "right", "rest")
    assert run.recording.channels == unseen_run.channels
    cued = [plan.task.classes[trial.label].upper() for trial in run.trials if trial.label < 2]
    assert cued == [line.split()[1] for line in shown.splitlines() if "/4" in line[:6] or "/8" in line[:6]]
    assert len(cued) == 8


def test_a_recording_is_never_overwritten(tmp_path):
    (tmp_path / "a.bdf").write_text("precious")
    assert_refused(device("record", "--source", "synthetic", "-o", tmp_path / "a.bdf"), "already exists")
    assert (tmp_path / "a.bdf").read_text() == "precious"


def test_kill_9_loses_at_most_the_last_two_seconds(tmp_path, bundle_path, unseen_path):
    run = [
        "run",
        "--model",
        bundle_path,
        "--source",
        f"file:{unseen_path}",
        "--speed",
        8,
        "--record",
        tmp_path / "a.bdf",
    ]
    with subprocess.Popen([*DEVICE, *map(str, run)], stdout=subprocess.PIPE, text=True) as process:
        (command,) = messages(next(line for line in process.stdout if '"command"' in line), "command")
        process.kill()
    assert read(tmp_path / "a.bdf").duration >= command["t"] - 2


@pytest.mark.parametrize("room_bytes", [100_000, 1000])
def test_a_full_disk_keeps_what_fitted_and_the_commands_go_on(tmp_path, bundle_path, unseen_path, room_bytes):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, room_bytes))

    run = ["run", "--model", bundle_path, "--source", f"file:{unseen_path}", "--speed", 0]
    printed = succeeded(device(*run, "--record", tmp_path / "a.bdf", preexec_fn=limit_file_size))
    (problem,) = messages(printed, "problem")
    assert messages(printed, "command")[-1]["t"] > 50
    if room_bytes > 1000:
        assert read(tmp_path / "a.bdf").duration >= problem["t"] - 2 > 10
    else:
        assert not (tmp_path / "a.bdf").exists()
