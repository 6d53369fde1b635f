import math

import numpy as np
import pytest

from tests.boards import noise_uv, read_samples, read_until_up, reading
from velle_device.sources.cyton import impedances_ohm
from velle_device.sources.cyton_wire import CYTON, DAISY
from velle_host.simulation.emulator.faults import Fault


def test_the_tone_is_read_through_hum_drift_and_lost_samples():
    time_s = np.arange(375) / 250
    # 6 nA through 10,000 + 2,200 ohms.
    pin_uv = 73.2 * np.sin(2 * np.pi * 31.25 * time_s + 1) + 500 * np.sin(2 * np.pi * 50 * time_s) + 200 * time_s - 4e4
    pin_uv[100:110] = np.nan
    assert impedances_ohm(np.array([pin_uv, 0 * pin_uv]), 250) == pytest.approx([10_000, 0], rel=0.1)
    pin_uv[:200] = np.nan
    assert impedances_ohm(pin_uv[None], 250) is None


@pytest.mark.parametrize(("board", "driver"), [(CYTON, "brainflow"), (DAISY, "pyserial")], ids=["cyton", "daisy"])
def test_each_pin_is_measured_and_the_stream_goes_on_without_the_tone(board, driver):
    ohms = [5000.0 * 1.3**row for row in range(board.n_channels)]
    off = Fault("electrode-off", 0, 600, pin=3)
    with reading(noise_uv(board, 600), board, driver, 5, impedances_ohm=ohms, faults=[off]) as source:
        assert source.measure_impedance() == pytest.approx([*ohms[:2], math.inf, *ohms[3:]], abs=800)
        assert np.isnan(read_until_up(source)[0][:, 0]).all()
        after_uv, links = read_samples(source, 200)
    assert links == ["up"]
    assert after_uv.std(axis=1).max() < 13
