"""`builtin:switch`, and every kind of switch through a meal."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from tests.support import device, messages, succeeded
from tools.bench_loss import with_loss
from tools.bench_switch import command_times, hit_times
from tools.bench_words import at_125_hz
from velle_device.core.model import open_pipeline
from velle_device.storage.models import ModelStore
from velle_host import evaluate, read_recording
from velle_host.simulation.wearer import RATE_HZ, SimulatedWearer
from velle_shared import load_bundle

BUILTIN = load_bundle("builtin:switch")
FORMAT_1 = ModelStore(Path(__file__).parents[2] / "fixtures/format-1/home")


@pytest.fixture(params=["built in", "format 1"])
def switch(request):
    return BUILTIN if request.param == "built in" else next(b for b in FORMAT_1.current() if b.decoder == "switch")


def jaw(*spans_s, seconds):
    """The simulated wearer at rest, with muscle signal from each start for each length."""
    samples_uv, rng = SimulatedWearer(1).read(seconds * RATE_HZ), np.random.default_rng(0)
    for start_s, length_s in spans_s:
        span_uv = samples_uv[:, round(start_s * RATE_HZ) :][:, : round(length_s * RATE_HZ)]
        span_uv += rng.normal(0, 90, span_uv.shape)
    return samples_uv


def play(bundle, samples_uv, rate_hz=RATE_HZ):
    return list(open_pipeline(bundle, rate_hz).push(samples_uv))


def times(steps):
    return [step.t for step in steps if step.command]


@pytest.mark.parametrize(("n_electrodes", "rate_hz"), [(1, 125), (2, 200), (3, 160), (8, 1000)])
def test_the_builtin_switch_reads_any_electrodes_at_any_rate(n_electrodes, rate_hz):
    samples_uv = resample_poly(jaw((4, 0.6), (8, 2), seconds=12), rate_hz, RATE_HZ, axis=1, padtype="line")
    assert times(play(BUILTIN, samples_uv[:n_electrodes], rate_hz)) == pytest.approx([4.5, 8.5], abs=0.3)


def test_a_useless_electrode_neither_hides_a_clench_nor_makes_one():
    samples_uv = jaw((12, 0.6), seconds=15)[:4]
    bursts = np.arange(samples_uv.shape[1]) % (5 * RATE_HZ) > 3 * RATE_HZ
    samples_uv[0] = np.random.default_rng(1).normal(0, 10 + 500 * bursts)
    assert times(play(BUILTIN, samples_uv)) == pytest.approx([12.4], abs=0.25)


@pytest.mark.parametrize(("period_s", "bite_s"), [(1.0, 0.35), (0.5, 0.3)])
def test_only_the_first_bite_of_a_meal_can_pass_and_a_clench_right_after_it_does(switch, period_s, bite_s):
    bites = [(mouthful_s + n * period_s, bite_s) for mouthful_s in (5, 18) for n in range(round(8 / period_s))]
    steps = play(switch, jaw(*bites, (28, 0.8), (32, 0.8), seconds=35))
    alone_s = times(play(switch, jaw((28, 0.8), (32, 0.8), seconds=35)))
    assert [t for t in times(steps) if t > 6] == pytest.approx(alone_s, abs=0.25)
    assert len(alone_s) == 2
    assert all(step.chewing and not step.held_s for step in steps if 21 < step.t < 25)
    assert not any(step.chewing for step in steps if step.t < 5 or step.t > 27.5)


def test_a_long_clench_is_one_command_and_is_timed_even_in_a_meal(switch):
    steps = play(switch, jaw(*[(5 + 0.7 * n, 0.4) for n in range(6)], (9.2, 4), seconds=16))
    assert len([t for t in times(steps) if t > 6]) == 1
    assert max(step.held_s for step in steps) == pytest.approx(4, abs=0.4)
    assert steps[-1].held_s == 0


def test_short_clenches_a_second_and_a_half_apart_all_count(switch):
    assert len(times(play(switch, jaw(*[(5 + 1.5 * n, 0.5) for n in range(5)], seconds=14)))) == 5


def test_the_builtin_switch_finds_faint_real_clenches_on_a_poor_link_and_at_125_hz(data):
    run = read_recording(data / "switch-hard/weak-clenches.edf")
    assert len(evaluate(BUILTIN, run).commands) == 8
    for form in (run, with_loss(run, 0.01), at_125_hz(run)):
        assert np.isfinite(hit_times(command_times(BUILTIN, form), form)).sum() >= 7


def test_the_device_is_silent_through_a_meal_and_then_finds_every_real_clench(data, tmp_path):
    path = data / "switch-hard/simulated-meal.edf"
    run = device("run", "--home", tmp_path, "--model", "builtin:switch", "--source", f"file:{path}", "--speed", 0)
    times_s = np.array([command["t"] for command in messages(succeeded(run), "command")])
    assert np.isfinite(hit_times(times_s, read_recording(path))).sum() == 8
    assert len(times_s) <= 9
