import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from velle_device.sources.packet_checks import CounterWatch


def passed(places, counts, step=1, block=1):
    """Each sample's value is its true place."""
    watch, samples, counts = CounterWatch(step), np.array([places], dtype=float), np.array(counts)
    blocks = [
        watch.process(samples[:, at : at + block], counts[at : at + block]) for at in range(0, len(counts), block)
    ]
    return np.hstack(blocks)[0]


@given(st.sets(st.integers(2, 290), max_size=60), st.sampled_from([1, 2]), st.integers(1, 40))
def test_samples_keep_their_places_whatever_is_lost(lost, step, block):
    places = [place for place in range(300) if place not in lost]
    found = passed(places, [place * step % 256 for place in places], step, block)
    missing = {place for place in range(300) if found[place] != place}
    assert len(found) == 300
    assert np.isnan(found[list(missing)]).all()
    assert missing == lost | {place for place in places if {place - 1, place + 1} <= lost}


@pytest.mark.parametrize("bit", range(8))
def test_a_flipped_counter_costs_one_sample_and_no_time(bit):
    counts = list(range(20))
    counts[9] ^= 1 << bit
    np.testing.assert_array_equal(passed(range(20), counts), [*range(9), np.nan, *range(10, 20)])
