import json
import socket
import sys

import pytest
from joblib.externals.loky import get_reusable_executor

from tests.host.wearers import cued, velle_here
from tests.support import assert_refused, succeeded, write_edf
from velle_host import compare, train
from velle_host.evaluation.comparison import fits as fitting
from velle_host.training.folds import people_of
from velle_shared import VelleError

RUNS = [cued(seed, "ab" * 4, strength=0.6) for seed in (1, 2, 3)]
METHODS = {"decoders": "csp-svm", "cleaners": "none", "windows_s": (0.5, 0.75)}


def confusions(comparison):
    return {row.window_s: row.result.confusion for row in comparison.rows}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return compare(RUNS, **METHODS, jobs=1, cache=tmp_path_factory.mktemp("folds"))


@pytest.fixture
def fits(monkeypatch):
    """Counts the folds that are fitted, and presses Ctrl-C at the one that `stop_at` names."""

    def counted(*args, real=fitting.fit_and_replay):
        counted.n += 1
        if counted.n == counted.stop_at:
            raise KeyboardInterrupt
        return real(*args)

    counted.n, counted.stop_at = 0, None
    monkeypatch.setattr(fitting, "fit_and_replay", counted)
    return counted


def test_a_row_has_the_score_that_train_prints(alone):
    scores = train(RUNS, decoder="csp-svm", cleaner="none", window_s=alone.rows[0].window_s).scores
    assert (alone.rows[0].result.accuracy, alone.rows[0].result.interval) == (scores.accuracy, scores.interval)
    assert alone.split == "recording"


def test_several_processes_give_the_same_table(alone, tmp_path):
    assert confusions(compare(RUNS, **METHODS, jobs=2, cache=tmp_path)) == confusions(alone)
    get_reusable_executor(reuse=True).shutdown()  # The workers would hold their memory for minutes.


def test_a_dask_cluster_gives_the_same_table(alone, tmp_path):
    distributed = pytest.importorskip("distributed")
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **where) as cluster:
        assert confusions(compare(RUNS, **METHODS, dask=cluster.scheduler_address, cache=tmp_path)) == confusions(alone)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) >= 6


def test_an_absent_scheduler_or_dask_is_told_with_its_cure(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(fitting, "_CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(VelleError, match="No Dask scheduler answers"):
            compare(RUNS, **METHODS, dask=address, cache=tmp_path)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(VelleError, match="pip install"):
            compare(RUNS, **METHODS, dask=address, cache=tmp_path)


def test_an_interrupted_comparison_does_only_what_is_left(alone, fits, tmp_path):
    fits.stop_at = 5
    with pytest.raises(KeyboardInterrupt):
        compare(RUNS, **METHODS, jobs=1, cache=tmp_path)
    next(tmp_path.iterdir()).write_bytes(b"cut off")
    assert confusions(compare(RUNS, **METHODS, jobs=1, cache=tmp_path)) == confusions(alone)
    assert fits.n == 5 + 2 + 1


def test_kept_folds_are_not_used_for_other_data_or_settings(fits, tmp_path):
    one = {**METHODS, "windows_s": [0.5], "jobs": 1, "cache": tmp_path, "folds": 2}
    compare(RUNS, **one)
    compare(RUNS, **one, settings={"c": 1})
    compare([*RUNS[:2], cued(4, "ab" * 4, name="run3")], **one)
    assert fits.n == 3 * 2


@pytest.mark.parametrize(
    ("names", "people"),
    [
        (["words/p01.edf", "words/p02.edf"], ["1", "2"]),
        (["S001R04.edf", "S001R08.edf", "S015R04.edf"], ["1", "1", "15"]),
        (["bids/sub-anna/ses-1/eeg/x.edf", "bids/sub-ben/ses-1/eeg/x.edf"], ["anna", "ben"]),
        (["p1/day1-run1_raw.fif", "p1/day2-run1_raw.fif"], None),
        (["p1/s1.edf", "p1/s2.edf"], None),
        (["run1.edf", "run2.edf"], None),
        (["cups1.edf", "cups2.edf"], None),
    ],
)
def test_people_are_told_from_the_files_names(names, people):
    assert people_of(names) == people


def test_people_are_held_out_whole_and_the_table_says_so(tmp_path):
    # The two people's rhythms lie the opposite way round, so only a model that had met a person could be right.
    sites = {1: {"a": "C3", "b": "C4"}, 2: {"a": "C4", "b": "C3"}}
    paths = [
        write_edf(cued(10 * person + run, "ab" * 2, sites[person]), tmp_path / f"p{person}-run{run}.edf")
        for run in (1, 2)
        for person in sites
    ]
    command = [
        "compare",
        *paths,
        "--decoders",
        "csp-svm,riemann",
        "--cleaners",
        "none",
        "--jobs",
        1,
        "--cache",
        tmp_path,
    ]
    lines = succeeded(velle_here(*command)).splitlines()
    assert "no better than chance" in lines[0]
    assert "2 folds by person" in lines[1]
    assert [line.split()[5] for line in lines[4:]] == ["0.0%"] * 2
    again = velle_here(*command, "--json")
    assert json.loads(succeeded(again))["split"] == "person"
    assert "4 of 4 fits were done before" in again.stderr
    assert_refused(velle_here(*command, "--decoders", "csp-smv"), "Did you mean 'csp-svm'")


def test_imagined_words_stay_near_chance(data, tmp_path):
    paths = sorted(data.glob("imagined-words/p0[1-6].edf"))
    comparison = compare(
        paths, channels=("F3", "F4", "T7", "T8"), decoders="riemann", cleaners="none", folds=2, jobs=1, cache=tmp_path
    )
    assert comparison.split == "person"
    assert comparison.rows[0].result.accuracy < 0.2
