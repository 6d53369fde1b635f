import resource
import signal
import subprocess
from collections import Counter
from itertools import pairwise
from types import SimpleNamespace

import edfio
import mne
import numpy as np
import pytest

from tests.support import DEVICE, assert_refused, device, messages, succeeded
from velle_device.commands.record import _give_cues
from velle_device.control.cues import CALIBRATIONS, Cue, make_cues
from velle_device.control.protocol import Say, SoundTone
from velle_device.sources.cyton_wire import CYTON
from velle_device.storage.bdf import BdfWriter
from velle_host import read_recording
from velle_host.simulation.emulator.board import Emulator, play_recording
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


@pytest.mark.parametrize("task", CALIBRATIONS)
def test_every_trial_has_three_seconds_of_rest_after_it_with_some_to_spare(task):
    cues = make_cues(CALIBRATIONS[task], 200, seed=0)
    assert {cue.label for cue in cues[::2]} == {cues[-1].label} == {"rest"}
    assert min(cue.duration_s for cue in cues[::2]) >= 3.25


@pytest.mark.parametrize(("stopped_s", "tone_s", "ended_s"), [(99, 6, 10), (6.5, 6, 9), (4, 4, 4)])
def test_a_tone_ends_a_trial_and_ctrl_c_keeps_its_rebound(stopped_s, tone_s, ended_s):
    status, heard = SimpleNamespace(t=0, electrodes=(), recording=SimpleNamespace(active=True)), []

    def ask(request):
        if isinstance(request, Say | SoundTone):
            heard.append((status.t, request))
        return status

    def wait():
        status.t += 0.125
        return status

    cues = [Cue("rest", 2), Cue("left", 4), Cue("rest", 4)]
    _give_cues(SimpleNamespace(ask=ask, wait=wait), cues, lambda: status.t >= stopped_s)
    assert heard == [(2, Say("left")), (tone_s, SoundTone("stop"))]
    assert status.t == ended_s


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


def test_record_sounds_one_tone_for_each_trial_and_leaves_room_for_the_rebound(tmp_path, unseen_run):
    (tmp_path / "settings.toml").write_text('[speech]\nwav_dir = "said"\n')
    with Emulator(play_recording(unseen_run, CYTON, loop=True), CYTON, speed=40) as board:
        flags = ["--source", f"cyton:{board.port}", "--task", "words", "--trials", 2]
        succeeded(device("record", "--home", tmp_path, *flags, "-o", tmp_path / "a.bdf"))
    recording = edfio.read_bdf(tmp_path / "a.bdf")
    trials = [note for note in recording.annotations if note.text in ("yes", "no")]
    assert all(after.onset - (trial.onset + trial.duration) >= 3 for trial, after in pairwise(trials))
    assert recording.duration - (trials[-1].onset + trials[-1].duration) >= 3
    tones = [path.read_bytes() for path in tmp_path.glob("said/*-stop.wav")]
    assert (len(trials), len(tones), len(set(tones))) == (4, 4, 1)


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
