"""Other programs' tables of events, and files of labels with no times."""

import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import savemat

from velle_host import read_recording
from velle_host.cleaners.edf_output import make_edf
from velle_host.recordings.recording import Event, Recording
from velle_shared import VelleError

EEG = np.random.default_rng(0).normal(0, 10, (2, 3000))
# An hour ahead of UTC, in which it is second 1,700,000,000.
LOCAL_START = datetime(2023, 11, 14, 23, 13, 20, tzinfo=UTC)
HANDS = (Event(2, 4, "left"), Event(10.5, 4, "right"))


def with_table(tmp_path, content, cues=(), name="t.csv"):
    events = tuple(Event(3 + 5 * at, 1.25, cue) for at, cue in enumerate(cues))
    path = tmp_path / "a.edf"
    make_edf(Recording("", EEG, 100, ("C3", "C4"), events, started=LOCAL_START), path).write(path)
    if isinstance(content, dict):
        savemat(tmp_path / (name := "t.mat"), content)
    else:
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(path, event_table=tmp_path / name)


@pytest.mark.parametrize(
    "table",
    [
        "latency,duration,type,marker_value,key,timestamp,marker_id\n2,4,left,1,-1,1,1\n10.5,4,right,2,-1,9,2\n",
        "latency,duration,type\n2,4,left\n10.5,4,right\n",
        "number\ttype\tlatency\tduration\n1\tleft\t200\t400\n2\tright\t1050\t400\n",
        "latency_ms,duration_ms,type\n2000,4000,left\n10500,4000,right\n",
        "sample,duration,label\n200,4,left\n1050,4,right\n",
        "sample,end,label\n200,600,left\n1050,1450,right\n",
        "position,duration,channel,type,name\n200,400,-1,769,left\n1050,400,-1,770,right\n",
        "name,type,duration,position\nleft,769,400,200\nright,770,400,1050\n",
        "timestamp,duration,label\n1700000002,4,left\n1700000010.5,4,right\n",
        "timestamp,duration,label\n1700000002000,4,left\n1700000010500,4,right\n",
        "time,duration,label\n2023-11-15T03:43:22+05:30,4,left\n2023-11-15T03:43:30.5+05:30,4,right\n",
        "time,duration,label\n2023-11-15 04:43:22,4,left\n2023-11-15 04:43:30.5,4,right\n",
        "start,end,label\n23:13:22,23:13:26,left\n23:13:30.5,23:13:34.5,right\n",
    ],
    ids=range(13),
)
def test_times_in_any_unit_and_zone_fall_in_the_same_place(tmp_path, table):
    assert with_table(tmp_path, table).events == HANDS


def test_a_change_of_time_zone_is_reported(tmp_path):
    assert "-1 h" in with_table(tmp_path, "timestamp,label\n1700000002,left\n").guesses[0]


def test_another_session_s_times_are_refused(tmp_path):
    with pytest.raises(VelleError, match="outside"):
        with_table(tmp_path, "timestamp,label\n1700000402,left\n")


def test_sigviewer_s_code_stands_in_for_a_missing_name_and_rejects_a_trial(tmp_path):
    rows = "position,duration,channel,type,name\n200,1,-1,769,\n900,1,-1,770,\n900,1,-1,1023,Rejection of whole trial\n"
    recording = with_table(tmp_path, rows)
    assert (recording.events, recording.rejected_s) == ((Event(2, 0.01, "769"), Event(9, 0.01, "770")), ((9, 23),))


@pytest.mark.parametrize(
    ("start", "table"),
    [
        (struct.pack("<184sH70x", b"GDF 2.22", 1), struct.pack("<BHxf", 3, 2, 200)),
        (struct.pack("<184sq64x", b"GDF 1.25", 256), struct.pack("<BHxI", 3, 200, 2)),
    ],
    ids=["2", "1"],
)
def test_sigviewer_s_evt(tmp_path, start, table):
    content = start + table + struct.pack("<2I4H2I", 401, 2101, 769, 770, 0, 0, 800, 800)
    assert with_table(tmp_path, content, name="t.evt").events == (Event(2, 4, "769"), Event(10.5, 4, "770"))
    with pytest.raises(VelleError, match="cut off"):
        with_table(tmp_path, content[:-3], name="t.evt")


@pytest.mark.parametrize(
    "labels",
    [
        {"classlabel": np.array([[2], [1], [1], [2]], np.uint8)},
        {"true_y": [2.0, 1.0, 1.0, 2.0], "test_idx": [3, 4]},
        {"answers": [2, 1, 1, 2]},
        "2\n1\n1\n2",
        "classlabel\r\n2\r\n1\r\n1\r\n2\r\n\r\n",
        "  2.0000000e+00\n  1.0000000e+00\n  1.0000000e+00\n  2.0000000e+00\n",
        "2 1 1 2\n",
    ],
    ids=range(7),
)
@pytest.mark.parametrize("cues", [["783"] * 4, ["770", "769", "783", "783"]], ids=["unknown", "mixed"])
def test_labels_with_no_times_go_to_the_cues_in_order(tmp_path, labels, cues):
    recording = with_table(tmp_path, labels, ["768", *cues])
    assert recording.events == tuple(Event(8 + 5 * at, 1.25, label) for at, label in enumerate("2112"))


def test_a_label_for_each_sample_gives_its_stretches(tmp_path):
    labels = np.repeat([np.nan, -1, np.nan, 1, np.nan], [2000, 4000, 4500, 4000, 15500])
    assert with_table(tmp_path, {"true_y": labels}).events == (Event(2, 4, "-1"), Event(10.5, 4, "1"))


@pytest.mark.parametrize(
    ("content", "cues", "words"),
    [
        ({"classlabel": [1, 2, 1]}, ["783"] * 4, "3 labels and no times, and .* has 4 cues"),
        ({"classlabel": [1, 2, 2]}, ["769", "770", "769"], "differ from the classes"),
        ({"a": [1, 2], "b": [1, 2]}, ["783"] * 2, "no vector of labels. It holds: a, b"),
        ("position,duration,channel,type,name\n", [], "no event with a label"),
        (b"PK\3\4\1\2 a workbook", [], "not text"),
    ],
    ids=range(5),
)
def test_the_wrong_file_is_refused_with_the_cause(tmp_path, content, cues, words):
    with pytest.raises(VelleError, match=words):
        with_table(tmp_path, content, cues)
