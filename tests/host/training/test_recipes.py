"""Each paper's whole method, and the settings of cleaners."""

import json

import numpy as np
import pytest
from scipy import linalg, signal

from tests.host.wearers import ELECTRODES, cued, velle_here
from tests.support import assert_refused, device, messages, succeeded, write_edf
from velle_device.core.model import Model
from velle_host.decoders.classical.csp import fit_csp
from velle_host.decoders.covariances import trial_covariances
from velle_host.training.fit import make_job
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_host.training.search import search
from velle_host.training.trainer import choose_and_fit
from velle_shared import load_bundle, save_bundle

# What each paper says: its band in hertz, its cleaner, its window in seconds and its decoder.
PAPERS = {
    "dmd-cnn-lstm": ((1, 50), "dmd-outlier", 2.375, "cnn-lstm-deep"),
    "dbi-cnn-lstm": ((1, 50), "ica", 1.5, "cnn-lstm-wide"),
    "holssa-ann-svm": ((1, 45), "holssa-orica", 2, "csp-ann-svm"),
    "emd-csp-svm": ((1, 128), "emd", 1, "csp-svm"),
    "dmd-tfr-cnn": ((2, 40), "none", 2.875, "tfr-cnn-deep"),
}
TWO = {"events": {"a": "a", "b": "b"}, "channels": ("C3", "Cz")}


@pytest.mark.parametrize("recipe", PAPERS)
def test_a_recipe_is_its_paper_s_chain_and_runs_on_the_device(recipe, tmp_path):
    options = TrainOptions(recipe=recipe, settings={"updates": 2} if "cnn" in recipe else {}, **TWO)
    chosen = choose_and_fit(*prepare([cued(1, "ab" * 4)], options), 0)
    bundle = chosen.bundle
    assert (bundle.signal.band_hz, bundle.cleaner.name, chosen.plan.window_s, bundle.decoder) == PAPERS[recipe]
    assert Model(bundle.model)._interpreter.get_input_details()[0]["dtype"] == np.int8
    save_bundle(bundle, tmp_path / "m.velle")
    run = write_edf(cued(2, "ab"), tmp_path / "run.edf")
    printed = succeeded(
        device("run", "--model", tmp_path / "m.velle", "--source", f"file:{run}", "--speed", 0, "--home", tmp_path)
    )
    assert "listening" in [line["state"] for line in messages(printed, "state")]


def test_emd_s_recipe_leaves_the_mains_and_all_above_45_hz_to_emd():
    job, sections, _ = make_job(*prepare([cued(1)], TrainOptions(recipe="emd-csp-svm", cleaner="none")))
    assert np.abs(signal.sosfreqz(sections, [10, 50, 60], fs=256)[1]) == pytest.approx(1, abs=0.01)
    assert np.abs(signal.sosfreqz(trial_covariances(job).sections[0], [3, 46], fs=256)[1]) == pytest.approx(
        [0, 1], abs=0.03
    )


def test_emd_s_recipe_takes_hum_out_without_spilling_it_into_the_rhythms():
    humming = cued(1, "ab" * 4, electrodes=("C3", "Cz"))
    humming.samples_uv[:] += 200 * np.sin(2 * np.pi * 50 * np.arange(humming.samples_uv.shape[1]) / 128)
    cleaned_uv = make_job(*prepare([humming], TrainOptions(recipe="emd-csp-svm", **TWO)))[0].runs[0].samples_uv
    _, power_uv2 = signal.welch(cleaned_uv[:, 512:], 256)
    assert power_uv2[:, 48:53].sum(axis=1).max() < 0.01 * 200**2 / 2
    # The noise has 100 / 64 squared microvolts in each hertz.
    assert power_uv2[:, 15:30].mean() < 2 * 100 / 64


def test_csp_by_trace_has_the_paper_s_one_filter():
    job = make_job(*prepare([cued(1)], TrainOptions(events=TWO["events"], recipe="emd-csp-svm", cleaner="none")))[0]
    found = trial_covariances(job)
    normal = found.matrices_uv2[:, 0] / np.trace(found.matrices_uv2[:, 0], axis1=1, axis2=2)[:, None, None]
    first, second = (normal[found.labels == label].mean(axis=0) for label in (0, 1))
    shares, vectors = linalg.eigh(first, first + second)
    expected = vectors[:, np.abs(shares - 0.5).argmax()]
    (row,) = fit_csp(job, 1, by_trace=True)[0].arrays["filters"]
    assert abs(row @ expected) / np.linalg.norm(row) / np.linalg.norm(expected) > 0.999


