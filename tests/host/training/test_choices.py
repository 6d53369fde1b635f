"""Selection of electrodes, the searches, and starting from an earlier bundle."""

import time
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import davies_bouldin_score

from tests.host.wearers import QUICK, cued, velle_here
from tests.support import assert_refused, succeeded, write_edf
from velle_host import evaluate, read_recording, train
from velle_host.training import search as searching
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_host.training.selection import davies_bouldin, select_electrodes
from velle_host.training.trainer import choose_and_fit
from velle_shared import VelleError, load_bundle

CAP = ("Fp1", "Fp2", "F3", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "P4", "O1", "O2")


@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_index_is_scikit_learns(n_classes):
    labels = np.arange(40) % n_classes
    features = np.random.default_rng(0).normal(labels[:, None, None] * np.arange(3), 1, (40, 2, 3))
    expected = [davies_bouldin_score(features[:, :, row], labels) for row in range(3)]
    assert davies_bouldin(features, labels) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("select", "expected"),
    [
        ("all", CAP),
        ("motor", ("FC3", "FC4", "C3", "Cz", "C4", "CP3")),
        ("c4+C3", ("C4", "C3")),
        ("best:2", ("FC4", "P4")),
        ("under:0.9", ("FC4", "P4")),
        ("under:0.0001", ("FC4", "P4")),
    ],
)
def test_each_strategy_keeps_its_electrodes(select, expected):
    recording = cued(1, sites={"a": "FC4", "b": "P4"}, electrodes=CAP, strength=5)
    assert select_electrodes(*prepare([recording], TrainOptions(select=select))).electrodes == expected


@pytest.mark.parametrize(("cap", "pins"), [(CAP, ("C3", "Cz")), (CAP[4:], CAP[4:])])
def test_a_large_cap_gives_up_its_pins_and_a_cytons_keeps_them(cap, pins):
    bundle = choose_and_fit(*prepare([cued(1, electrodes=cap)], TrainOptions(select="best:2", **QUICK)), 0).bundle
    assert (bundle.electrodes, bundle.pins) == (("C3", "Cz"), pins)


def test_the_best_8_of_64_real_electrodes_lie_over_the_motor_cortex(data):
    runs = [read_recording(data / f"physionet/S001/S001R{number}.edf") for number in ("04", "08")]
    selection = select_electrodes(*prepare(runs, TrainOptions(rest=("T0",), select="best:8")))
    assert len(selection.indices) == 64
    assert len(selection.electrodes) == 8
    assert {"C3", "C4"} <= set(selection.electrodes)


def test_the_window_search_fits_the_length_that_did_best():
    runs, plan = prepare(
        [cued(1, strength=0.7)], TrainOptions(events={"a": "a", "b": "b"}, window_s=(0.125, 2), **QUICK)
    )
    chosen = choose_and_fit(runs, plan, 0)
    assert chosen.candidates[0].merit > chosen.candidates[1].merit
    assert chosen.bundle.features.settings["window_steps"] == 8 * chosen.candidates[0].window_s
    assert {candidate.window_s for candidate in chosen.candidates} == {0.125, 2}


def test_the_search_starts_from_the_defaults_keeps_what_was_set_and_stops_in_time(monkeypatch):
    clock_s, tried = [0.0], []

    def measure(window_s, settings):
        clock_s[0] += 1
        tried.append(settings)
        return searching.Candidate(window_s, settings, -abs(np.log(settings["c"] / 3)))

    options = TrainOptions(decoder="csp-svm", cleaner="emd", settings={"filters": 3}, search_s=1)
    runs, plan = prepare([cued(1)], options)
    monkeypatch.setattr(searching, "_measurer", lambda runs, plan: measure)
    monkeypatch.setattr(time, "monotonic", lambda: clock_s[0])
    best = searching.search(runs, plan, 30.5)[0]
    assert len(tried) == 30
    assert tried[0] == {"filters": 3, "c": 0.3, "cutoff_hz": 30}
    assert {settings["filters"] for settings in tried} == {3}
    assert len({settings["cutoff_hz"] for settings in tried}) > 3
    assert 2 < best.settings["c"] < 4.5


