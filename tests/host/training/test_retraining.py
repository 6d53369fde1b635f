"""Training sets the new model against the old on the same trials, and says which to keep."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.host.wearers import QUICK, cued, velle_here
from tests.support import succeeded, write_edf
from velle_host import read_recording, train
from velle_host.metrics.forced_choice import cross_validated, score_confusion
from velle_host.simulation.wearer import simulate_run
from velle_host.training.options import TrainOptions
from velle_host.training.retraining import judge
from velle_host.training.trainer import run_training
from velle_shared import VelleError, load_bundle, save_bundle
from velle_shared.bundle import Task

SWAPPED = {"a": "Cz", "b": "C3"}


@pytest.fixture(scope="module")
def old():
    return train(cued(1), decoder="csp-ann-svm", cleaner="none")


def against(old, *recordings, **options):
    return run_training(recordings, TrainOptions(**(QUICK | options)), against=old).bundle


def judged(old_right, new_right, trusted=True):
    right, wrong = int(sum(new_right)), len(new_right) - int(sum(new_right))
    confusion = np.array([[right // 2, wrong // 2], [wrong - wrong // 2, right - right // 2]])
    scores = cross_validated(score_confusion(confusion), Task({"a": "a", "b": "b"}))
    return judge(np.array(old_right, bool), np.array(new_right, bool), scores, trusted)


def test_the_advice_never_disagrees_with_its_interval_which_holds_the_true_difference():
    rng, kept, covered = np.random.default_rng(0), set(), []
    for _ in range(300):
        n_trials, (p_old, p_new) = int(np.exp(rng.uniform(2, 6))), rng.uniform(0.4, 1, 2)
        result = judged(rng.random(n_trials) < p_old, rng.random(n_trials) < p_new)
        low, high = map(int, re.search(r"difference (\S+) to (\S+) points", result.verdict).groups())
        assert (low / 100, high / 100) == result.interval
        assert low <= round(100 * (result.new_accuracy - result.old_accuracy)) <= high
        assert result.verdict.startswith("Keep the old") == (high < 0) == (result.keep == "old")
        assert result.verdict.startswith(("Flash the new", "The new model leads")) == (low > 0)
        assert not (result.flash and result.new_accuracy < result.old_accuracy)
        kept.add(result.keep)
        covered.append(low <= 100 * (p_new - p_old) <= high)
    assert kept == {"new", "old", "either", "unsure"}
    assert 0.93 < np.mean(covered) < 0.995


def test_80_against_68_on_a_few_trials_asks_for_more_and_says_how_many():
    old_right, new_right = [1] * 17 + [0] * 8, [0] + [1] * 20 + [0] * 4
    result = judged(old_right, new_right)
    assert (result.keep, result.flash, result.old_accuracy, result.new_accuracy) == ("unsure", True, 0.68, 0.8)
    asked = int(re.search(r"Record more: about (\d+) trials", result.verdict)[1])
    assert judged(old_right * -(-asked // 25), new_right * -(-asked // 25)).keep == "new"


def test_a_lead_is_not_enough_where_the_new_model_is_at_chance_or_the_cues_were_never_mixed():
    for result in (judged([0] * 40, [0, 1] * 20), judged([0, 1] * 20, [1] * 40, trusted=False)):
        assert result.interval[0] > 0
        assert (result.keep, result.flash) == ("unsure", False)


def test_only_trials_that_the_old_model_never_saw_are_compared(old):
    new = against(old, cued(1), cued(2, "ab" * 4))
    assert (new.scores.n_trials, new.retraining.n_trials) == (20, 8)
    assert against(old, replace(cued(1), name="renamed")).retraining.obstacle == "seen"


def test_the_old_model_keeps_its_own_electrodes_and_its_own_order_of_commands(old):
    result = against(old, cued(2, strength=6), events={"b": "b", "a": "a"}, channels=("C4", "CPz")).retraining
    assert (result.old_accuracy, result.keep, result.flash) == (1, "old", False)


def test_an_old_model_that_cannot_be_tested_is_said_to_be_so(old):
    without_c4 = cued(2).pick(("C3", "Cz", "CPz"))
    gone = against(old, without_c4).retraining
    assert (gone.obstacle, gone.keep, gone.old_accuracy) == ("electrodes", "new", None)
    assert "lacks C4" in gone.verdict
    other = against(old, cued(2, "ac" * 6)).retraining
    assert (other.obstacle, other.keep) == ("commands", "unsure")
    with pytest.raises(VelleError, match="give --channels C3,Cz,CPz"):
        train(without_c4, earlier=old)


def test_the_built_in_switch_is_compared_though_its_command_has_another_name():
    run = simulate_run(8, 1, cues=("clench",), trial_s=1)
    result = against(load_bundle("builtin:switch"), run, decoder="switch").retraining
    assert (result.n_trials, result.old_accuracy, result.new_accuracy, result.flash) == (8, 1, 1, True)


def test_the_built_in_hands_are_compared_but_never_on_the_people_that_they_were_made_from(data):
    hands = load_bundle("builtin:hands")
    assert against(hands, simulate_run(4, 1)).retraining.n_trials == 8
    known = read_recording(data / "physionet/S007/S007R04.edf").pick(hands.electrodes)
    assert against(hands, known, events={"T1": "left", "T2": "right"}).retraining.obstacle == "seen"


def test_the_command_says_to_flash_when_the_wearers_signal_has_moved(old, tmp_path):
    save_bundle(old, tmp_path / "old.velle")
    recording = write_edf(cued(2, sites=SWAPPED), tmp_path / "new.edf")
    flags = ["--against", tmp_path / "old.velle", "--decoder", "csp-svm", "--cleaner", "none"]
    printed = succeeded(velle_here("train", recording, *flags, "-o", tmp_path / "old.velle"))
    assert printed.splitlines()[1].startswith("Flash the new model: on the same 12 held-out trials")
    assert [path.name for path in tmp_path.glob("*.velle")] == ["old.velle"]


def test_from_gives_the_advice_in_json_and_in_the_bundle_and_spares_an_old_model_that_may_be_better(old, tmp_path):
    save_bundle(old, path := tmp_path / "me.velle")
    before, recording = path.read_bytes(), write_edf(cued(2), tmp_path / "new.edf")
    printed = json.loads(succeeded(velle_here("train", recording, "--from", path, "-o", path, "--json")))
    assert (printed["n_trials"], printed["retraining"]["n_trials"], printed["retraining"]["keep"]) == (12, 12, "unsure")
    assert load_bundle(path).retraining.verdict == printed["retraining"]["verdict"]
    assert (tmp_path / "me-old1.velle").read_bytes() == before
