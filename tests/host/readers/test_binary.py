"""EDF, BDF, XDF, BIDS and the formats that MNE reads."""

import struct
import tracemalloc

import edfio
import mne
import numpy as np
import pybv
import pytest
import scipy.io
from hypothesis import given, settings

from tests.host.readers.test_saved_forms import EDITS, damage
from tests.host.readers.texts import read
from tests.support import device, messages, succeeded
from velle_device.core.model import open_pipeline
from velle_device.sources.replay import EdfFile
from velle_device.storage.bdf import BdfWriter
from velle_host import read_recording
from velle_host.readers.folders import find_recordings
from velle_host.recordings.recording import Event
from velle_shared import VelleError

EEG = np.random.default_rng(0).normal(0, 20, (2, 1000))


def write(path, unit="uV", scale=1.0, notes=(), extra=()):
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    labels = ("EEG C3-REF", "T3..")
    signals = [
        signal(row * scale, 100, label=name, physical_dimension=unit) for row, name in zip(EEG, labels, strict=True)
    ]
    signals += [signal(row, len(row) / 10, label=name, physical_dimension=unit) for name, unit, row in extra]
    kind(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(path)
    return path


def read_on_both(path):
    """The host's recording, once the device is seen to replay exactly the same."""
    recording, source = read_recording(path), EdfFile(path, speed=0)
    replayed = np.hstack(play(source))
    np.testing.assert_array_equal(replayed, recording.samples_uv)
    assert (source.channels, source.rate_hz) == (recording.channels, recording.rate_hz)
    return recording


def play(source):
    blocks = []
    while (block := source.read()) is not None:
        blocks.append(block)
    source.close()
    return blocks


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_samples_and_events_are_those_that_mne_reads(tmp_path, suffix):
    path = write(tmp_path / f"a{suffix}", notes=[(1.5, 2, "été"), (7, None, "T1")])
    recording = read_on_both(path)
    np.testing.assert_allclose(recording.samples_uv, mne.io.read_raw(path, verbose="error").get_data() * 1e6, atol=1e-9)
    assert recording.channels == ("C3", "T7")
    assert recording.events == (Event(1.5, 2, "été"), Event(7, 0, "T1"))


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        *((spelling, 1) for spelling in (b"UV", b"\xb5V", "μV".encode(), b"\x83\xcaV", b"", b"a.u.", b"V")),
        *((spelling, 1e-6) for spelling in (b"V", b"Volt", b"", b"uV")),
        (b"mv", 1e-3),
        (b"", 1e-3),
    ],
)
def test_odd_missing_and_impossible_units(tmp_path, unit, scale):
    content = write(tmp_path / "a.bdf", "unit", scale).read_bytes().replace(b"unit    ", unit.ljust(8))
    (tmp_path / "a.bdf").write_bytes(content)
    np.testing.assert_allclose(read_on_both(tmp_path / "a.bdf").samples_uv, EEG, atol=1e-3)