def test_a_recipe_for_the_motor_cortex_keeps_numbered_pins():
    numbered = cued(1, sites={}, electrodes=("ch1", "ch2"))
    assert prepare([numbered], TrainOptions(recipe="holssa-ann-svm"))[1].strategy.named == ()
    assert prepare([cued(1)], TrainOptions(recipe="holssa-ann-svm"))[1].strategy.named == ELECTRODES


def test_train_says_what_the_recipe_was_and_a_later_training_keeps_its_chain(tmp_path):
    old, new = (write_edf(cued(seed, "ab" * 4), tmp_path / f"{seed}.edf") for seed in (1, 2))
    flags = ("--recipe", "holssa-ann-svm", "--cleaner", "dmd", "--set", "rank=3", "--channels", "C3,Cz")
    printed = succeeded(velle_here("train", old, *flags, "-o", tmp_path / "old.velle"))
    assert "Recipe holssa-ann-svm: 1 to 45 Hz, cleaner dmd, electrodes motor" in printed
    earlier = load_bundle(tmp_path / "old.velle")
    plan = prepare([cued(2)], TrainOptions(earlier=earlier))[1]
    assert (plan.signal, plan.cleaner_settings) == (earlier.signal, {"rank": 3})
    again = ("train", new, "--recipe", "holssa-ann-svm", "-o", tmp_path / "new.velle")
    assert_refused(velle_here(*again, "--from", tmp_path / "old.velle"), "--recipe or --from")
    assert_refused(velle_here(*again, "--decoder", "riemann"), "csp-ann-svm")


def test_compare_has_rows_for_recipes_ablations_and_each_value_of_a_setting(tmp_path):
    run = write_edf(cued(1, "ab" * 4), tmp_path / "a.edf")
    command = ("compare", run, "--channels", "C3,Cz", "--folds", 2, "--jobs", 1, "--cache", tmp_path / "folds")
    flags = ("--recipes", "emd-csp-svm", "--ablate", "--vary", "cutoff_hz=35,40")
    rows = json.loads(succeeded(velle_here(*command, *flags, "--json")))["rows"]
    assert sorted((row["recipe"], row["cleaner"], row["settings"].get("cutoff_hz", 0)) for row in rows) == [
        ("emd-csp-svm", "emd", 35),
        ("emd-csp-svm", "emd", 40),
        ("emd-csp-svm", "none", 0),
    ]
    assert all(row["result"]["accuracy"] > 0.8 for row in rows)
    header = succeeded(velle_here(*command, *flags)).splitlines()[3].split()
    assert (header[0], header[-1]) == ("Recipe", "Settings")
    assert_refused(velle_here(*command, "--recipes", "emd-csp"), "emd-csp-svm")
    assert_refused(velle_here(*command, "--decoders", "riemann", "--vary", "speed=1,2"), "'speed'", "rank")
    assert_refused(velle_here(*command, "--decoders", "riemann", "--vary", "rank=8,0"), ">= 1")
    assert_refused(velle_here(*command, "--ablate"), "--recipes")


def test_a_name_that_both_have_is_the_decoder_s_unless_it_says_cleaner():
    options = TrainOptions(decoder="tfr-cnn", cleaner="dmd", settings={"rank": 9, "cleaner.rank": 5})
    job, _, cleaner = make_job(*prepare([cued(1)], options))
    assert (job.settings, cleaner.settings["rank"]) == ({"rank": 9}, 5)


def test_the_rank_is_searched_and_reaches_the_bundle(monkeypatch):
    options = TrainOptions(decoder="csp-svm", settings={"filters": 2, "c": 1}, search_s=1, **TWO)
    runs, plan = prepare([cued(1)], options)
    clock_s = iter(range(1000))
    monkeypatch.setattr("velle_host.training.search.time", type("Clock", (), {"monotonic": lambda: next(clock_s)}))
    ranks = [candidate.settings["rank"] for candidate in search(runs, plan, 8)]
    assert 16 in ranks
    assert len(set(ranks)) > 1
    chosen = choose_and_fit(runs, plan, 8)
    assert chosen.bundle.cleaner.settings["rank"] == chosen.candidates[0].settings["rank"]


def test_clean_takes_the_cleaner_s_settings(tmp_path):
    command = ("clean", write_edf(cued(1, "ab"), tmp_path / "a.edf"), "-o", tmp_path / "b.edf", "--cleaner", "emd")
    shares = [
        json.loads(succeeded(velle_here(*command, "--set", f"cutoff_hz={hz}", "--json")))["removed_share"]
        for hz in (10, 40)
    ]
    assert shares[0] > 2 * shares[1]
    assert_refused(velle_here(*command, "--set", "rank=4"), "'rank'", "cutoff_hz")
