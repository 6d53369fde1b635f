"""Plain tables, and tables of events."""

import numpy as np
import pytest
from hypothesis import given

from tests.host.readers.test_saved_forms import EDITS, FORMS, damage
from tests.host.readers.texts import UNIX_S, N, arrival_s, gui, read, signal_uv, table, without_rows
from velle_host import read_recording
from velle_host.readers import hints
from velle_host.recordings.recording import Event
from velle_shared import VelleError

EEG = signal_uv(3)


def columns(header=True, delimiter=",", **named):
    rows = zip(*named.values(), strict=True)
    return "".join(delimiter.join(map(str, row)) + "\n" for row in ([named, *rows] if header else rows))


def test_a_label_column_gives_an_event_for_each_stretch(tmp_path):
    recording = read(tmp_path, table())
    assert recording.channels == ("C3", "Cz", "C4")
    assert recording.events[1::2] == (Event(0.6, 0.6, "été"), Event(1.8, 0.6, "left hand"))


@pytest.mark.parametrize("delimiter", [",", " ", "|"])
@pytest.mark.parametrize("header", [True, False])
def test_counters_times_and_accelerometers_are_not_eeg(tmp_path, header, delimiter):
    g = np.random.default_rng(0).normal(0, 0.3, (3, N)).round(3)
    marker = (np.arange(N) == 250) * 4
    text = columns(
        header, delimiter, pkt=np.arange(N) % 256, chin=EEG[0], jaw=EEG[1], neck=EEG[2],
        AccelX=g[0], acc_y=g[1], az=g[2], when=arrival_s(), Marker=marker,
    )  # fmt: skip
    recording = read(tmp_path, text)
    np.testing.assert_allclose(recording.samples_uv, EEG)
    assert (recording.rate_hz, recording.events) == (250, (Event(1, 0.004, "4"),))


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("t", np.round(np.arange(N) / 256, 3)),
        ("Time (ms)", np.arange(N) * 1000 / 256),
        ("timestamp", np.round((UNIX_S + np.arange(N) / 256) * 1e6).astype(int)),
        ("TimeStamp", np.datetime64("2024-01-05T10:00:00") + np.arange(N) * np.timedelta64(3906250, "ns")),
    ],
)
def test_the_rate_comes_from_times_in_any_unit(tmp_path, name, times):
    recording = read(tmp_path, table((name, "C3", "Cz", "C4", "label"), times=times))
    assert (recording.rate_hz, recording.breaks_s) == (256, ())


def test_the_rate_comes_from_a_line_above_the_header(tmp_path):
    assert read(tmp_path, "# Sampling rate: 128 Hz\n" + columns(C3=EEG[0])).rate_hz == 128


@pytest.mark.parametrize("times", [np.arange(N), np.full(N, "1.56E+12"), arrival_s(rate_hz=231)])
def test_a_rate_in_doubt_is_asked_for(tmp_path, times):
    with pytest.raises(VelleError, match="--rate"):
        read(tmp_path, table(times=times))
    recording = read(tmp_path, table(times=times), rate_hz=250)
    assert (recording.rate_hz, recording.breaks_s) == (250, ())


@pytest.mark.parametrize(("rate_hz", "mains_hz"), [(250, 50), (250, 60), (256, 50), (256, 60)])
def test_mains_hum_settles_the_rate_of_a_logger_that_drops_samples(tmp_path, rate_hz, mains_hz):
    hummed = signal_uv(1, 4000)[0] + 30 * np.sin(2 * np.pi * mains_hz * np.arange(4000) / rate_hz)
    assert read(tmp_path, columns(time=arrival_s(4000, 235), C3=hummed)).rate_hz == rate_hz


def test_missing_rows_are_a_gap_that_splits_no_event(tmp_path):
    recording = read(tmp_path, without_rows(table(), 200, 203, 1))
    assert recording.breaks_s == ((0.8, 0.812),)
    assert recording.events == read(tmp_path, table()).events


@pytest.mark.parametrize(
    ("suffix", "scale", "unit"),
    [("", 1e-6, None), (" (mV)", 1e-3, None), ("_V", 1e-6, None), (" [µV]", 1, "V"), ("", 1e-3, "mV")],
)
def test_every_unit_gives_microvolts(tmp_path, suffix, scale, unit):
    recording = read(
        tmp_path, table(("time", *(name + suffix for name in ("C3", "Cz", "C4")), "label"), scale), unit=unit
    )
    np.testing.assert_allclose(recording.samples_uv, EEG)
    assert recording.channels == ("C3", "Cz", "C4")


