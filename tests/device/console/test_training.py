"""Which recordings are offered, and what becomes of a model that is trained from them."""

import asyncio

import pytest
from msgspec import structs
from scipy.stats import binomtest

from tests.support import write_edf
from velle_device.console import training
from velle_device.console.recordings import list_recordings
from velle_device.console.training import Rating, Trainer
from velle_device.storage.models import ModelStore
from velle_host.metrics.forced_choice import cross_validated, verdict
from velle_host.simulation.wearer import simulate_run
from velle_shared.bundle import Scores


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


def test_a_model_that_is_no_better_than_chance_is_installed_only_on_request(home, bundle, bundle_path, monkeypatch):
    async def train_badly(paths, decoder):
        return bundle_path.read_bytes(), structs.replace(bundle.scores, interval=(0.4, 0.8), chance=0.5)

    monkeypatch.setattr(training, "_run_trainer", train_badly)
    trainer = trained(home, "a.bdf")
    assert (trainer.latest.stage, ModelStore(home).installed()) == ("held", [])
    asyncio.run(trainer.install_anyway())
    assert [model.name for model in ModelStore(home).installed()] == ["a.velle"]


def scores_of(n_right, n_trials, task):
    test = binomtest(n_right, n_trials, alternative="greater")
    interval = tuple(binomtest(n_right, n_trials).proportion_ci())
    words = verdict(n_right / n_trials, interval, n_trials, 0.5)
    return cross_validated(Scores(n_right / n_trials, interval, n_trials, 0.5, test.pvalue, words), task)


@pytest.mark.parametrize(("n_right", "grade"), [(50, "chance"), (62, "chance"), (66, "weak"), (80, "good")])
def test_the_console_grades_a_model_as_the_trainer_does(bundle, n_right, grade):
    assert Rating.of(scores_of(n_right, 100, bundle.task)).grade == grade


def test_a_lead_that_luck_can_give_across_folds_is_held_back(home, bundle, bundle_path, monkeypatch):
    narrow = scores_of(28, 40, bundle.task)
    assert narrow.interval[0] > narrow.chance

    async def train_luckily(paths, decoder):
        return bundle_path.read_bytes(), narrow

    monkeypatch.setattr(training, "_run_trainer", train_luckily)
    assert (trained(home, "a.bdf").latest.stage, ModelStore(home).installed()) == ("held", [])
