import numpy as np
import pytest

from tests.boards import COUNT_UV
from velle_device import Controller
from velle_device.sources.packet_checks import FlipWatch
from velle_host.simulation.wearer import SimulatedWearer, simulate_run


def watched(samples_uv, block=10, rate_hz=250):
    watch = FlipWatch(len(samples_uv), rate_hz)
    return np.hstack([watch.process(samples_uv[:, at : at + block]) for at in range(0, samples_uv.shape[1], block)])


@pytest.mark.parametrize("block", [1, 10, 1000])
@pytest.mark.parametrize("bit", [12, 13, 14, 15, 19, 23])
def test_a_flip_becomes_one_lost_sample_and_a_large_one_is_never_passed_on(bit, block):
    clean_uv = SimulatedWearer().read(300)
    damaged_uv = clean_uv.copy()
    damaged_uv[2, 157] -= 2**bit * COUNT_UV
    found_uv = watched(damaged_uv, block)
    (lost,) = np.flatnonzero(np.isnan(found_uv).all(axis=0))
    assert lost == 157 if bit >= 13 else 157 <= lost <= 168
    np.testing.assert_array_equal(np.delete(found_uv, lost, axis=1), np.delete(damaged_uv, lost, axis=1))


@pytest.mark.parametrize("rate_hz", [125, 250])
@pytest.mark.parametrize("hum_hz", [50, 60])
def test_neither_hum_nor_an_earlier_flip_hides_one(hum_hz, rate_hz):
    samples_uv = 300 * np.sin(2 * np.pi * hum_hz * np.arange(400) / rate_hz)[None]
    samples_uv[0, [200, 215]] += 2**12 * COUNT_UV
    assert np.flatnonzero(np.isnan(watched(samples_uv, 400, rate_hz))).tolist() == [200, 215]


def test_a_large_flip_is_found_just_after_a_gap():
    samples_uv = SimulatedWearer().read(300)
    samples_uv[:, 100] = np.nan
    samples_uv[1, 110] += 2**19 * COUNT_UV
    assert np.flatnonzero(np.isnan(watched(samples_uv)[0])).tolist() == [100, 110]


def test_blinks_clenches_and_steps_pass_unchanged():
    samples_uv = simulate_run(4, seed=1, cues=["clench"]).samples_uv
    samples_uv[3, 5000:] += 3000
    np.testing.assert_array_equal(watched(samples_uv), samples_uv)


def test_a_small_flip_is_found_on_a_link_that_loses_packets():
    samples_uv = SimulatedWearer().read(300)
    samples_uv[:, 100] = np.nan
    samples_uv[1, 120] += 2**13 * COUNT_UV
    assert np.flatnonzero(np.isnan(watched(samples_uv)[0])).tolist() == [100, 120]


def test_no_flip_of_any_size_adds_a_command(bundle):
    rest_uv = SimulatedWearer(seed=5).read(100 * 250)
    damaged_uv = rest_uv.copy()
    for bit in range(24):
        damaged_uv[2 + 2 * (bit % 2), 1001 * (bit + 1)] += 2**bit * COUNT_UV
    clean, damaged = (Controller(bundle, 250).push(watched(samples_uv)) for samples_uv in (rest_uv, damaged_uv))
    assert [command.label for command in damaged] == [command.label for command in clean]
    assert [command.t for command in damaged] == pytest.approx([command.t for command in clean], abs=0.13)
