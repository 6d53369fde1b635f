"""Binary files that their makers got wrong, or that people renamed."""

import struct

import edfio
import mne
import numpy as np
import pytest

from tests.host.readers.test_binary import EEG, gdf, read_on_both, write, write_brainvision, xdf_stream
from tests.host.readers.texts import COUNT_UV, read, unicorn
from velle_device.sources.replay import EdfFile
from velle_host import read_recording
from velle_host.readers.folders import find_recordings
from velle_host.recordings.recording import Event, find_bad_electrodes
from velle_shared import VelleError

GANGLION_COUNT_UV = 15686 / 2**23
PULSES = np.arange(1000) % 200 >= 180


def gui_bdf(path, stored, rate_hz=250, notes_range=187500, bit_reversed=False):
    """As `writeHeader` and `writeDataOut` in the OpenBCI GUI lay it out."""
    n, n_records = len(stored), stored.shape[1] // rate_hz
    signals = [
        (f"EEG {pin + 1}", "AgAgCl electrode", "uV", -187500, 187500, -(2**23), 2**23 - 1, "", rate_hz, "")
        for pin in range(n)
    ]
    signals.append(("BDF Annotations", "", "", -notes_range, notes_range, -(2**23), 2**23 - 1, "", 20, ""))
    header = f"BIOSEMI{'X X X X':80}{'X X X X X':80}05.01.2410.00.00{256 * (n + 2):<8}"
    header += f"{'24BIT':44}{n_records:<8}{1:<8}{n + 1:<4}"
    for fields, size in zip(zip(*signals, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        header += "".join(f"{field:<{size}}" for field in fields)
    content = b"\xff" + header.encode()
    for second, record in enumerate(np.split(stored.astype("<i4"), n_records, axis=1)):
        octets = record.copy().view(np.uint8).reshape(-1, 4)[:, :3]
        octets = np.packbits(np.unpackbits(octets), bitorder="little") if bit_reversed else octets
        content += octets.tobytes() + (b"+%d\x14\x14" % second).ljust(60, b"\0")
    path.write_bytes(content)
    return path


def scalp_uv(n_channels, offset_uv, noise_uv, hum_uv, rate_hz=250):
    rng = np.random.default_rng(0)
    hum = hum_uv * np.sin(2 * np.pi * 50.1 * np.arange(4 * rate_hz) / rate_hz)
    return rng.normal(0, noise_uv, (n_channels, 4 * rate_hz)) + rng.uniform(-1, 1, (n_channels, 1)) * offset_uv + hum


@pytest.mark.parametrize("scalp", [(30_000, 4, 0), (0, 4, 0), (500, 40, 0), (30_000, 10, 3000), (0, 10, 3000)])
@pytest.mark.parametrize("version", ["5", "4", "4, bits reversed"])
def test_the_gui_s_bdf_is_true_microvolts_from_every_version(tmp_path, version, scalp):
    true_uv, step_uv = scalp_uv(8, *scalp), 1 if version == "5" else COUNT_UV
    recording = read_on_both(gui_bdf(tmp_path / "a.bdf", true_uv / step_uv, bit_reversed="bits" in version))
    np.testing.assert_allclose(recording.samples_uv, true_uv, atol=step_uv)
    assert ("--unit counts" if version == "5" else "--unit uV") in recording.guesses[0]


@pytest.mark.parametrize("step_uv", [1, GANGLION_COUNT_UV])
def test_a_ganglion_s_bdf_has_a_cyton_s_header(tmp_path, step_uv):
    true_uv = scalp_uv(4, 100, 10, 20, 200)
    recording = read_on_both(gui_bdf(tmp_path / "a.bdf", true_uv / step_uv, 200, 15686))
    np.testing.assert_allclose(recording.samples_uv, true_uv, atol=1.01 * step_uv)


@pytest.mark.parametrize("step_uv", [1, COUNT_UV])
@pytest.mark.parametrize("unused_uv", [0, -187_500])
def test_the_gui_s_bdf_with_most_pins_unused(tmp_path, step_uv, unused_uv):
    true_uv = scalp_uv(8, 2000, 10, 0)
    true_uv[2:] = unused_uv
    recording = read_recording(gui_bdf(tmp_path / "a.bdf", true_uv / step_uv))
    np.testing.assert_allclose(recording.samples_uv, true_uv, atol=1.01 * step_uv)


def test_the_unit_flag_overrides_the_guess_for_the_gui_s_bdf_alone(tmp_path):
    stored = scalp_uv(2, 1000, 10, 0).round()
    path = gui_bdf(tmp_path / "a.bdf", stored)
    recording = read_recording(path, unit="counts")
    np.testing.assert_allclose(recording.samples_uv, stored * COUNT_UV)
    assert recording.guesses == ()
    path.write_bytes(path.read_bytes().replace(b"AgAgCl electrode", b" " * 16))
    np.testing.assert_allclose(read_recording(path).samples_uv, stored * COUNT_UV, atol=0.02)


@pytest.mark.parametrize(
    ("offset_uv", "range_uv", "is_railed"), [(180e3, 187_500, True), (180e3, 750_000, False), (300e3, 400_000, False)]
)
def test_a_cyton_s_rail_is_no_limit_for_another_amplifier(tmp_path, offset_uv, range_uv, is_railed):
    signal = edfio.BdfSignal(
        EEG[0] + offset_uv, 100, label="C3", physical_dimension="uV", physical_range=(-range_uv, range_uv)
    )
    edfio.Bdf([signal]).write(tmp_path / "a.bdf")
    recording, source = read_recording(tmp_path / "a.bdf"), EdfFile(tmp_path / "a.bdf")
    source.close()
    assert source.rail_uv == recording.rail_uv
    assert find_bad_electrodes(recording) == ({"C3": "railed"} if is_railed else {})


def with_trigger(path, name, values, **ranges):
    signals = [edfio.BdfSignal(EEG[0], 100, label="C3", physical_dimension="uV")]
    edfio.Bdf([*signals, edfio.BdfSignal(values.astype(float), 100, label=name, **ranges)]).write(path)
    return read_recording(path)


@pytest.mark.parametrize("name", ["Status", "STATUS", "status", "Trigger", "DIN1"])
@pytest.mark.parametrize("resting", [0x100000, 0x10FF00, -0x700000])
def test_an_amplifier_s_own_bits_are_no_events(tmp_path, name, resting):
    status = resting + PULSES * 3 + (np.arange(1000) < 50) * 0x10000
    recording = with_trigger(tmp_path / "a.bdf", name, status, physical_range=(-(2**23), 2**23 - 1))
    assert recording.count_events() == {"3": 5}


@pytest.mark.parametrize(
    ("rest", "height", "noise", "is_on"),
    [
        (0, 3300, 3, PULSES),
        (5, -5, 0.05, PULSES),
        (-200, 900, 40, PULSES),
        (0, 1000, 0.4, PULSES),
        (0, 5, 0.02, np.arange(1000) % 200 >= 80),
    ],
)
def test_an_analogue_trigger_gives_one_event_for_each_pulse(tmp_path, rest, height, noise, is_on):
    line = rest + height * np.convolve(is_on, [0.7, 0.3])[:1000] + np.random.default_rng(0).normal(0, noise, 1000)
    onsets_s = np.flatnonzero(np.diff(is_on.astype(int)) > 0) / 100 + 0.01
    info = mne.create_info(["C3", "TRIG"], 100, ["eeg", "stim"])
    mne.io.RawArray([EEG[0] * 1e-6, line], info, verbose="error").save(tmp_path / "a_raw.fif", verbose="error")
    for recording in (with_trigger(tmp_path / "a.bdf", "Trigger", line), read_recording(tmp_path / "a_raw.fif")):
        assert recording.count_events() == {"1": 5}
        np.testing.assert_allclose([event.onset_s for event in recording.events], onsets_s)


def test_a_trigger_line_of_noise_alone_gives_a_warning_and_no_events(tmp_path, caplog):
    assert with_trigger(tmp_path / "a.bdf", "Trigger", EEG[1]).events == ()
    assert "no pulse" in caplog.text


def test_a_speller_s_quick_codes_are_not_analogue(tmp_path):
    codes = (np.arange(1000) % 12 == 0) * (np.arange(1000) // 12 % 6 + 1)
    assert list(with_trigger(tmp_path / "a.bdf", "Trigger", codes).count_events()) == list("123456")


def test_every_stim_channel_of_a_fif_gives_events(tmp_path):
    info = mne.create_info(["C3", "cue", "button"], 100, ["eeg", "stim", "stim"])
    raw = mne.io.RawArray([EEG[0] * 1e-6, PULSES, np.roll(PULSES, -50) * 2], info, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert read_recording(tmp_path / "a_raw.fif").count_events() == {"1": 5, "2": 5}


def test_an_annotation_after_the_last_sample_gets_a_warning(tmp_path, caplog):
    assert read_recording(write(tmp_path / "a.edf", notes=[(1, 0, "go"), (12, 0, "late")])).count_events() == {"go": 1}
    assert "1 events in" in caplog.text


@pytest.mark.parametrize("lowest", [-32767, -32768])
def test_gdf_s_missing_values_are_lost_samples(tmp_path, lowest):
    counts = np.round(EEG * 10)
    counts[:, 300:400] = counts[:, 500] = counts[0, 600:610] = lowest
    counts[1, 700] = -32767
    recording = read(tmp_path, gdf(counts), "a.gdf")
    assert recording.breaks_s == ((3, 4), (5, 5.01))
    assert np.isnan(recording.samples_uv).sum(axis=1).tolist() == [111, 101]


@pytest.mark.parametrize("given", [".vhdr", ".dat", ".vmrk"])
@pytest.mark.parametrize("renamed", [(".vhdr", ".dat", ".vmrk"), (".vhdr",), ()])
def test_brainvision_renamed_and_with_a_dat(tmp_path, given, renamed):
    write_brainvision(tmp_path, "old")
    (tmp_path / "old.eeg").rename(tmp_path / "old.dat")
    (tmp_path / "old.vhdr").write_bytes((tmp_path / "old.vhdr").read_bytes().replace(b"old.eeg", b"old.dat"))
    for suffix in renamed:
        (tmp_path / f"old{suffix}").rename(tmp_path / f"new{suffix}")
    recording = read_recording(tmp_path / f"{'new' if given in renamed else 'old'}{given}")
    np.testing.assert_allclose(recording.samples_uv[:2], EEG, atol=1e-3)
    assert recording.count_events() == {"Stimulus/S  1": 1}


def test_brainvision_with_no_marker_file_names_it(tmp_path, caplog):
    write_brainvision(tmp_path, "a")
    (tmp_path / "a.vmrk").unlink()
    assert read_recording(tmp_path / "a.vhdr").events == ()
    assert "a.vmrk is not there" in caplog.text


TIMES_S = 5000 + np.arange(1000) / 100
START = b"XDF:" + struct.pack("<BBH", 1, 9, 1) + b"<info/>"
CAP = START + xdf_stream(1, "cap", "EEG", 100, TIMES_S, EEG.T)


@pytest.mark.parametrize(
    ("rate_hz", "rows", "labels"),
    [
        (0, np.array([[0], [1], [1]]), ["0", "1", "1"]),
        (100, np.array([[0], [1], [1]]), ["0", "1", "1"]),
        (0, np.array([[1, 0], [0, 2], [3, 4]]), ["1", "2", "3", "4"]),
        (0, [("left", ""), ("", "press"), ("right", "press")], ["left", "press", "right", "press"]),
    ],
)
def test_every_marker_that_was_sent_is_an_event(tmp_path, rate_hz, rows, labels):
    recording = read(tmp_path, CAP + xdf_stream(2, "cues", "Markers", rate_hz, [5001, 5002, 5003], rows), "a.xdf")
    assert [event.label for event in recording.events] == labels


def test_a_sampled_marker_stream_has_an_event_for_each_code(tmp_path):
    content = CAP + xdf_stream(2, "cues", "Markers", 100, TIMES_S, np.c_[PULSES, np.roll(PULSES, -50) * 2])
    assert read(tmp_path, content, "a.xdf").count_events() == {"1": 5, "2": 5}


@pytest.mark.parametrize(("times_s", "n_kept", "words"), [([1, 2], 0, "another clock"), ([5001, 5100], 1, "1 markers")])
def test_markers_outside_the_eeg_get_a_warning_that_names_their_stream(tmp_path, caplog, times_s, n_kept, words):
    assert len(read(tmp_path, CAP + xdf_stream(2, "cues", "Markers", 0, times_s, ["a", "b"]), "a.xdf").events) == n_kept
    assert "'cues'" in caplog.text
    assert words in caplog.text


def test_an_xdf_cut_anywhere_in_its_footer_is_read(tmp_path):
    footer = struct.pack("<BIHI", 4, 25, 6, 1) + b"<info><a></a></info>"[:19]
    for size in range(1, len(footer)):
        np.testing.assert_allclose(read(tmp_path, CAP + footer[:size], "a.xdf").samples_uv, EEG, atol=1e-3)


@pytest.mark.parametrize(("pause_s", "breaks_s", "onset_s"), [(2, ((10, 12),), 13), (60, ((10, 10),), 11)])
def test_a_stream_that_started_again_is_one_recording(tmp_path, pause_s, breaks_s, onset_s):
    content = CAP + xdf_stream(2, "cap", "EEG", 100, TIMES_S + 10 + pause_s, EEG.T)
    recording = read(tmp_path, content + xdf_stream(3, "cues", "Markers", 0, [5011 + pause_s], ["go"]), "a.xdf")
    assert (recording.samples_uv.shape[1] - recording.n_filled, recording.breaks_s) == (2000, breaks_s)
    assert recording.events == (Event(pytest.approx(onset_s), 0, "go"),)


def test_twins_that_ran_at_once_are_numbered(tmp_path):
    content = CAP + xdf_stream(2, "cap", "EEG", 100, TIMES_S, -EEG.T)
    with pytest.raises(VelleError, match="from: cap#1, cap#2"):
        read(tmp_path, content, "a.xdf")
    np.testing.assert_allclose(read(tmp_path, content, "a.xdf", stream="cap#2").samples_uv, -EEG, atol=1e-3)


@pytest.mark.parametrize("n_channels", [16, 17])
def test_a_unicorn_s_stream_has_eight_electrodes(tmp_path, n_channels):
    rows = unicorn()[:, :n_channels]
    recording = read(tmp_path, START + xdf_stream(1, "any", "Data", 250, np.arange(len(rows)) / 250, rows), "a.xdf")
    np.testing.assert_allclose(recording.samples_uv, rows[:, :8].T, atol=0.05)
    assert recording.rail_uv > 500_000


def test_a_counter_in_a_stream_with_no_names_is_no_electrode(tmp_path):
    content = START + xdf_stream(1, "cap", "EEG", 100, TIMES_S, np.c_[EEG.T, np.arange(1000) % 256])
    assert read(tmp_path, content, "a.xdf").channels == ("ch1", "ch2")


@pytest.mark.parametrize("place", ["sub-P1/ses-S1/eeg/sub-P1_ses-S1_task-a_run-001_eeg", "exp001/block_T1", "run"])
def test_labrecorder_s_folder_gives_its_runs_without_the_replaced_ones(tmp_path, place):
    (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
    for ending in (".xdf", "_old1.xdf"):
        (tmp_path / (place + ending)).write_bytes(CAP)
    assert find_recordings(tmp_path) == [tmp_path / f"{place}.xdf"]


def test_brainvision_and_xdf_with_endings_in_upper_case(tmp_path):
    write_brainvision(tmp_path, "a")
    for suffix in (".vhdr", ".vmrk", ".eeg"):
        (tmp_path / f"a{suffix}").rename(tmp_path / f"A{suffix.upper()}")
    assert read_recording(tmp_path / "A.EEG").count_events() == {"Stimulus/S  1": 1}
    (tmp_path / "B.XDF").write_bytes(CAP)
    assert find_recordings(tmp_path) == [tmp_path / "B.XDF"]


def test_a_dat_without_its_header_names_the_header(tmp_path):
    with pytest.raises(VelleError, match="vhdr"):
        read(tmp_path, EEG.astype("<i2").tobytes(), "a.dat")


def test_a_stream_of_few_whole_numbers_is_markers_and_a_pointer_s_is_not(tmp_path):
    content = CAP + xdf_stream(2, "psychopy", "Task", 0, [5001, 5004], np.array([[1.0, 0], [2, 5]]))
    content += xdf_stream(3, "mouse", "Position", 0, TIMES_S, EEG.T.round())
    assert read(tmp_path, content, "a.xdf").count_events() == {"1": 1, "2": 1, "5": 1}


def test_a_stream_that_starts_again_just_before_its_end_is_one_recording(tmp_path):
    content = CAP + xdf_stream(2, "cap", "EEG", 100, TIMES_S + 9.95, EEG.T)
    assert read(tmp_path, content, "a.xdf").samples_uv.shape == (2, 2000)


def test_an_amplifier_s_bits_that_change_half_way_are_no_events(tmp_path):
    status = 0x100000 + PULSES * 3 + (np.arange(1000) >= 500) * 0x10000
    recording = with_trigger(tmp_path / "a.bdf", "Trigger", status, physical_range=(-(2**23), 2**23 - 1))
    assert recording.count_events() == {"3": 5}
