"""Lost packets and loose electrodes cost only what they must."""

from dataclasses import replace

import numpy as np
import pytest

from tests.signals import background
from tests.test_format_1 import FIXTURES
from tools.bench_loss import play, with_loss, with_off
from velle_device import Controller
from velle_device.core.model import open_pipeline, run_self_test
from velle_device.runtime.notices import Monitor
from velle_host.metrics.self_paced import score_self_paced
from velle_host.readers.events import mark_gaps_and_rail
from velle_host.recordings.trials import lasting_breaks
from velle_host.simulation.wearer import RATE_HZ, SimulatedWearer, simulate_run
from velle_host.training.fit import make_job
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared import load_bundle
from velle_shared.decision.turns import Span, TurnReader
from velle_shared.filtering.resample import Stepper
from velle_shared.quality.watch import Fault, QualityWatch

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RAIL_UV = 187_500.0
TURN = Span(12.0, 16.0)


@pytest.fixture(scope="module")
def old_switch():
    return next(one for one in map(load_bundle, FIXTURES.glob("home/models/*")) if one.decoder == "switch")


@pytest.fixture(scope="module")
def clenches():
    return simulate_run(4, 7, ["clench"], 1.0, 3.0)


def hit_rate(bundle, recording):
    return score_self_paced([play(bundle, recording, mark_gaps_and_rail)], bundle.task).hit_rate


def read_turn(bundle, samples_uv):
    pipeline = open_pipeline(bundle, RATE_HZ)
    list(pipeline.push(samples_uv[:, : 19 * RATE_HZ]))
    return pipeline.find(TurnReader).read(TURN)


@pytest.mark.parametrize(("rate_hz", "hum_hz"), [(125, 50), (125, 60.1), (250, 49.9), (250.33, 60), (1000, 50)])
def test_a_bridge_follows_hum_that_a_straight_line_would_cut(rate_hz, hum_hz):
    eeg_uv = background(2, 8, round(rate_hz))
    true_uv = eeg_uv - 40_000 + 1000 * np.sin(2 * np.pi * hum_hz * np.arange(eeg_uv.shape[1]) / rate_hz)
    lost = np.random.default_rng(0).random(true_uv.shape[1]) < 0.05
    lost[: round(rate_hz)] = False
    watch, steps_uv = QualityWatch(2, rate_hz), []
    for step_uv in Stepper(2, rate_hz).split(np.where(lost, np.nan, true_uv)):
        assert watch.process(step_uv) == {}
        steps_uv.append(watch.bridged_uv)
    errors_uv = (found_uv := np.hstack(steps_uv)) - true_uv[:, : found_uv.shape[1]]
    assert errors_uv[:, lost[: found_uv.shape[1]]].std() < 0.025 * 1000
    assert not errors_uv[:, ~lost[: found_uv.shape[1]]].any()


@pytest.mark.parametrize("share", [0.01, 0.1])
def test_a_lossy_link_keeps_every_command_and_every_turn(bundle, unseen_run, old_switch, clenches, share):
    lossy = mark_gaps_and_rail(with_loss(unseen_run, share))
    assert len(lossy.breaks_s) > 100
    assert hit_rate(bundle, lossy) >= hit_rate(bundle, unseen_run)
    assert {turn.share for turn in play(bundle, lossy, mark_gaps_and_rail).turns.values()} == {1}
    assert len(Controller(old_switch, RATE_HZ).push(with_loss(clenches, share).samples_uv)) == 4


def test_training_learns_from_a_lossy_link_and_keeps_other_breaks(unseen_run):
    lossy = with_loss(replace(unseen_run, breaks_s=((5.0, 5.0), (6.0, 6.02))), 0.05)
    lossy.samples_uv[:, 4999:5101] = unseen_run.samples_uv[:, 4999:5101]
    lossy.samples_uv[:, 5000:5100] = np.nan
    lossy.samples_uv[3, 10_000:] = np.nan
    lossy = mark_gaps_and_rail(lossy)
    assert np.round(lasting_breaks(lossy), 1).tolist() == [[5, 5], [6, 6], [20, 20.4]]
    job, _, _ = make_job(*prepare([lossy], TrainOptions(cleaner="none")))
    assert "Cz" not in job.electrodes
    assert len(job.runs[0].breaks_s) == 3
    assert job.runs[0].trusted.mean() > 0.95


@pytest.mark.parametrize("fault_uv", [np.nan, 0.0, RAIL_UV])
def test_a_switch_of_the_first_release_needs_one_electrode(old_switch, clenches, fault_uv):
    samples_uv = clenches.samples_uv.copy()
    samples_uv[1:] = fault_uv
    assert len(Controller(old_switch, RATE_HZ).push(samples_uv)) == 4


