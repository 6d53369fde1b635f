"""Each trial and each person as CSV and JSON, and the plots as SVG."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest
from msgspec import structs
from scipy.stats import binomtest
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from tests.host.wearers import QUICK, cued, velle_here
from tests.support import assert_refused, succeeded, write_edf
from velle_host import compare, evaluate, train
from velle_host.evaluation.comparison.table import _lead
from velle_host.evaluation.reports.learning import learning_curves
from velle_shared import VelleError, save_bundle

CUES = "abba" * 2


def words_of(path):
    return [text.text for text in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("trained")


@pytest.fixture(scope="module")
def model(folder):
    runs = [cued(seed, CUES) for seed in (1, 2, 3)]
    return train(runs, **QUICK, window_s=0.5, report=folder / "page.html", plots=folder / "plots")


def test_train_writes_its_report_and_each_plot_of_it(model, folder):
    page = (folder / "page.html").read_text()
    assert model.scores.verdict[:20] in page
    assert len(list((folder / "plots").glob("*.svg"))) == page.count("<img")
    assert "Trials learned from" in words_of(folder / "plots/learning-curves.svg")


def test_the_step_and_the_turn_each_have_a_learning_curve(model):
    _, step, turn = learning_curves([(8, model.scores)], [3, 2, 1], [5, 4]).figure.axes
    assert list(step.lines[0].get_ydata()) == [3, 2, 1]
    assert (list(turn.lines[0].get_ydata()), "turn" in turn.get_title()) == ([5, 4], True)


def test_evaluate_gives_each_trial_and_each_person(model, tmp_path):
    # The second person's rhythms lie the opposite way round.
    runs = {"sub-anna": cued(4, CUES), "sub-ben": cued(5, CUES, {"a": "Cz", "b": "C3"})}
    paths = [write_edf(run, tmp_path / f"{name}.edf") for name, run in runs.items()]
    save_bundle(model, tmp_path / "m.velle")
    printed = succeeded(velle_here("evaluate", tmp_path / "m.velle", *paths, "--results", tmp_path / "out", "--json"))
    assert (tmp_path / "out/results.json").read_text() == printed
    trials, people = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("trials", "people"))
    assert list(trials.cue) == list(CUES * 2)
    assert list(trials.start_s) == [1.5 + 4.5 * number for number in range(8)] * 2
    assert confusion_matrix(trials.cue, trials.choice).tolist() == json.loads(printed)["confusion"]
    assert list(trials.p_a > trials.p_b) == list(trials.choice == "a")
    assert list(trials.p_a + trials.p_b) == pytest.approx([1] * 16, abs=1e-5)
    assert dict(zip(people.person, people.accuracy, strict=True)) == {"anna": 1, "ben": 0}
    assert people.interval_low[0] == pytest.approx(binomtest(8, 8).proportion_ci().low)
    assert people.kappa[1] == cohen_kappa_score(trials.cue[8:], trials.choice[8:])
    assert [one["choice"] for one in json.loads(printed)["trials"]] == list(trials.choice)


def test_compare_times_each_trial_in_its_whole_recording(tmp_path):
    runs = [cued(seed, CUES, strength=0.5, name="same") for seed in (1, 2)]
    methods = {"decoders": "csp-svm", "cleaners": "none", "windows_s": (0.5, 0.75)}
    table = compare(runs, **methods, jobs=1, cache=tmp_path / "cache", results=tmp_path)
    assert table.split == "stretch"
    trials = pd.read_csv(tmp_path / "trials.csv")
    for row in table.rows:
        own = trials[trials.window_s == row.window_s]
        assert list(own.start_s) == [1.5 + 4.5 * number for number in range(8)] * 2
        assert list(own.recording) == ["same"] * 8 + ["same (2)"] * 8
        assert list(own.fold) == sorted([1, 2, 3, 4] * 4)
        assert own.correct.mean() == row.result.accuracy == row.result.people[0].accuracy


def test_a_lone_commands_trials_are_found_or_not():
    model = train([cued(seed, "a" * 6) for seed in (1, 2, 3)], **QUICK, window_s=0.5)
    run = cued(4, "aaxaax")
    run = replace(run, events=tuple(replace(event, label=event.label.replace("x", "a")) for event in run.events))
    result = evaluate(model, run)
    found = [trial.choice == "a" for trial in result.trials]
    assert sum(found) == result.confusion[0][0] == result.people[0].n_right
    assert found == [True, True, False] * 2


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_users_text_is_no_formula_in_a_spreadsheet(model, tmp_path):
    odd = replace(model, task=structs.replace(model.task, events={"a": "=1+1", "b": "b;@x\x01"}))
    result = evaluate(odd, cued(4, CUES, name=" -2,\udcff"), results=tmp_path, plots=tmp_path)
    trials = pd.read_csv(tmp_path / "trials.csv")
    assert (set(trials.cue), set(trials.recording)) == ({"'=1+1", "b;'@x\x01"}, {"' -2,?"})
    assert result.trials[0].cue == json.loads((tmp_path / "results.json").read_text())["trials"][0]["cue"] == "=1+1"
    assert "=1+1" in words_of(tmp_path / "confusion-matrix.svg")


def test_an_output_that_would_be_lost_or_lose_a_file_is_refused_at_once(tmp_path):
    (tmp_path / "trials.csv").write_text("a recording")
    assert_refused(velle_here("compare", tmp_path / "trials.csv", "--results", tmp_path), "would be lost")
    assert_refused(velle_here("train", "x.edf", "-o", tmp_path / "m", "--plots", tmp_path / "m"), "file and a folder")
    with pytest.raises(VelleError, match="is a file"):
        train("absent.edf", plots=tmp_path / "trials.csv")


@pytest.mark.parametrize(
    ("n_close", "n_others", "words"),
    [(1, 1, "The other method's"), (2, 2, "Every other"), (1, 3, "one of the other 3 overlaps"), (2, 3, "2 of the")],
)
def test_the_verdict_counts_overlaps_in_plain_english(n_close, n_others, words):
    assert words in _lead(n_close, n_others)
