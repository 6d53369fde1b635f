"""What training makes of a large vocabulary, over several sittings."""

import numpy as np

from velle_device.control.cues import CALIBRATIONS, make_cues
from velle_host.metrics.confusions import advise_on, confused_pairs
from velle_host.recordings.recording import Event, Recording
from velle_host.training.folds import caution, make_folds
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare

OPTIONS = TrainOptions(decoder="tfr-cnn")


def sitting(name, labels):
    events = tuple(Event(3.0 * number, 3.0, label) for number, label in enumerate(labels))
    samples_uv = np.random.default_rng(list(name.encode())).normal(0, 10, (2, 3 * 128 * len(labels)))
    return Recording(name, samples_uv, 128, ("a", "b"), events)


def cued(n_each, labels=(), seed=0):
    return [cue.label for cue in make_cues(CALIBRATIONS["alphabet"], n_each, labels, seed)]


def test_sittings_add_up_and_a_replaced_word_is_left_out(caplog):
    sittings = [sitting("3.bdf", cued(4, ["b:balloon"])), sitting("1.bdf", cued(2)), sitting("2.bdf", cued(2, seed=1))]
    runs, plan = prepare(sittings, OPTIONS)
    assert (plan.task.events["a:alfa"], plan.task.events["b:balloon"], len(plan.task.commands)) == ("a", "b", 33)
    assert "b:bravo (now b:balloon)" in caplog.text
    assert sum(trial.label == plan.task.commands.index("b") for run in runs for trial in run.trials) == 4


def test_only_words_in_blocks_are_said_to_be_in_no_mixed_order():
    def doubt(*orders):
        runs, plan = prepare([sitting(f"{number}.bdf", order) for number, order in enumerate(orders)], OPTIONS)
        return caution(runs, make_folds(runs, plan.task), plan.task)

    rng, words = np.random.default_rng(0), [f"word {number}" for number in range(30)]
    assert doubt(*(rng.permutation(words * 3).tolist() for _ in range(2))) == ""
    assert "mixed order" in doubt(np.repeat(words[:3], 8).tolist(), np.repeat(words[:3], 8).tolist())


def test_words_that_get_confused_are_named_and_chance_names_none():
    confusion = 10 * np.eye(6, dtype=int)
    confusion[1, [1, 4]], confusion[2, [2, 3]] = (4, 6), (9, 1)
    assert confused_pairs(confusion, "abcdef") == (("b", "e"),)
    assert "'b' with 'e'. Replace" in advise_on([("b", "e")])
    assert confused_pairs(np.full((6, 6), 2), "abcdef") == ()
