"""Which recordings are offered, and what becomes of a model that is trained from them."""

import asyncio
from dataclasses import replace

import pytest
from scipy.stats import binomtest

from tests.support import write_edf
from velle_device.console import training
from velle_device.console.recordings import list_recordings
from velle_device.console.training import Rating, Trainer
from velle_device.storage.models import ModelStore
from velle_host.metrics.forced_choice import cross_validated, verdict
from velle_host.simulation.wearer import simulate_run
from velle_shared.bundle import Retraining, Scores, encode_bundle


@pytest.fixture
def home(tmp_path):
    folder = tmp_path / "recordings"
    folder.mkdir()
    for name, cues in {"a": ("left", "right"), "b-words": ("left", "right"), "c": ("clench",), "d": ()}.items():
        write_edf(simulate_run(1, seed=0, cues=cues), folder / f"{name}.bdf")
    (folder / "empty.bdf").touch()
    (folder / "cut.bdf").write_bytes((folder / "a.bdf").read_bytes()[:700])
    return tmp_path


def trained(home, *files):
    trainer = Trainer(home, lambda: None)
    asyncio.run(trainer.train(files))
    return trainer


def test_each_recording_with_trials_is_listed_with_its_decoder(home):
    assert {listed.file: (listed.trials, listed.decoder) for listed in list_recordings(home)} == {
        "a.bdf": ({"left": 1, "right": 1}, "cnn-lstm"),
        "b-words.bdf": ({"left": 1, "right": 1}, "tfr-cnn"),
        "c.bdf": ({"clench": 1}, "switch"),
    }


@pytest.mark.parametrize(
    ("files", "words"),
    [(["a.bdf", "c.bdf"], "one task"), (["../a.bdf"], "no recording"), (["a.bdf"], "Too few trials")],
)
def test_a_training_that_cannot_work_says_why(home, files, words):
    outcome = trained(home, *files).latest
    assert outcome.stage == "failed"
    assert words in outcome.message
    assert ModelStore(home).installed() == []


def giving(monkeypatch, bundle, **changes):
    """Makes every training end in this bundle. The list gets the model that each was set against."""
    rivals = []

    async def train(paths, decoder, in_use):
        rivals.append(in_use)
        return encode_bundle(replace(bundle, **changes))

    monkeypatch.setattr(training, "_run_trainer", train)
    return rivals


def test_a_model_that_is_no_better_than_chance_is_installed_only_on_request(home, bundle, monkeypatch):
    giving(monkeypatch, bundle, scores=scores_of(50, 100, bundle.task))
    trainer = trained(home, "a.bdf")
    assert (trainer.latest.stage, ModelStore(home).installed()) == ("held", [])
    asyncio.run(trainer.install_anyway())
    assert [model.name for model in ModelStore(home).installed()] == ["a.velle"]


def scores_of(n_right, n_trials, task):
    test = binomtest(n_right, n_trials, alternative="greater")
    interval = tuple(map(float, binomtest(n_right, n_trials).proportion_ci()))
    words = verdict(n_right / n_trials, interval, n_trials, 0.5)
    return cross_validated(Scores(n_right / n_trials, interval, n_trials, 0.5, float(test.pvalue), words), task)


@pytest.mark.parametrize(
    ("n_right", "grade"), [(50, "chance"), (59, "chance"), (62, "likely"), (66, "weak"), (80, "good")]
)
def test_the_console_grades_a_model_as_the_trainer_does(bundle, n_right, grade):
    assert Rating.of(scores_of(n_right, 100, bundle.task)).grade == grade


def test_a_lead_that_luck_can_give_across_folds_is_held_back(home, bundle, monkeypatch):
    narrow = scores_of(28, 40, bundle.task)
    assert narrow.interval[0] > narrow.chance
    giving(monkeypatch, bundle, scores=narrow)
    assert (trained(home, "a.bdf").latest.stage, ModelStore(home).installed()) == ("held", [])


@pytest.mark.parametrize(("keep", "flash"), [("new", True), ("unsure", True), ("unsure", False), ("old", False)])
def test_a_good_model_replaces_the_one_in_use_only_if_it_is_the_better_bet(home, bundle, monkeypatch, keep, flash):
    ModelStore(home).install_builtin("hands")
    giving(monkeypatch, bundle, retraining=Retraining(keep, flash, "words"))
    outcome = trained(home, "a.bdf").latest
    assert (outcome.stage, outcome.retraining.keep) == ("installed" if flash else "held", keep)
    assert ModelStore(home).installed()[0].name == ("a.velle" if flash else "builtin:hands")


def test_a_training_is_set_against_the_model_in_use_for_its_own_task(home, bundle, monkeypatch):
    store = ModelStore(home)
    hands, switch = (store.content(store.install_builtin(name)) for name in ("hands", "switch"))
    write_edf(simulate_run(1, seed=0, cues=("yes", "no")), home / "recordings" / "e.bdf")
    rivals = giving(monkeypatch, bundle, scores=scores_of(50, 100, bundle.task))
    for file in ("a.bdf", "c.bdf", "e.bdf"):
        trained(home, file)
    assert rivals == [hands, switch, None]
