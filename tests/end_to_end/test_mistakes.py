"""Each mistake gets one message, status 2, and no half-written output."""

import os
import shutil

import mne
import pytest

from tests.support import assert_refused, device, velle, write_edf


@pytest.fixture
def train(tmp_path):
    def run(*args):
        result = velle("train", *args, "-o", tmp_path / "out.velle")
        assert not [*tmp_path.glob("*.velle"), *tmp_path.glob(".*")]
        return result

    return run


def cut_off(source, path):
    path.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    return path


def test_a_missing_file(train, bundle_path):
    assert_refused(train("absent.edf"), "absent.edf")
    assert_refused(device("run", "--model", bundle_path, "--source", "file:absent.edf"), "absent.edf")


def test_a_cut_off_bdf(train, tmp_path, unseen_path, bundle_path):
    cut = cut_off(unseen_path, tmp_path / "cut.bdf")
    assert_refused(train(cut), "cut.bdf", "cut off")
    assert_refused(device("run", "--model", bundle_path, "--source", f"file:{cut}"), "cut.bdf", "cut off")


def test_a_cut_off_fif(train, tmp_path, unseen_path):
    mne.io.read_raw(unseen_path, verbose="error").save(tmp_path / "whole_raw.fif", verbose="error")
    assert_refused(train(cut_off(tmp_path / "whole_raw.fif", tmp_path / "cut_raw.fif")), "cut_raw.fif", "cut off")


def test_an_unknown_event_or_channel_lists_those_there_are(train, unseen_path):
    assert_refused(train(unseen_path, "--events", "T1=left,right"), "'T1'", "left, rest, right")
    assert_refused(train(unseen_path, "--channels", "C3,O9"), "'O9'", "FC3, FC4, C3")


def test_too_few_trials(train, tmp_path, unseen_run):
    assert_refused(train(write_edf(unseen_run.crop(0, 36), tmp_path / "short.edf")), "Too few trials", "short.edf")


def test_a_recording_given_twice(train, tmp_path, unseen_path):
    assert_refused(train(unseen_path, shutil.copy(unseen_path, tmp_path / "copy.bdf")), "same recording")


def test_a_damaged_bundle(tmp_path, bundle_path, unseen_path):
    cut = cut_off(bundle_path, tmp_path / "cut.velle")
    assert_refused(velle("evaluate", cut, unseen_path), "cut.velle", "damaged")
    assert_refused(device("run", "--model", cut, "--source", "synthetic"), "cut.velle", "damaged")
    assert_refused(velle("flash", cut, tmp_path / "card"), "cut.velle", "damaged")
    assert not (tmp_path / "card").exists()


def test_an_absent_board(bundle_path, tmp_path):
    assert_refused(device("run", "--model", bundle_path, "--source", f"cyton:{tmp_path}/tty"), "dongle")


def test_a_port_where_no_board_answers(bundle_path):
    master, slave = os.openpty()
    try:
        result = device("run", "--model", bundle_path, "--source", f"cyton:{os.ttyname(slave)}")
    finally:
        os.close(master)
        os.close(slave)
    assert_refused(result, "switched on")