def test_the_command_searches_and_the_bundle_has_what_it_found(tmp_path):
    command = ["train", write_edf(cued(1), tmp_path / "a.edf"), "--decoder", "riemann", "--cleaner", "none"]
    printed = succeeded(velle_here(*command, "--search", 3, "--set", "c=0.5", "-o", tmp_path / "m.velle"))
    n_bands = len(load_bundle(tmp_path / "m.velle").features.arrays["sections"])
    assert f"c=0.5, bands={n_bands}." in printed


def test_the_emd_cut_off_reaches_the_bundle():
    options = TrainOptions(decoder="csp-svm", cleaner="emd", channels=("C3",), settings={"cutoff_hz": "20"})
    assert choose_and_fit(*prepare([cued(1, "ab" * 4)], options), 0).bundle.cleaner.settings["cutoff_hz"] == 20


def test_the_svm_adapts_to_new_trials_while_filters_and_network_stay():
    swapped = {"a": "Cz", "b": "C3"}
    before = train(cued(1), decoder="csp-ann-svm", cleaner="none")
    after = train(cued(2, "ba" * 10, swapped), earlier=before, settings={"half_life_trials": 3})
    assert evaluate(before, cued(3, sites=swapped)).accuracy == 0
    assert evaluate(after, cued(3, sites=swapped)).accuracy == 1
    for name in ("filters", "ann_weights"):
        assert np.array_equal(before.features.arrays[name], after.features.arrays[name])
    with pytest.raises(VelleError, match="knows a, b, rest, and these recordings give a, c, rest"):
        train(cued(2, "ac" * 4), events={"a": "a", "c": "c"}, earlier=before)
    with pytest.raises(VelleError, match="all its electrodes"):
        train(cued(2), channels=("C3", "Cz"), earlier=before)


def test_an_earlier_bundle_gives_its_options_and_its_order_of_classes(bundle, unseen_run):
    earlier = replace(bundle, pins=("Fp1", *bundle.electrodes))
    options = TrainOptions(events={"right": "right", "left": "left"}, earlier=earlier)
    runs, plan = prepare([unseen_run.pick(unseen_run.channels[::-1])], options)
    assert (plan.task.classes, plan.pins, runs[0].recording.channels) == (
        bundle.task.classes,
        earlier.pins,
        bundle.electrodes,
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--select", "best:9"], "9 of 4"),
        (["--select", "nicest"], "best:8"),
        (["--select", "C3+O1"], "'O1'"),
        (["--window", "1,9"], "9 s does not fit"),
        (["--set", "speed=3"], "speed"),
        (["--set", "c"], "NAME=VALUE"),
        (["--set", "cutoff_hz=20"], "--cleaner emd"),
        (["--decoder", "csp-svm", "--set", "c=nan"], "wrong"),
        (["--decoder", "csp-svm", "--others", "b.edf"], "csp-svm can't learn from other people's"),
        (["--decoder", "csp-svm", "--from", "old.velle", "--channels", "C3,C4"], "can't start from"),
        (["--events-in", "R99", "a=b"], "'R99'"),
        (["--report", "a.edf"], "would be lost"),
        (["--report", "m.velle"], "would be lost"),
        (["--report", "nowhere/r.html"], "no folder"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(flags, words, tmp_path, monkeypatch, bundle_path):
    monkeypatch.chdir(tmp_path)
    write_edf(cued(1), tmp_path / "a.edf")
    write_edf(cued(2), tmp_path / "b.edf")
    (tmp_path / "old.velle").write_bytes(bundle_path.read_bytes())
    assert_refused(velle_here("train", "a.edf", *flags, "-o", "m.velle"), words)
    assert not (tmp_path / "m.velle").exists()
