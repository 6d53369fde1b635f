import numpy as np
import pytest
from scipy import signal

from velle_host.simulation.wearer import ELECTRODES, RATE_HZ, SimulatedWearer


def beta_power(intent, block_s):
    """In the 4 s after each of 20 trials of 2 s. The noise is the same whatever is intended."""
    wearer, blocks = SimulatedWearer(), []
    for wearer.intent, seconds in [(intent, 2), ("rest", 4)] * 20:
        blocks += [wearer.read(round(block_s * RATE_HZ)) for _ in range(round(seconds / block_s))]
    beta_uv = signal.sosfiltfilt(signal.butter(4, (17, 25), "bandpass", fs=RATE_HZ, output="sos"), np.hstack(blocks))
    return (beta_uv**2).reshape(len(ELECTRODES), 20, -1).mean(axis=1)[:, 2 * RATE_HZ :]


@pytest.mark.parametrize("block_s", [2, 0.2])
@pytest.mark.parametrize(("hand", "opposite", "same"), [("left", "C4", "C3"), ("right", "C3", "C4")])
def test_beta_rebounds_opposite_the_hand_after_imagery_ends(hand, opposite, same, block_s):
    after, resting = beta_power(hand, block_s), beta_power("rest", block_s)

    def gain(electrode, start_s, stop_s):
        part = ELECTRODES.index(electrode), slice(round(start_s * RATE_HZ), round(stop_s * RATE_HZ))
        return after[part].mean() / resting[part].mean()

    assert gain(opposite, 0, 0.5) < 1
    assert gain(opposite, 0.6, 2.4) > 1.5
    assert gain(opposite, 2.6, 3.5) == pytest.approx(1, abs=0.02)
    assert gain(same, 0.6, 2.4) == pytest.approx(1, abs=0.02)
