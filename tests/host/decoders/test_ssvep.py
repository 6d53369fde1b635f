"""`builtin:flicker` and `ssvep`, on a simulated wearer."""

from dataclasses import replace

import numpy as np
import pytest

from velle_device.core.model import open_pipeline
from velle_host import evaluate, train
from velle_host.simulation.wearer import OCCIPUT, RATE_HZ, SimulatedWearer, simulate_run
from velle_shared import VelleError, load_bundle, save_bundle
from velle_shared.bundle.flicker import check_rates, on_electrodes, with_rates

RATES = ["13Hz", "17Hz", "21Hz"]


def commands_while(bundle, intent, electrodes=OCCIPUT):
    wearer, pipeline = SimulatedWearer(4, electrodes), open_pipeline(bundle, RATE_HZ)
    list(pipeline.push(wearer.read(15 * RATE_HZ)))
    wearer.intent = intent
    return {step.command.label for step in pipeline.push(wearer.read(10 * RATE_HZ)) if step.command}


@pytest.mark.parametrize("intent", [*RATES, "rest"])
def test_the_built_in_model_gives_the_rate_that_is_looked_at(intent):
    assert commands_while(load_bundle("builtin:flicker"), intent) == {intent} - {"rest"}


def test_it_takes_other_rates_and_fewer_electrodes():
    worn = ("O2", "Oz", "O1", "Cz")
    bundle = on_electrodes(with_rates(load_bundle("builtin:flicker"), (8.5, 15, 19)), worn)
    assert bundle.electrodes == ("Oz", "O1", "O2")
    assert commands_while(bundle, "15Hz", bundle.electrodes) == {"15Hz"}
    one = simulate_run(3, 1, RATES, 5.0, 3.5, electrodes=("Oz", "Cz"))
    assert evaluate(load_bundle("builtin:flicker"), [one]).accuracy > 0.85


@pytest.mark.parametrize("rates_hz", [(13, 13.5, 21), (8, 16, 21), (5, 13, 17), (13, 17, 30), (13, 17, np.nan)])
def test_rates_that_cannot_be_told_apart_or_drawn_are_refused(rates_hz):
    with pytest.raises(VelleError, match="Try 13, 17 and 21"):
        check_rates(rates_hz)


def test_a_trained_model_is_stored_and_reads_a_new_run(tmp_path):
    rates = ["9Hz", "14Hz", "20Hz"]
    first, second = (simulate_run(4, seed, rates, 5.0, 3.5, electrodes=OCCIPUT) for seed in (1, 2))
    # Public sets may have all of their rest in one stretch.
    first = replace(first, events=(first.events[0], *(one for one in first.events if one.label != "rest")))
    save_bundle(train([first], decoder="ssvep"), tmp_path / "own.velle")
    bundle = load_bundle(tmp_path / "own.velle")
    assert (bundle.paradigm, set(bundle.task.commands)) == ("flicker", set(rates))
    assert evaluate(bundle, [second]).accuracy > 0.9
    assert with_rates(bundle, (13, 17, 21)) is bundle


def test_cues_that_name_no_rate_are_refused():
    with pytest.raises(VelleError, match="left=13Hz"):
        train([simulate_run(4, 1)], decoder="ssvep")


def test_scoring_says_which_marks_it_heeded(caplog):
    run = simulate_run(2, 1, RATES, 5.0, 3.5, electrodes=OCCIPUT)
    cue = next(event for event in run.events if event.label in RATES)
    marked = replace(run, marked_bad=("O1",), rejected_s=((cue.onset_s, cue.onset_s + cue.duration_s),))
    assert evaluate(load_bundle("builtin:flicker"), [marked]).n_trials == 5
    assert "Not scoring 1 of the trials" in caplog.text
    assert "needs it all the same" in caplog.text
