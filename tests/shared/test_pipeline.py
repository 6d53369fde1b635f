import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from velle_device import Controller
from velle_device.core.model import open_pipeline
from velle_shared import VelleError

N_SAMPLES = 4000


@pytest.fixture(scope="module")
def samples_uv(unseen_run):
    """Two cues, with blinks, a jaw-sized burst and lost samples."""
    samples_uv = unseen_run.samples_uv[:, :N_SAMPLES].copy()
    samples_uv[:, 2700:2800] += np.random.default_rng(0).normal(0, 80, (8, 100))
    samples_uv[:, 2200:2210] = np.nan
    return samples_uv


def decisions(bundle, rate_hz, blocks):
    pipeline = open_pipeline(bundle, rate_hz)
    steps = (step for block in blocks for step in pipeline.push(block))
    return [(step.t, step.probabilities.tolist(), step.ready, step.command) for step in steps]


@given(cuts=st.lists(st.integers(0, N_SAMPLES), max_size=200), rate_hz=st.sampled_from([250, 250.33, 160]))
def test_any_split_into_blocks_gives_the_same_decisions(bundle, samples_uv, cuts, rate_hz):
    whole = decisions(bundle, rate_hz, [samples_uv])
    assert decisions(bundle, rate_hz, np.split(samples_uv, sorted(cuts), axis=1)) == whole
    assert rate_hz != 250 or any(command for *_, command in whole)


@given(first=st.integers(50, N_SAMPLES - 500), size_uv=st.sampled_from([30, 3000, 1e6, np.nan]))
def test_no_output_depends_on_a_later_sample(bundle, samples_uv, first, size_uv):
    changed = samples_uv.copy()
    changed[:, first:] += size_uv * np.random.default_rng(first).normal(size=(8, N_SAMPLES - first))
    before, after = (decisions(bundle, 250, [samples]) for samples in (samples_uv, changed))
    n_earlier = sum(t <= first / 250 for t, *_ in before)
    assert before[:n_earlier] == after[:n_earlier]
    assert before[n_earlier:] != after[n_earlier:]


@pytest.mark.parametrize("fault_uv", [np.nan, np.inf, 0.0, 187_500.0])
def test_too_many_faulty_electrodes_silence_the_device_until_they_are_back(bundle, unseen_run, fault_uv):
    samples_uv = unseen_run.samples_uv.copy()
    samples_uv[2:5, : 33 * 250] = fault_uv
    times_s = [command.t for command in Controller(bundle, 250).push(samples_uv)]
    assert len(times_s) >= 3
    assert min(times_s) > 33


def test_a_source_too_slow_for_the_model_is_refused(bundle):
    with pytest.raises(VelleError, match="sampled at 40 Hz"):
        Controller(bundle, 40)
