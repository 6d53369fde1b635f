"""The switch's training finds out by itself what the wearer moves. All of this signal is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from tools.bench_blink import tally
from tools.bench_switch import command_times
from velle_host.simulation.wearer import FOREHEAD, simulate_run
from velle_host.training.options import TrainOptions
from velle_host.training.trainer import run_training
from velle_shared import load_bundle
from velle_shared.core.errors import VelleError


def blinking(seed, length_s, gain=1.0):
    run = simulate_run(10, seed, ["long-blink"], trial_s=length_s, electrodes=FOREHEAD)
    return replace(run, samples_uv=gain * run.samples_uv)


def train(run, cue):
    return run_training([run], TrainOptions(decoder="switch", events={cue: "select"}, rest=("rest",))).bundle


@pytest.mark.parametrize(("length_s", "gain"), [(1.0, 0.25), (0.42, 1.0), (3.0, 1.0)])
def test_it_learns_blinks_that_are_too_small_short_or_long_for_the_built_in(length_s, gain):
    bundle, unseen = train(blinking(1, length_s, gain), "long-blink"), blinking(2, length_s, gain)
    assert tally(load_bundle("builtin:blink"), unseen)[0] <= 2
    found, *_, others = tally(bundle, unseen)
    assert (bundle.features.name, found >= 9, others) == ("eyelid", True, 0)
    assert not len(command_times(bundle, blinking(3, 8.0, gain))), "eyes that stay shut are no command"


def test_it_learns_an_eyebrow_raise_and_ignores_blinks():
    bundle = train(simulate_run(10, 1, ["eyebrow"], trial_s=1.0, electrodes=FOREHEAD), "eyebrow")
    unseen = simulate_run(6, 2, ["eyebrow", "long-blink"], trial_s=1.0, electrodes=FOREHEAD)
    onsets_s = np.array([cue.onset_s for cue in unseen.events if cue.label == "eyebrow"])
    assert command_times(bundle, unseen) == pytest.approx(onsets_s + 0.75, abs=0.75)


def test_the_simulated_wearer_names_an_electrode_that_it_lacks():
    with pytest.raises(VelleError, match="T7"):
        simulate_run(1, 0, electrodes=["T7"])
