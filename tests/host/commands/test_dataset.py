"""`velle dataset`, on a cache that is filled beforehand. No test here reaches the network."""

import json
import shlex

import pooch
import pytest
import requests

from tests.host.wearers import velle_here
from tests.support import assert_refused, succeeded


@pytest.fixture(autouse=True)
def _no_network(monkeypatch, tmp_path):
    def fetch(*args, **options):
        raise requests.ConnectionError

    monkeypatch.setattr(pooch.Pooch, "fetch", fetch)
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))


def fill(folder, *names):
    paths = [folder / "MNE-eegbci-data/files/eegmmidb/1.0.0" / name[:4] / f"{name}.edf" for name in names]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return paths


def test_the_paths_are_printed_and_the_suggested_command_trains(data, tmp_path, monkeypatch):
    paths = fill(tmp_path / "my data", "S001R04", "S001R08", "S001R12")
    for path in paths:
        path.write_bytes((data / "physionet/S001" / path.name).read_bytes())
    result = velle_here("dataset", "physionet", "--folder", tmp_path / "my data")
    assert succeeded(result).splitlines() == list(map(str, paths))
    monkeypatch.chdir(tmp_path)
    command = shlex.split(result.stderr.partition("Try: velle ")[2])
    assert "45 trials" in succeeded(velle_here(*command, "--decoder", "csp-svm", "--cleaner", "none"))


def test_mnes_own_folder_ranges_and_the_other_kind_of_run(tmp_path, monkeypatch):
    paths = fill(tmp_path, "S002R06", "S003R06")
    monkeypatch.setenv("MNE_DATASETS_EEGBCI_PATH", str(tmp_path))
    result = velle_here("dataset", "physionet", "--people", "2-3", "--runs", 6, "--json")
    assert json.loads(succeeded(result)) == {"files": list(map(str, paths))}
    assert "T1=fists,T2=feet" in result.stderr


def test_no_network_and_no_such_person(tmp_path):
    result = velle_here("dataset", "physionet", "--folder", tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert "Check the network" in result.stderr
    assert_refused(velle_here("dataset", "physionet", "--people", 110), "1 to 109")
