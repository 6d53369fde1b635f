"""The files of the OpenBCI GUI, the SD card and BrainFlow."""

import time

import numpy as np
import pytest

from tests.host.readers.texts import N, arrival_s, brainflow, gui, read, sd_card, signal_uv, without_rows
from velle_device.sources import brainflow_board
from velle_host import read_recording
from velle_host.recordings.recording import Event

CYTON = np.arange(N) % 256
DAISY = np.arange(N) * 2 % 256
GANGLION_COUNTERS = {
    "old GUI": np.arange(N) % 201,
    "old GUI, 0 only at first": np.r_[0, np.arange(N - 1) % 200 + 1],
    "BrainFlow, 19 bits": np.resize(np.r_[0, np.repeat(np.arange(101, 201), 2)], N),
    "BrainFlow, 18 bits": np.resize(np.r_[0, np.repeat(np.arange(1, 101), 2)], N),
    "firmware 3": np.arange(N) // 2 % 100 + 100,
    "firmware 3, 18 bits": np.arange(N) // 2 % 100,
}


@pytest.mark.parametrize("version", range(1, 7))
@pytest.mark.parametrize(
    ("n_channels", "rate_hz", "counter"), [(8, 250, CYTON), (16, 125, DAISY), (4, 200, np.arange(N) % 201)]
)
def test_each_gui_version_and_board(tmp_path, version, n_channels, rate_hz, counter):
    recording = read(tmp_path, gui(version, n_channels, rate_hz, counter))
    np.testing.assert_allclose(recording.samples_uv, signal_uv(n_channels))
    assert (recording.rate_hz, recording.breaks_s, recording.events) == (rate_hz, (), ())
    assert recording.channels[-1] == f"ch{n_channels}"


@pytest.mark.parametrize("version", [5, 6])
def test_the_gui_s_markers_are_events(tmp_path, version):
    events = read(tmp_path, gui(version, markers={125: 1, 500: 2.5})).events
    assert events == (Event(0.5, 0.004, "1"), Event(2.0, 0.004, "2.5"))


@pytest.mark.parametrize("version", [2, 3, 4, 6])
@pytest.mark.parametrize(("first", "last"), [(100, 101), (250, 270)])
def test_lost_packets_are_nan_in_their_own_place(tmp_path, version, first, last):
    recording = read(tmp_path, without_rows(gui(version), first, last, 5))
    expected = signal_uv(8)
    expected[:, first:last] = np.nan
    np.testing.assert_allclose(recording.samples_uv, expected)
    assert recording.breaks_s == ((first / 250, last / 250),)
    assert recording.n_filled == last - first


@pytest.mark.parametrize("n_lost", [256, 300])
def test_the_times_show_a_loss_of_a_whole_turn_of_the_counter(tmp_path, n_lost):
    recording = read(tmp_path, without_rows(gui(4, counter=np.arange(4000) % 256), 2000, 2000 + n_lost, 5))
    assert recording.breaks_s == ((8, (2000 + n_lost) / 250),)


@pytest.mark.parametrize("kind", GANGLION_COUNTERS)
def test_a_ganglion_s_counter_shows_only_true_gaps(tmp_path, kind):
    text = brainflow(4, 15, 200, GANGLION_COUNTERS[kind])
    assert read(tmp_path, text).breaks_s == ()
    assert read(tmp_path, without_rows(text, 250, 260, 0)).n_filled in (8, 10)


def test_a_garbled_count_or_a_repeated_packet_is_no_gap(tmp_path):
    counter = np.insert(CYTON, 400, CYTON[400])
    counter[300] = 200
    assert read(tmp_path, gui(2, counter=counter)).breaks_s == ()


def test_a_stall_that_a_burst_makes_up_for_is_no_gap(tmp_path):
    times_s = arrival_s(4000)
    times_s[2000:2500] = times_s[2500]
    assert read(tmp_path, gui(4, counter=np.arange(4000) % 256, times_s=times_s)).breaks_s == ()