def test_other_signals_are_not_eeg_and_a_trigger_gives_events(tmp_path):
    fast, trigger = np.sin(np.arange(2000)), (np.arange(1000) // 100 == 3) * 5.0
    others = [("Accel X", "uV", fast), ("sens 7", "g", fast), ("ECG", "mV", fast), ("Status", "", trigger)]
    for suffix in (".edf", ".bdf"):
        recording = read_on_both(write(tmp_path / f"a{suffix}", extra=others))
        assert (recording.channels, recording.rate_hz, recording.events) == (("C3", "T7"), 100, (Event(3, 1, "5"),))


def test_the_recorder_s_gaps_are_lost_samples_again(tmp_path):
    recording = read_on_both(write(tmp_path / "a.bdf", notes=[(2.5, 0.07, "BAD gap"), (6, 1, "BAD_blink")]))
    assert np.flatnonzero(np.isnan(recording.samples_uv[0])).tolist() == list(range(250, 257))
    np.testing.assert_allclose(recording.breaks_s, [(2.5, 2.57), (6, 7)])
    assert [mark.label for mark in recording.marks] == ["BAD gap", "BAD_blink"]


def test_the_device_prints_the_commands_that_were_scored_despite_a_gap(tmp_path, bundle, bundle_path, unseen_run):
    samples_uv = unseen_run.samples_uv.copy()
    samples_uv[:, 5000:5100] = np.nan
    writer = BdfWriter(tmp_path / "a.bdf", unseen_run.channels, unseen_run.rate_hz)
    writer.write(samples_uv)
    writer.close()
    recording = read_recording(tmp_path / "a.bdf")
    steps = open_pipeline(bundle, recording.rate_hz).push(recording.pick(bundle.electrodes).samples_uv)
    scored = [(step.command.t, step.command.label) for step in steps if step.command]
    printed = succeeded(device("run", "--model", bundle_path, "--source", f"file:{tmp_path}/a.bdf", "--speed", 0))
    assert scored
    assert [(line["t"], line["label"]) for line in messages(printed, "command")] == scored


def test_the_recorder_s_last_second_is_not_padded(tmp_path):
    writer = BdfWriter(tmp_path / "a.bdf", ["C3", "C4"], 100)
    writer.write(EEG[:, :950])
    writer.close()
    recording = read_on_both(tmp_path / "a.bdf")
    np.testing.assert_allclose(recording.samples_uv, EEG[:, :950], atol=0.012)
    assert recording.breaks_s == recording.marks == ()


def test_a_pause_between_records_is_a_join(tmp_path):
    content = write(tmp_path / "a.edf", notes=[(8, 1, "go")]).read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in (9, 8, 7):
        content = content.replace(b"+%d\x14\x14\0" % second, b"+1%d\x14\x14" % second, 1)
    content = content.replace(b"\x14\x14+8\x151\x14go\x14\0", b"\x14\x14\0+18\x14go\x14\0")
    recording = read(tmp_path, content, "a.edf")
    assert (recording.breaks_s, recording.events) == (((7, 7),), (Event(8, 0, "go"),))


@pytest.mark.parametrize(
    ("count", "n_cut", "seconds"), [(-1, 0, 10), (9, 0, 10), (0, 0, 10), (-1, 100, 9), (10, 100, 9)]
)
def test_the_file_of_a_killed_recorder_opens(tmp_path, count, n_cut, seconds):
    content = write(tmp_path / "a.bdf").read_bytes()
    (tmp_path / "a.bdf").write_bytes(content[:236] + b"%-8d" % count + content[244 : len(content) - n_cut])
    np.testing.assert_allclose(read_on_both(tmp_path / "a.bdf").samples_uv, EEG[:, : seconds * 100], atol=1e-3)


def test_the_device_replays_eight_hours_in_flat_memory(tmp_path):
    path = write(tmp_path / "long.bdf")
    content = path.read_bytes()
    path.write_bytes(content[:236] + b"28800   " + content[244:] + content[1024:] * 2879)
    tracemalloc.start()
    source, n_samples = EdfFile(path, speed=0), 0
    while (block := source.read()) is not None:
        n_samples += block.shape[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    source.close()
    assert n_samples == 8 * 3600 * 100
    assert peak < path.stat().st_size / 10


@settings(max_examples=80)
@given(edits=EDITS)
def test_a_damaged_edf_gives_a_recording_or_a_message(tmp_path_factory, edits):
    path = tmp_path_factory.getbasetemp() / "whole.edf"
    content = (path if path.exists() else write(path, notes=[(1, 2, "BAD gap")])).read_bytes()
    try:
        recording = read(path.parent, damage(content, [(at, len(new), new) for at, _, new in edits]), "a.edf")
    except VelleError:
        return
    assert recording.samples_uv.shape[0] == len(recording.channels) > 0


def test_a_fif_of_microvolts_saved_as_volts(tmp_path):
    raw = mne.io.RawArray(
        np.vstack([EEG, EEG]), mne.create_info(["C3", "C4", "AccX", "Timestamp"], 100, "eeg"), verbose="error"
    )
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    np.testing.assert_allclose(read_recording(tmp_path / "a_raw.fif").samples_uv, EEG, atol=1e-3)


def write_brainvision(folder, name):
    names = ["C3", "C4", "ECG", "Belt"]
    pybv.write_brainvision(
        data=np.vstack([EEG, EEG]) * 1e-6, sfreq=100, ch_names=names, fname_base=name, folder_out=folder,
        events=np.array([[200, 1]]),
    )  # fmt: skip


def test_brainvision_by_any_of_its_files(tmp_path):
    write_brainvision(tmp_path, "a")
    for suffix in (".vhdr", ".eeg"):
        recording = read_recording(tmp_path / f"a{suffix}")
        np.testing.assert_allclose(recording.samples_uv[:2], EEG, atol=1e-3)
        assert (recording.channels, recording.count_events()) == (("C3", "C4", "Belt"), {"Stimulus/S  1": 1})
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(VelleError, match=r"a\.eeg"):
        read_recording(tmp_path / "a.vhdr")


def test_an_eeglab_boundary_is_a_join_however_much_was_cut_out(tmp_path):
    events = np.rec.fromrecords([("boundary", 301.0, 500.0), ("go", 401.0, 0.0)], names="type,latency,duration")
    fields = {"data": EEG, "srate": 100.0, "nbchan": 2, "pnts": 1000, "trials": 1, "xmin": 0.0, "xmax": 9.99}
    scipy.io.savemat(
        tmp_path / "a.set", {**fields, "event": events, "chanlocs": np.rec.fromarrays([["C3", "C4"]], names="labels")}
    )
    recording = read_recording(tmp_path / "a.set")
    np.testing.assert_allclose(recording.samples_uv, EEG, atol=1e-3)
    assert (recording.breaks_s, recording.events) == (((3, 3),), (Event(4, 0, "go"),))


def gdf(counts):
    fixed = b"GDF 1.25" + b" " * 160 + b"2024010510000000" + struct.pack("<q44xqIII", 768, 10, 1, 1, 2)
    channels = b"EEG-C3".ljust(16) + b"EEG-C4".ljust(16) + b" " * 160 + b"uV".ljust(8) * 2
    channels += struct.pack(
        "<4d4q160x4i64x", *[-3276.7] * 2, *[3276.7] * 2, *[-32767] * 2, *[32767] * 2, 100, 100, 3, 3
    )
    records = counts.astype("<i2").reshape(2, 10, 100).swapaxes(0, 1).tobytes()
    return fixed + channels + records + struct.pack("<BH xIIH", 1, 100, 1, 201, 769)


def test_gdf(tmp_path):
    content = gdf(np.round(EEG * 10))
    recording = read(tmp_path, content, "a.gdf")
    np.testing.assert_allclose(recording.samples_uv, EEG, atol=0.051)
    assert (recording.channels, recording.count_events()) == (("C3", "C4"), {"769": 1})
    with pytest.raises(VelleError, match="cut off"):
        read(tmp_path, content[:3000], "a.gdf")


def test_a_bids_folder_gives_each_recording_with_its_tables(tmp_path):
    for person in ("01", "02"):
        folder = tmp_path / f"sub-{person}/ses-1/eeg"
        write_brainvision(folder, f"sub-{person}_ses-1_task-mi_eeg")
        rows = f"onset\tduration\ttrial_type\tvalue\n1.0\t4.0\tleft\t1\n6.0\tn/a\tn/a\t{person}0\n"
        (folder / f"sub-{person}_ses-1_task-mi_events.tsv").write_text(rows)
    (tmp_path / "task-mi_channels.tsv").write_text("name\ttype\nC3\tEEG\nC4\tEEG\nBelt\tRESP\n")
    write_brainvision(tmp_path / "derivatives/sub-01/eeg", "sub-01_task-mi_eeg")
    assert len(find_recordings(tmp_path)) == 2
    recording = read_recording(tmp_path / "sub-02")
    assert (recording.channels, recording.events) == (("C3", "C4"), (Event(1, 4, "left"), Event(6, 0, "020")))
    with pytest.raises(VelleError, match="2 recordings"):
        read_recording(tmp_path)


def xdf_stream(number, name, kind, rate_hz, times_s, rows, desc=""):
    def chunk(tag, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content

    def encode(row):
        return (
            b"".join(bytes([1, len(cell)]) + cell.encode() for cell in row) if is_text else row.astype("<f4").tobytes()
        )

    rows = [(row,) if isinstance(row, str) else row for row in rows]
    is_text = isinstance(rows[0][0], str)
    info = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(rows[0])}</channel_count>"
        f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>{'string' if is_text else 'float32'}</channel_format>"
        f"<desc>{desc}</desc></info>"
    )
    samples = b"".join(struct.pack("<Bd", 8, time_s) + encode(row) for time_s, row in zip(times_s, rows, strict=True))
    return chunk(2, info.encode()) + chunk(3, struct.pack("<BI", 4, len(rows)) + samples)


def test_xdf_with_markers_a_gap_and_a_second_stream(tmp_path):
    kept, times_s = np.r_[:400, 500:1000], 5000 + np.arange(1000) / 100
    desc = "".join(f"<channel><label>{name}</label><unit>volts</unit></channel>" for name in ("C3", "C4"))
    content = b"XDF:" + struct.pack("<BBH", 1, 9, 1) + b"<info/>"
    content += xdf_stream(1, "cues", "Markers", 0, [4000, 5002, 5007], ["early", "left", "right"])
    content += xdf_stream(2, "aux", "Accelerometer", 100, times_s, EEG.T)
    content += xdf_stream(3, "cap", "EEG", 100, times_s[kept], EEG.T[kept] * 1e-6, f"<channels>{desc}</channels>")
    recording = read(tmp_path, content, "a.xdf")
    np.testing.assert_allclose(recording.samples_uv[:, kept], EEG[:, kept], atol=1e-3)
    assert (recording.channels, recording.breaks_s) == (("C3", "C4"), ((4, 5),))
    assert [(round(event.onset_s, 6), event.label) for event in recording.events] == [(2, "left"), (7, "right")]
    with pytest.raises(VelleError, match="cut off"):
        read(tmp_path, content[:-100], "a.xdf")
    content += xdf_stream(4, "band", "EEG", 100, times_s, EEG.T)
    with pytest.raises(VelleError, match="--stream from: cap, band"):
        read(tmp_path, content, "a.xdf")
    assert read(tmp_path, content, "a.xdf", stream="band").channels == ("ch1", "ch2")
