"""Emotiv's files, and the counters and status columns of any maker, which are no electrodes."""

import mne
import numpy as np
import pytest

from tests.support import write_edf
from velle_host import read_recording
from velle_host.readers.mne_files import from_raw
from velle_host.recordings.recording import Recording
from velle_shared import VelleError

N = 2560
ROWS = np.arange(N)
SITES = ("AF3", "T7", "Pz", "T8", "AF4")
EEG = np.random.default_rng(0).normal(4200, 15, (5, N)).round(2)
VALUES = np.bincount([200, 400, 600], [7, 9, 7], N)
UNIX_S = 1.7e9 + ROWS / 128


def emotiv(prefix=""):
    own = {"Counter": ROWS % 128, "Interpolated": 0 * ROWS, **dict(zip(SITES, EEG, strict=True))}
    own |= {"RawCq": 500 + ROWS * 37 % 91, "Battery": 4 + 0 * ROWS, "BatteryPercent": 90 - ROWS // 900}
    own |= {"FwBufferSize": ROWS * 7 % 5, "FwClockTime": ROWS * 8, "HighBitFlex": 0 * ROWS, "Novelty": EEG[0] - 4200}
    return {prefix + name: column for name, column in own.items()} | {
        "MarkerIndex": np.cumsum(VALUES > 0) * (VALUES > 0),
        "MarkerType": 1.0 * (VALUES > 0),
        "MarkerValueInt": VALUES,
        f"{prefix}MarkerHardware": 1.0 * (ROWS == 900),
        **dict.fromkeys(("CQ.AF3", "EQ.T7", "MOT.Q0", "POW.AF3.BetaL", "PM.Focus.Raw", "MC.Action"), ROWS // 500),
    }


def write_table(path, columns, header="", delimiter=","):
    np.savetxt(path, np.transpose(list(columns)), "%.14g", delimiter, header=header, comments="")
    return path


def as_recording(columns):
    return Recording("", np.array(list(columns.values()), float), 128, tuple(columns))


def assert_emotiv(recording):
    assert (recording.channels, recording.rate_hz, recording.breaks_s) == (SITES, 128, ())
    assert recording.count_events() == {"7": 2, "9": 1}
    np.testing.assert_allclose(recording.samples_uv, EEG, atol=0.01)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_emotiv_s_edf_gives_its_electrodes_and_its_markers_values(tmp_path, suffix, caplog):
    path = write_edf(as_recording({"OR_TIME_STAMP_s": ROWS // 128, **emotiv()}), tmp_path / f"a{suffix}")
    recording = read_recording(path)
    assert_emotiv(recording)
    assert dict(recording.left_out)["Counter"] == "counter"
    assert "MarkerHardware is left out" in caplog.text
    assert read_recording(path, label_column="MarkerHardware").count_events() == {"1": 1}


def test_emotiv_s_channels_by_way_of_mne():
    columns = emotiv()
    info = mne.create_info(list(columns), 128, "eeg")
    assert_emotiv(from_raw(mne.io.RawArray(as_recording(columns).samples_uv * 1e-6, info, verbose="error"), "a"))


@pytest.mark.parametrize("rates", ["128", "eeg_128;mot_32;pow_8", "mot_32;eeg_128"])
def test_emotiv_pro_s_csv(tmp_path, rates):
    columns = {"Timestamp": UNIX_S, "OriginalTimestamp": UNIX_S, **emotiv("EEG.")}
    title = f"title:a, start timestamp:1700000000.0, headset type:INSIGHT, sampling rate:{rates}, samples:{N}"
    assert_emotiv(read_recording(write_table(tmp_path / "a.csv", columns.values(), f"{title}\n{','.join(columns)}")))


@pytest.mark.parametrize("delimiter", [", ", ",", ";", "\t"])
def test_testbench_lists_its_names_and_its_rate_in_one_line(tmp_path, delimiter):
    cells = ["title:a", "recorded:14.11.23 22.13.20", "sampling:128", "subject:b"]
    cells += [f"labels:COUNTER {' '.join(SITES)} MARKER", "chan:7", "units:emotiv"]
    columns = [ROWS % 129, *EEG, VALUES]
    assert_emotiv(read_recording(write_table(tmp_path / "a.csv", columns, delimiter.join(cells), delimiter)))
    with pytest.raises(VelleError, match="7 labels, and its rows have 9"):
        read_recording(write_table(tmp_path / "a.csv", [*columns, ROWS, ROWS], delimiter.join(cells), delimiter))


def test_emotiv_s_file_of_motion_is_refused(tmp_path):
    names = ("COUNTER_MEMS", "INTERPOLATED_MEM", "Q0", "Q1", "ACCX")
    with pytest.raises(VelleError, match="no EEG channel"):
        read_recording(write_edf(Recording("", EEG, 32, names), tmp_path / "a.md.edf"))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(("size", "step"), [(4, 1), (10, 1), (25, 1), (32, 2), (100, 2), (500, 1), (1024, 1)])
def test_a_counter_that_turns_at_any_number_is_no_electrode_and_shows_a_loss(tmp_path, size, step, first):
    columns = np.delete([first + ROWS * step % size, *EEG, UNIX_S], 702, axis=1)
    recording = read_recording(write_table(tmp_path / "a.csv", columns))
    assert (len(recording.channels), recording.breaks_s) == (5, ((702 / 128, 703 / 128),))


@pytest.mark.parametrize(
    "status",
    [
        ROWS // 8 % 25,
        ROWS * 1000 // 128 % 1000,
        192 + 0 * ROWS,
        90 - ROWS // 900,
        3.9 - ROWS // 900 / 100,
        ROWS % 2,
        -ROWS % 50,
    ],
    ids=["packet", "milliseconds", "constant", "percentage", "volts", "toggle", "countdown"],
)
@pytest.mark.parametrize("is_first", [False, True])
def test_a_status_column_with_no_name_is_no_electrode_and_no_label(tmp_path, status, is_first):
    columns = [status, *EEG] if is_first else [*EEG, status]
    recording = read_recording(write_table(tmp_path / "a.csv", columns), rate_hz=128)
    np.testing.assert_allclose(recording.samples_uv, EEG)
    assert (recording.events, [name for name, _ in recording.left_out]) == ((), [f"column {1 if is_first else 6}"])


def test_a_dead_electrode_keeps_its_pin_and_zeros_after_the_clock_do_not(tmp_path):
    recording = read_recording(write_table(tmp_path / "a.csv", [*EEG, 0 * ROWS, UNIX_S, 0 * ROWS]))
    assert len(recording.channels) == 6


def test_an_unused_marker_after_a_whole_board_is_no_ninth_electrode(tmp_path):
    columns = [ROWS % 25, *EEG, *EEG[:3, ::-1], 0 * ROWS, UNIX_S]
    assert len(read_recording(write_table(tmp_path / "a.csv", columns)).channels) == 8


def test_an_edf_s_counter_under_an_unknown_name_is_told_by_its_numbers(tmp_path):
    columns = {"Tick": ROWS % 25, "C3": EEG[0], "Chin": EEG[1], "Link": ROWS // 900, "ErrorFlag": 0 * ROWS}
    assert read_recording(write_edf(as_recording(columns), tmp_path / "a.edf")).channels == ("C3", "Chin")
