"""`velle inspect`, and the real files that other people's tools saved."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from tests.host.readers.texts import N, gui, table, without_rows
from tests.support import assert_refused, succeeded, velle
from velle_host import evaluate, read_recording, train
from velle_host.recordings.recording import find_bad_electrodes
from velle_shared import VelleError, save_bundle


def inspect(*args):
    return json.loads(succeeded(velle("inspect", *args, "--json")))


def test_the_length_is_the_file_s_rows_and_its_gaps_are_listed(tmp_path):
    (tmp_path / "a.txt").write_text(without_rows(gui(6, 4, markers={9: 1}), 100, 125, 5))
    found = inspect(tmp_path / "a.txt", "--montage", "C3,_,cz,C4")
    assert (found["rate"], found["channels"], found["n_samples"]) == (250, ["C3", "Cz", "C4"], N - 25)
    assert (found["events"], found["bad_channels"], found["breaks_s"]) == ({"1": 1}, [], [[0.4, 0.5]])


def test_a_guess_is_shown_with_the_flag_that_overrides_it(tmp_path):
    (tmp_path / "a.csv").write_text(table())
    assert "Guessed: 250 Hz, by its times. Give --rate" in succeeded(velle("inspect", tmp_path / "a.csv"))
    assert read_recording(tmp_path / "a.csv", rate_hz=250, unit="uV").guesses == ()


def test_a_folder_gives_totals_and_each_recording(tmp_path):
    for name in "ab":
        (tmp_path / f"OpenBCI-RAW-{name}.txt").write_text(gui(4))
    found = inspect(tmp_path)
    assert (found["n_samples"], [one["n_samples"] for one in found["recordings"]]) == (2 * N, [N, N])


def test_a_bundle_under_any_name(tmp_path, bundle_path):
    assert inspect(shutil.copy(bundle_path, tmp_path / "model.bak"))["classes"] == ["left", "right", "rest"]


def test_a_bundle_s_pins_are_those_that_the_device_reads(tmp_path, bundle):
    numbered = tuple(f"ch{2 * row + 2}" for row in range(len(bundle.electrodes)))
    save_bundle(replace(bundle, electrodes=numbered, pins=()), tmp_path / "m.velle")
    assert inspect(tmp_path / "m.velle")["pins"] == {name: int(name[2:]) for name in numbered}
    assert "Pins: 2 ch2, 4 ch4" in succeeded(velle("inspect", tmp_path / "m.velle"))


def test_a_doubt_gets_one_message_with_its_flag(tmp_path):
    (tmp_path / "a.csv").write_text(table(times=range(N)))
    assert_refused(velle("inspect", tmp_path / "a.csv"), "a.csv", "--rate")


def test_an_edf_needs_none_of_the_slow_libraries(unseen_path):
    command = [sys.executable, "-X", "importtime", "-m", "velle_host", "inspect", unseen_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert "250 Hz" in result.stdout
    assert not {line.split()[-1] for line in result.stderr.splitlines()} & {"mne", "pandas", "scipy", "tensorflow"}


@pytest.mark.parametrize(
    ("name", "rate_hz", "n_channels", "n_rows", "n_breaks"),
    [
        ("gui-bad-electrodes.txt", 250, 8, 16183, 0),
        ("gui-old-256hz.txt", 256, 8, 33688, 1),
        ("gui-v4-cyton.txt", 250, 8, 22490, 0),
        ("labelled-run1.csv", 250, 8, 37050, 0),
        ("labelled-run2.csv", 250, 8, 37040, 0),
        ("eeglab-artifacts.set", 200, 30, 22531, 4),
    ],
)
def test_real_files_open_with_no_flags(data, name, rate_hz, n_channels, n_rows, n_breaks):
    recording = read_recording(data / "formats" / name)
    assert (recording.rate_hz, len(recording.breaks_s)) == (rate_hz, n_breaks)
    assert recording.samples_uv.shape == (n_channels, n_rows + recording.n_filled)


def test_three_layouts_of_one_recording_give_the_same_samples(data):
    path = data / "formats/gui-v4-cyton.txt"
    expected = np.loadtxt(path, delimiter=",", comments="%", usecols=range(1, 9)).T
    for version in (4, 5, 6):
        np.testing.assert_allclose(
            read_recording(path.with_name(f"gui-v{version}-cyton.txt")).samples_uv, expected, rtol=1e-14
        )


def test_dead_channels_are_named(data):
    bad = find_bad_electrodes(read_recording(data / "formats/gui-bad-electrodes.txt"))
    assert list(bad) == [f"ch{pin}" for pin in (1, 2, 3, 4, 5, 6, 8)]


def test_one_labelled_run_trains_and_the_other_is_scored(data):
    bundle = train(data / "formats/labelled-run1.csv")
    assert bundle.task.classes == ("Left", "Right", "rest")
    assert evaluate(bundle, data / "formats/labelled-run2.csv").n_trials == 8


def test_each_awkward_file_is_read_as_its_source_says(data, caplog):
    folder = data / "awkward"
    if not folder.is_dir():
        pytest.skip("VELLE_DATA has no awkward files")
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        caplog.clear()
        if "rate" not in expected:
            with pytest.raises(VelleError, match=expected["refuse_naming"]):
                read_recording(folder / name)
            continue
        recording = read_recording(folder / name)
        size = (recording.rate_hz, len(recording.channels), recording.samples_uv.shape[1] - recording.n_filled)
        assert size == (expected["rate"], expected["channels"], expected["n_samples"]), name
        if "bad_channels" in expected:
            assert list(find_bad_electrodes(recording)) == expected["bad_channels"], name
        if "events" in expected:
            assert recording.count_events() == {key.replace("*", "1"): n for key, n in expected["events"].items()}, name
        elif "refuse_naming" in expected:
            assert expected["refuse_naming"] in caplog.text, name
        if "breaks_s" in expected:
            np.testing.assert_allclose(recording.breaks_s, expected["breaks_s"], err_msg=name)
        if "std_uv" in expected:
            assert np.median(recording.samples_uv.std(axis=1)) == pytest.approx(expected["std_uv"], rel=0.05)