def test_a_unit_in_doubt_is_asked_for(tmp_path):
    for text in (table(scale=1e-3), columns(time=np.arange(N) / 250, C3=np.round(EEG[0] + 2e6))):
        with pytest.raises(VelleError, match="--unit"):
            read(tmp_path, text)


def test_zero_is_a_class_but_no_marker(tmp_path):
    text = columns(C3=EEG[0], label=np.arange(N) // 200 % 2, trigger=(np.arange(N) == 9) * 5.0)
    assert read(tmp_path, text, rate_hz=100).count_events() == {"0": 2, "1": 1}
    assert read(tmp_path, text, rate_hz=100, label_column="Trigger").count_events() == {"5": 1}
    with pytest.raises(VelleError, match="C3, label, trigger"):
        read(tmp_path, text, rate_hz=100, label_column="cue")


def test_a_trial_column_parts_two_trials_of_one_class(tmp_path):
    text = columns(trial=np.arange(N) // 200, C3=EEG[0], label=np.repeat(["left", "left", "right"], 200))
    assert read(tmp_path, text, rate_hz=100).count_events() == {"left": 2, "right": 1}


def test_a_title_of_numbers_as_wide_as_the_rows(tmp_path):
    assert read(tmp_path, "Subject 3,2024,250\n" + columns(t=np.arange(N) / 250, C3=EEG[0], C4=EEG[1])).channels == (
        "C3",
        "C4",
    )


def test_a_montage_names_the_pins(tmp_path):
    recording = read(tmp_path, gui(4, 4), montage=["c3", "_", "T3", "chin"])
    assert recording.channels == ("C3", "T7", "chin")
    np.testing.assert_allclose(recording.samples_uv, signal_uv(4)[[0, 2, 3]])
    with pytest.raises(VelleError, match="--montage"):
        read(tmp_path, gui(4, 4)).pick(["C3"])
    for montage, words in ((["C3", "C4"], "4 pins"), (["T3", "T7", "Cz", "Pz"], "twice")):
        with pytest.raises(VelleError, match=words):
            read(tmp_path, gui(4, 4), montage=montage)


EVENTS = "onset,duration,label\n0.25,0.5,left\n1.0,0.75,été\n2.0,0.25,left\n"


def read_with_events(folder, content, **flags):
    (folder / "cues.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(folder, gui(4), event_table=folder / "cues.csv", **flags).events


@pytest.mark.parametrize(
    "content",
    [
        *(form(EVENTS) for name, form in FORMS.items() if "cut" not in name),
        EVENTS + "2.2,0.1,le",
        EVENTS + "2.2,0",
        EVENTS.partition("\n")[2],
        "Description\tStart (ms)\tEnd (ms)\nleft\t250\t750\nété\t1000\t1750\nleft\t2000\t2250\n",
    ],
)
def test_a_table_of_events_in_any_form(tmp_path, content):
    assert read_with_events(tmp_path, content) == (
        Event(0.25, 0.5, "left"),
        Event(1, 0.75, "été"),
        Event(2, 0.25, "left"),
    )


def test_onsets_as_samples_or_as_unix_time(tmp_path):
    assert read_with_events(tmp_path, "sample,label\n250,go\n") == (Event(1, 0, "go"),)
    assert read_with_events(tmp_path, f"time,label\n{arrival_s()[0] + 1},go\n")[0].onset_s == pytest.approx(1, abs=1e-3)


def test_onsets_in_an_unnamed_unit_are_refused(tmp_path):
    with pytest.raises(VelleError, match="onset_ms"):
        read_with_events(tmp_path, "onset,label\n250,left\n1000,right\n")


def test_a_table_of_events_beside_the_recording_is_found(tmp_path):
    (tmp_path / "run_events.csv").write_text(EVENTS)
    assert read(tmp_path, gui(4), "run.txt").count_events() == {"left": 2, "été": 1}


@given(edits=EDITS)
def test_a_damaged_table_of_events_gives_events_or_a_message(tmp_path, edits):
    try:
        events = read_with_events(tmp_path, damage(EVENTS.encode(), [(at, size % 9, new) for at, size, new in edits]))
    except VelleError:
        return
    assert all(event.label and event.onset_s < N / 250 and 0 <= event.duration_s < np.inf for event in events)


def test_input_past_a_limit_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    for size, words in ((hints.MOST_FILE_BYTES + 1, "8 GB"), (hints.MOST_FILE_BYTES, "1,000,000,000")):
        with path.open("w") as file:
            file.write("C3,C4\n" + "1,2\n" * 100_000)
            file.truncate(size)
        with pytest.raises(VelleError, match=words):
            read_recording(path)
    with pytest.raises(VelleError, match="a row for each sample"):
        read(tmp_path, ("1.5," * 2000 + "1.5\n") * 8)
