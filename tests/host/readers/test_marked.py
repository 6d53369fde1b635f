"""Trials that a file rejects, and channels that it marks as bad."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy.io

from tests.support import succeeded, velle, write_edf
from velle_host import read_recording
from velle_host.cleaners.edf_output import make_edf
from velle_host.readers.mne_files import from_raw
from velle_host.recordings.recording import Event, Recording, find_bad_electrodes
from velle_host.recordings.trials import find_trials, lasting_breaks
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared.bundle import Task

CHANNELS = ("C3", "Cz", "C4")
EEG = np.random.default_rng(0).normal(0, 10, (3, 128 * 100))
HANDS = {"769": "left", "770": "right"}
STARTS = [Event(1 + 8 * trial, 7, "768") for trial in range(12)]
CUES = [Event(3 + 8 * trial, 1.25, str(769 + trial % 2)) for trial in range(12)]


def saved(tmp_path, events):
    return write_edf(Recording("", EEG, 128, CHANNELS, tuple(events)), tmp_path / "a.edf")


def missing_cues_s(recording, events=HANDS):
    trials = find_trials(recording, Task(events, (), (0, 4)))
    return sorted({cue.onset_s for cue in CUES} - {trial.start_s for trial in trials})


def raw_with_bads(*bads):
    raw = mne.io.RawArray(EEG * 1e-6, mne.create_info(list(CHANNELS), 128, "eeg"), verbose="error")
    raw.info["bads"] = list(bads)
    return raw.set_annotations(mne.Annotations([cue.onset_s for cue in CUES], 4, [cue.label for cue in CUES]))


@pytest.mark.parametrize("starts", [STARTS, [replace(start, duration_s=0) for start in STARTS], []])
@pytest.mark.parametrize(("onset_s", "duration_s"), [(9, 7), (9, 0), (8.95, 0), (11, 0), (11, 1.25), (15, 0)])
def test_a_rejection_anywhere_in_a_trial_leaves_out_that_trial_alone(tmp_path, starts, onset_s, duration_s):
    recording = read_recording(saved(tmp_path, [*starts, *CUES, Event(onset_s, duration_s, "1023")]))
    assert missing_cues_s(recording) == [11]
    assert (len(recording.rejected_s), recording.breaks_s) == (1, ())


@pytest.mark.parametrize("label", ["0x03FF", "Rejection of whole trial", "BAD_trial", "Stimulus/S1023"])
def test_a_rejection_under_another_name(tmp_path, label):
    assert missing_cues_s(read_recording(saved(tmp_path, [*STARTS, *CUES, Event(89, 0, label)]))) == [91]


def test_one_long_mark_rejects_each_trial_under_it(tmp_path):
    assert missing_cues_s(read_recording(saved(tmp_path, [*STARTS, *CUES, Event(9, 15, "1023")]))) == [11, 19]


def test_1023_among_other_trigger_codes_is_an_event(tmp_path):
    recording = read_recording(saved(tmp_path, [Event(1, 0, "1"), Event(2, 0, "1023")]))
    assert (recording.count_events(), recording.rejected_s) == ({"1": 1, "1023": 1}, ())


def test_a_rejected_trial_is_not_idle_time_either(tmp_path):
    recording = read_recording(saved(tmp_path, [*STARTS, *CUES, Event(9, 7, "1023")]))
    assert lasting_breaks(recording) == ((9, 17),)
    assert lasting_breaks(recording.crop(8, 50)) == ((1, 9),)


@pytest.mark.parametrize(("label", "missing_s"), [("bad-1", [11]), ("BadSegment", [11]), ("badge", [])])
def test_bad_annotations_as_people_spell_them(tmp_path, label, missing_s):
    assert missing_cues_s(read_recording(saved(tmp_path, [*CUES, Event(10, 6, label)]))) == missing_s


def test_a_rejection_holds_for_the_labels_of_another_file(tmp_path):
    path = saved(tmp_path, [*STARTS, *(replace(cue, label="783") for cue in CUES), Event(17, 7, "1023")])
    (tmp_path / "labels.txt").write_text("1\n2\n" * 6)
    recording = read_recording(path, event_table=tmp_path / "labels.txt")
    assert missing_cues_s(recording, {"1": "left", "2": "right"}) == [19]


@pytest.mark.parametrize(
    "table",
    ["onset,label\n{}\n11,1023\n", "onset,label,rejected\n{}\n11,770,True\n", "onset,label,status\n{}\n11,770,bad\n"],
)
def test_a_table_of_events_rejects_a_trial(tmp_path, table):
    (tmp_path / "t.csv").write_text(table.format("\n".join(f"{cue.onset_s},{cue.label}" for cue in CUES)))
    assert missing_cues_s(read_recording(saved(tmp_path, []), event_table=tmp_path / "t.csv")) == [11]


def test_training_leaves_out_what_is_marked_and_says_so(caplog):
    raw = raw_with_bads("Cz")
    raw.annotations.append([11, 18], [0, 6], ["1023", "BAD_muscle"])
    (run,), _ = prepare([from_raw(raw, "a")], TrainOptions(events=HANDS, decoder="csp-svm", cleaner="none"))
    assert (run.recording.channels, len(run.trials)) == (("C3", "C4"), 10)
    assert "Leaving out 2 of the trials in a" in caplog.text
    assert "Leaving out Cz (marked bad in a)" in caplog.text


def test_inspect_says_what_is_marked_and_left_out(tmp_path):
    raw = raw_with_bads("Cz", "C4").set_channel_types({"C4": "eog"})
    raw.annotations.append(11, 0, "1023")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    found = json.loads(succeeded(velle("inspect", tmp_path / "a_raw.fif", "--json")))
    assert (found["bad_channels"], found["faults"]) == (["Cz"], {"Cz": "marked bad"})
    assert (found["left_out"], found["n_rejected"], found["rejected_s"]) == ({"C4": "of type EOG"}, 1, [[11, 19]])
    text = succeeded(velle("inspect", tmp_path / "a_raw.fif"))
    assert "Left out (of type EOG): C4\nLeft out (trials that the file rejects): 1, at 11.0 s" in text


def test_bids_marks_a_channel_by_its_status_and_a_montage_keeps_the_mark(tmp_path):
    path = write_edf(Recording("", EEG, 128, ("ch1", "ch2", "ch3")), tmp_path / "sub-1_task-a_eeg.edf")
    rows = "name\ttype\tstatus\r\nch1\tMISC\tbad\r\nch2\tEEG\tBad\r\nch3\tEEG\tgood\r\n"
    (tmp_path / "sub-1_task-a_channels.tsv").write_text(rows)
    recording = read_recording(path, montage=["C3", "C4"])
    assert (find_bad_electrodes(recording), recording.left_out) == ({"C3": "marked bad"}, (("ch1", "of type MISC"),))


def test_eeglab_marks_a_channel_among_its_locations(tmp_path):
    places = np.rec.fromrecords([("C3", 0.0), ("Cz", 1.0), ("C4", 0.0)], names="labels,badchan")
    eeg = {"data": EEG, "srate": 128.0, "nbchan": 3, "pnts": EEG.shape[1], "trials": 1, "xmin": 0.0, "event": []}
    scipy.io.savemat(tmp_path / "a.set", {"EEG": {**eeg, "chanlocs": places}}, appendmat=False)
    assert read_recording(tmp_path / "a.set").marked_bad == ("Cz",)


def test_the_file_that_clean_writes_keeps_the_marks(tmp_path):
    recording = replace(from_raw(raw_with_bads("Cz"), "a"), rejected_s=((11, 19),))
    make_edf(recording, tmp_path / "b.edf").write(tmp_path / "b.edf")
    again = read_recording(tmp_path / "b.edf")
    assert (again.marked_bad, again.rejected_s, again.events) == (("Cz",), ((11, 19),), recording.events)