@pytest.mark.parametrize("version", [2, 3, 4, 6])
def test_a_stream_that_was_stopped_and_started_is_a_join(tmp_path, version):
    times_s = np.r_[arrival_s(2000), arrival_s(1000) + 120]
    recording = read(tmp_path, gui(version, counter=np.r_[:2000, :1000] % 256, times_s=times_s))
    assert (recording.samples_uv.shape[1], recording.breaks_s) == (3000, ((8, 8),))


def test_two_files_pasted_together_are_a_join(tmp_path):
    assert read(tmp_path, gui(6) * 2).breaks_s == ((N / 250, N / 250),)


def test_midnight_is_no_join(tmp_path):
    assert read(tmp_path, gui(3, times_s=86399 + np.arange(N) / 250)).breaks_s == ()


@pytest.mark.parametrize("version", [2, 4, 6])
def test_a_gui_file_without_its_header(tmp_path, version):
    recording = read(tmp_path, without_rows(gui(version), 0, 5, 0), rate_hz=250)
    np.testing.assert_allclose(recording.samples_uv, signal_uv(8))


@pytest.mark.parametrize(
    ("n_channels", "width", "rate_hz", "counter"),
    [(8, 24, 250, CYTON), (8, 24, 500, CYTON), (16, 32, 125, DAISY), (4, 8, 256, np.arange(N) // 12)],
)
def test_brainflow_s_board_and_rate_need_no_flag(tmp_path, n_channels, width, rate_hz, counter):
    text = brainflow(n_channels, width, rate_hz, counter)
    with_index = "".join(f"{row}\t{line}\n" for row, line in enumerate(text.splitlines()))
    header = "\t".join(map(str, range(width))) + "\n"
    for content in (text, header + text, "\t" + header + with_index):
        recording = read(tmp_path, content)
        assert recording.rate_hz == rate_hz
        np.testing.assert_allclose(recording.samples_uv, signal_uv(n_channels))
        assert (recording.breaks_s, recording.count_events()) == ((), {"7": 1})


def test_what_brainflow_itself_writes(tmp_path):
    shim = brainflow_board.brainflow()
    board = shim.BoardShim(-1, shim.BrainFlowInputParams())
    board.prepare_session()
    board.start_stream(streamer_params=f"file://{tmp_path}/stream.csv:w")
    board.insert_marker(3)
    time.sleep(0.3)
    board.stop_stream()
    data = board.get_board_data()
    board.release_session()
    recording = read_recording(tmp_path / "stream.csv")
    np.testing.assert_allclose(recording.samples_uv, data[shim.BoardShim.get_eeg_channels(-1)], atol=1e-6)
    assert (recording.rate_hz, recording.count_events()) == (250, {"3": 1})


@pytest.mark.parametrize("n_channels", [8, 16])
@pytest.mark.parametrize("ending", [b"\0" * 5000, b"\xff" * 5000, b"\n%Total time mS:\n00000960\n%Over:\n00000000\n"])
def test_an_sd_card_is_at_250_hz_with_either_board(tmp_path, n_channels, ending):
    recording = read(tmp_path, sd_card(n_channels).encode() + b"58,FF1" + ending, "OBCI_0A.TXT")
    np.testing.assert_allclose(recording.samples_uv, signal_uv(n_channels), atol=0.012)
    assert (recording.rate_hz, recording.breaks_s) == (250, ())


def test_an_sd_card_s_file_that_the_gui_converted(tmp_path):
    recording = read(tmp_path, "%OBCI Data Log - 2014-10-22_17-39-29\n" + without_rows(gui(1), 0, 5, 0))
    np.testing.assert_allclose(recording.samples_uv, signal_uv(8))
    assert recording.rate_hz == 250


def test_an_sd_card_s_stamps_give_its_rate_and_its_joins(tmp_path):
    stopped = f"{sd_card()}%START AT\n{0x1234 + N:08X}\n"
    recording = read(tmp_path, stopped + sd_card())
    assert (recording.rate_hz, recording.breaks_s) == (1000, ((0.6, 0.6),))
