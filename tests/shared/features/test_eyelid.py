"""`builtin:blink`: what is a long blink, and what only looks like one."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs
from scipy.signal import butter, resample_poly, sosfilt

from tests.support import device, messages, succeeded
from tools.bench_blink import per_minute, read, tally
from velle_device.core.model import Model, open_pipeline
from velle_host.simulation.wearer import ELECTRODES, FOREHEAD, RATE_HZ, SimulatedWearer, simulate_run
from velle_shared import load_bundle
from velle_shared.core.stage import Layout
from velle_shared.features import make_features
from velle_shared.pipeline import Pipeline

BLINK = load_bundle("builtin:blink")
TIME_S = np.arange(30 * RATE_HZ) / RATE_HZ
ORDINARY_S = (2, 4, 6, 8)


def shift(start_s, length_s, size_uv=250.0, edge_s=0.1):
    """A plateau whose edges take `edge_s` each."""
    return size_uv * np.interp(TIME_S - start_s, [0, edge_s, length_s, length_s + edge_s], [0, 1, 1, 0])


def forehead(added_uv, gains=(1, 1)):
    """Offsets, drift and noise, with four ordinary blinks and then what is added."""
    noise_uv = np.random.default_rng(0).normal(0, 4, (len(gains), len(TIME_S)))
    ordinary_uv = sum(shift(start_s, 0.12) for start_s in ORDINARY_S)
    return 30_000 + 40 * TIME_S + noise_uv + np.array(gains)[:, None] * (ordinary_uv + added_uv)


def high_passed(samples_uv):
    return sosfilt(butter(1, 1.1, "highpass", fs=RATE_HZ, output="sos"), samples_uv - samples_uv[:, :1])


def commands(samples_uv, rate_hz=RATE_HZ, bundle=BLINK):
    return [step.command.t for step in open_pipeline(bundle, rate_hz).push(samples_uv) if step.command]


@pytest.mark.parametrize("form", [np.asarray, high_passed])
@pytest.mark.parametrize("gains", [(1, 1), (-1, -1), (1,), (-1, 0.4, 0.4, -1), (0, 1, 0.1, 0)])
def test_a_long_blink_selects_within_half_a_second_of_the_opening(form, gains):
    times_s = commands(form(forehead(shift(12, 0.7) + shift(20, 1.6), gains)))
    assert times_s == pytest.approx([12.7 + 0.3, 21.6 + 0.3], abs=0.2)


NOT_BLINKS = {
    "two quick blinks": shift(12, 0.12) + shift(12.4, 0.12),
    "blinks a second apart": sum(shift(start_s, 0.15) for start_s in range(12, 20)),
    "sleep": shift(12, 12),
    "a glance up": shift(12, 1, 80, 0.06),
    "a glance down": shift(12, 1, -250, 0.06),
    "rolling eyes": shift(12, 1.2, 300, 0.6),
    "a pop": shift(12, 1, 400, 0.004),
    "a clench that drags": shift(12, 1) * (1 + np.random.default_rng(1).normal(0, 0.5, len(TIME_S))),
}


@pytest.mark.parametrize("form", [np.asarray, high_passed])
@pytest.mark.parametrize("name", NOT_BLINKS)
def test_other_movements_give_nothing(name, form):
    assert commands(form(forehead(NOT_BLINKS[name]))) == []


def test_a_glance_to_one_side_gives_nothing():
    assert commands(forehead(0) + np.outer([1, -1], shift(12, 1))) == []


@pytest.mark.parametrize("junk_uv", [np.nan, 187_500.0, np.random.default_rng(2).normal(0, 500, len(TIME_S))])
def test_one_good_electrode_is_enough(junk_uv):
    samples_uv = forehead(shift(12, 1))
    samples_uv[0] = junk_uv
    assert commands(samples_uv) == pytest.approx([13.3], abs=0.2)


def test_a_closure_across_lost_signal_gives_nothing():
    samples_uv = forehead(shift(12, 1.8) + shift(20, 1))
    samples_uv[:, round(12.3 * RATE_HZ) : round(12.8 * RATE_HZ)] = np.nan
    assert commands(samples_uv) == pytest.approx([21.3], abs=0.2)


def test_neither_chunks_nor_the_rate_matter():
    samples_uv, pipeline = forehead(shift(12, 1)), open_pipeline(BLINK, RATE_HZ)
    steps = [step for block in np.array_split(samples_uv, 701, axis=1) for step in pipeline.push(block)]
    assert [step.command.t for step in steps if step.command] == commands(samples_uv) != []
    slow_uv = resample_poly(samples_uv, 1, 2, axis=1, padtype="line")
    assert commands(slow_uv, 125) == pytest.approx(commands(samples_uv), abs=0.13)


def test_a_weak_blink_is_measured_and_a_higher_sensitivity_takes_it():
    samples_uv = forehead(shift(12, 1, 400) + shift(20, 1, 100))
    features, attempts_db = make_features(BLINK.features, Layout(2, BLINK.signal.rate_hz)), []
    for step in Pipeline(BLINK, RATE_HZ, Model(BLINK.model)).push(samples_uv):
        features.process(step.frame.cleaned_uv, step.frame.trusted)
        attempts_db += [] if features.attempt_db is None else [features.attempt_db]
    strong_db, weak_db = attempts_db
    assert strong_db - weak_db == pytest.approx(20 * np.log10(4), abs=4)
    keen = replace(BLINK, gate=structs.replace(BLINK.gate, thresholds=(BLINK.gate.thresholds[0] / 2,)))
    assert (len(commands(samples_uv)), len(commands(samples_uv, bundle=keen))) == (1, 2)


@pytest.mark.parametrize("electrodes", [FOREHEAD, (*FOREHEAD, *ELECTRODES[2:])])
def test_the_simulated_wearer_selects_with_long_blinks_alone(electrodes):
    run = simulate_run(6, 1, ["long-blink", "clench", "eyebrow"], trial_s=1.0, electrodes=electrodes)
    assert tally(BLINK, run) == [6, 6, 0, 0, 0]
    assert commands(SimulatedWearer(2, electrodes).read(120 * RATE_HZ)) == []


def test_the_device_finds_real_long_blinks_and_no_short_ones(data, tmp_path):
    path, (run,) = data / "blinks/muse3.edf", read("blinks/muse3")
    done = device("run", "--home", tmp_path, "--model", "builtin:blink", "--source", f"file:{path}", "--speed", 0)
    times_s = [command["t"] for command in messages(succeeded(done), "command")]
    taken = [cue.label for cue in run.events if any(0 <= t - cue.onset_s <= 3 for t in times_s)]
    assert set(taken) == {"long-blink"}
    assert len(taken) >= 0.85 * 26


def test_real_people_at_a_screen_seldom_select(data):
    assert per_minute(BLINK, read("idle/screen/p1?")) <= 0.17
