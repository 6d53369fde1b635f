"""The `.mat` layouts of the public motor imagery sets."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from velle_host import read_recording
from velle_host.recordings.recording import Event
from velle_host.recordings.trials import find_trials
from velle_shared import VelleError
from velle_shared.bundle import Task

EEG = np.random.default_rng(0).normal(0, 10, (2500, 68))
CLASSES = np.array(["left hand", "right hand"], object)


def run(n_columns=3, **changes):
    fields = {"X": EEG[:, :n_columns], "trial": [[251], [1251]], "y": [[2], [1]], "fs": 250, "classes": CLASSES}
    return {**fields, "artifacts": [[0], [1]], "gender": "female", **changes}


def cell(*values):
    cells = np.empty(len(values), object)
    for at, value in enumerate(values):
        cells[at] = value
    return cells


def read(tmp_path, variables, **flags):
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    return read_recording(tmp_path / "a.mat", **flags)


def test_bnci_runs_are_joined_and_their_artifacts_rejected(tmp_path):
    eyes = run(trial=[], y=[], artifacts=[])
    recording = read(tmp_path, {"data": cell(eyes, run(), run(trial=501, y=1, artifacts=0))})
    assert recording.events == (Event(11, 0, "right hand"), Event(15, 0, "left hand"), Event(22, 0, "left hand"))
    assert (recording.breaks_s, recording.rejected_s) == (((10, 10), (20, 20)), ((15, 20),))
    np.testing.assert_array_equal(recording.samples_uv[:, 2500:5000], EEG[:, :3].T)
    task = Task({"left hand": "left", "right hand": "right"}, (), (2, 4))
    assert [trial.start_s for trial in find_trials(recording, task)] == [13, 24]


@pytest.mark.parametrize(
    "variables",
    [{"data": run()}, {"data": cell(run())}, {"data": cell(run(), run()).reshape(2, 1)}, run()],
    ids=["struct", "cell", "column", "bare"],
)
def test_a_bnci_run_however_it_is_wrapped(tmp_path, variables):
    assert read(tmp_path, variables).events[:2] == (Event(1, 0, "right hand"), Event(5, 0, "left hand"))


@pytest.mark.parametrize(
    ("n_columns", "rate_hz", "n_electrodes", "c3", "trial"),
    [(25, 250, 22, 7, "2:6"), (6, 250, 3, 0, "3:7.5"), (13, 512, 13, 4, "0:5"), (30, 256, 30, 10, "3:10")],
)
def test_a_known_bnci_set_gets_its_names_and_loses_its_eog(
    tmp_path, caplog, n_columns, rate_hz, n_electrodes, c3, trial
):
    recording = read(tmp_path, {"data": cell(run(n_columns, fs=rate_hz))})
    assert (len(recording.channels), recording.channels.index("C3")) == (n_electrodes, c3)
    assert len(recording.left_out) == n_columns - n_electrodes
    assert f"--trial {trial}" in caplog.text


def test_a_montage_overrides_the_guessed_names(tmp_path):
    assert read(tmp_path, {"data": run(6)}, montage=["O1", "_", "_", "_", "_", "O2"]).channels == ("O1", "O2")


def test_bnci_in_version_7_3(tmp_path):
    def store(group, name, value, kind="double"):
        stored = group.create_dataset(name, data=value)
        stored.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        runs = [file.create_group(f"#refs#/{name}") for name in "ab"]
        for group in runs:
            group.attrs["MATLAB_class"] = np.bytes_("struct")
            for name in ("X", "trial", "y", "fs", "artifacts"):
                store(group, name, np.atleast_2d(run()[name]).astype(float).T)
        store(file, "data", np.array([[group.ref] for group in runs], h5py.ref_dtype), "cell")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    recording = read_recording(tmp_path / "a.mat")
    assert (recording.count_events(), len(recording.rejected_s)) == ({"1": 2, "2": 2}, 2)
    np.testing.assert_array_equal(recording.samples_uv[:, :2500], EEG[:, :3].T)


def berlin(mrk, **nfo):
    names = np.array(["C3", "CFC7", "EOGv"], object)
    return {"cnt": (EEG[:, :3] * 10).round().astype(np.int16), "nfo": {"fs": 100, "clab": names, **nfo}, **mrk}


def test_competition_iii_s_counts_are_tenths_of_a_microvolt_and_its_test_cues_take_labels(tmp_path):
    mrk = {"pos": [101, 601, 1101], "y": [2, 1, np.nan], "className": np.array(["right", "foot"], object)}
    recording = read(tmp_path, berlin({"mrk": mrk}))
    assert recording.events == (Event(1, 0, "foot"), Event(6, 0, "right"), Event(11, 0, "783"))
    assert recording.channels == ("C3", "CFC7")
    np.testing.assert_allclose(recording.samples_uv, EEG[:, :2].T, atol=0.051)
    savemat(tmp_path / "true.mat", {"true_y": [2, 1, 1], "test_idx": 3})
    assert read_recording(tmp_path / "a.mat", event_table=tmp_path / "true.mat").count_events() == {"1": 2, "2": 1}


def test_competition_iv_s_classes_are_minus_one_and_one(tmp_path):
    classes = np.array(["left", "foot"], object)
    recording = read(tmp_path, berlin({"mrk": {"pos": [101, 601], "y": [1, -1]}}, classes=classes))
    assert recording.events == (Event(1, 0, "foot"), Event(6, 0, "left"))
    assert read(tmp_path, berlin({}, classes=classes)).events == ()


@pytest.mark.parametrize("counts_per_uv", [1, 32])
def test_cho_s_hands_take_turns_without_their_bad_trials(tmp_path, counts_per_uv):
    left, right = EEG[:1200].T, EEG[1200:2400].T
    eeg = {
        "imagery_left": left * counts_per_uv,
        "imagery_right": right * counts_per_uv,
        "imagery_event": np.arange(1200) % 600 == 200,
        "srate": 100,
        "bad_trial_indices": {"bad_trial_idx_voltage": cell([], [2]), "bad_trial_idx_mi": cell([], [])},
    }
    recording = read(tmp_path, {"eeg": eeg})
    assert recording.events == tuple(Event(2 + 6 * at, 3, hand) for at, hand in enumerate(["left", "right"] * 2))
    assert (recording.rejected_s, len(recording.channels), recording.channels[12]) == (((20, 24),), 64, "C3")
    np.testing.assert_allclose(recording.samples_uv[:, 600:1200], right[:64, :600])


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"data": run(y=[1, 2, 1])}, "2 trials and 3 labels"),
        ({"data": run(trial=[1, 9000])}, "outside"),
        ({"data": run(fs=[])}, "--rate"),
        ({"data": run(X="text")}, "X should be a matrix"),
        ({"data": run(y="text")}, "y should hold numbers"),
        ({"data": cell(run(), run(4))}, "3 and 4 channels"),
        ({"data": cell(run(), run(fs=500))}, "250 and 500 Hz"),
        ({"classlabel": [1, 2]}, "--event-table"),
        ({"data": EEG}, "holds data, in no layout"),
    ],
    ids=range(9),
)
def test_a_file_that_does_not_add_up_is_refused_with_the_cause(tmp_path, variables, words):
    with pytest.raises(VelleError, match=words):
        read(tmp_path, variables)