def test_imagery_goes_on_without_an_electrode(bundle, unseen_run):
    assert hit_rate(bundle, with_loss(with_off(unseen_run, [2]), 0.01)) >= 0.75


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("stages/[cr]*.velle")), ids=lambda path: path.stem)
def test_nothing_on_an_electrode_that_is_off_reaches_the_model(path, unseen_run):
    old = load_bundle(path)

    def heard(size_uv):
        samples_uv = unseen_run.pick(old.electrodes).samples_uv[:, : 6 * RATE_HZ].copy()
        samples_uv[1] = np.random.default_rng(0).normal(0, size_uv, samples_uv.shape[1])
        samples_uv[1, ::RATE_HZ] = RAIL_UV
        return [step.probabilities for step in open_pipeline(old, RATE_HZ).push(samples_uv) if step.ready]

    assert heard(5)
    np.testing.assert_allclose(heard(5), heard(500), atol=0.02)


@pytest.mark.parametrize("fault", ["rail", "hum", "shift"])
def test_an_electrode_that_drops_out_or_returns_fires_nothing(bundle, old_switch, fault):
    rest_uv = SimulatedWearer(seed=2).read(40 * RATE_HZ)
    samples_uv = rest_uv.copy()
    drops = range(1010, 9000, 1507)
    for row, first in enumerate(drops):
        own_uv = samples_uv[row, first:]
        if fault == "hum":
            own_uv[:500] += 2000 * np.sin(2 * np.pi * 50 * np.arange(500) / RATE_HZ)
        else:
            own_uv[:500] = RAIL_UV if fault == "rail" else np.nan
            own_uv[500:] += 9000
    for model in (bundle, old_switch):
        clean, loose = (Controller(model, RATE_HZ).push(samples) for samples in (rest_uv, samples_uv))
        # Imagery has a budget of about one false command in so long, and any change to the signal moves those.
        assert len(loose) <= len(clean) + (model is bundle)
        assert not [command for command in loose for first in drops if 0 < command.t - first / RATE_HZ < 3]


def test_a_flickering_electrode_is_left_out_for_longer_each_time(bundle, unseen_run):
    steps = list(open_pipeline(bundle, RATE_HZ).push(with_off(unseen_run, [2], every_s=5).samples_uv))
    assert all(step.ready and step.frame.off == (2,) for step in steps[20 * 8 :])


def test_a_turn_counts_for_less_with_an_electrode_off_and_is_void_if_one_changes(bundle, unseen_run):
    def with_c3_off(start_s, end_s):
        samples_uv = unseen_run.samples_uv.copy()
        samples_uv[2, start_s * RATE_HZ : end_s * RATE_HZ] = RAIL_UV
        return read_turn(bundle, samples_uv)

    whole, off, earlier = with_c3_off(0, 0), with_c3_off(0, 30), with_c3_off(2, 8)
    assert whole.share == off.share == earlier.share == 1
    assert whole.log_odds.argmax() == off.log_odds.argmax() == earlier.log_odds.argmax()
    assert np.ptp(off.log_odds) < np.ptp(whole.log_odds)
    assert with_c3_off(14, 30).share < 1
    assert with_c3_off(0, 13).share < 1


def test_a_self_test_with_a_faulty_electrode_is_answered_as_if_all_were_needed(old_switch):
    samples_uv = simulate_run(1, 7, ["clench"], 1.0, 2.0).samples_uv
    samples_uv[:4] = 0
    answers = [step.probabilities for step in open_pipeline(old_switch, RATE_HZ, carry_on=False).push(samples_uv)]
    test = replace(old_switch.self_test, samples_uv=samples_uv, probabilities=np.array(answers))
    run_self_test(replace(old_switch, self_test=test), "It")


def test_the_monitor_tells_the_radio_from_an_electrode(unseen_run):
    def watched(recording, seconds):
        monitor = Monitor(8, RATE_HZ)
        for step_uv in Stepper(8, RATE_HZ).split(recording.samples_uv[:, : seconds * RATE_HZ]):
            monitor.process(step_uv)
        return monitor.lost_share, monitor.radio_fault, monitor.electrode_faults

    assert watched(unseen_run, 2) == (0, False, {})
    loose = with_off(unseen_run, [2])
    assert watched(with_loss(loose, 0.05), 10) == (pytest.approx(0.05, abs=0.015), False, {2: Fault.RAILED})
    assert watched(with_loss(unseen_run, 0.5), 10) == (pytest.approx(0.5, abs=0.05), True, {})
