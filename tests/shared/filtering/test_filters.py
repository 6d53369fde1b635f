import numpy as np
import pytest
from scipy import signal

from velle_host.cleaners.filter_design import EEG_BAND_HZ, design_filter
from velle_shared.core.stage import Layout, Stage
from velle_shared.filtering.filters import BlockFilter
from velle_shared.filtering.resample import DELAY_S
from velle_shared.pipeline import FrontEnd
from velle_shared.quality.watch import Fault

LAYOUT = Layout(1, 128)
SECTIONS = design_filter(EEG_BAND_HZ, 128)
RATES_HZ = [100, 125, 128, 160, 199.7, 250, 250.33, 1000]


def frames_of(samples_uv, rate_hz):
    return list(FrontEnd(LAYOUT, SECTIONS, Stage("none"), rate_hz).push(samples_uv[None]))


def filtered(samples_uv, rate_hz):
    return np.hstack([frame.filtered_uv[0] for frame in frames_of(samples_uv, rate_hz)])


def tone(hz, rate_hz, seconds=12, delay_s=0.0):
    return np.sin(2 * np.pi * hz * (np.arange(round(seconds * rate_hz)) / rate_hz - delay_s))


def test_a_filter_bank_gives_what_scipy_gives():
    bank = [signal.butter(4, band, "bandpass", fs=128, output="sos") for band in [(8, 13), (13, 30)]]
    samples = np.random.default_rng(0).normal(size=(3, 640))
    block = BlockFilter(bank, Layout(3, 128))
    found = np.concatenate([block.process(step) for step in np.split(samples, 40, axis=1)], axis=2)
    np.testing.assert_allclose(found, [signal.sosfilt(sections, samples) for sections in bank], atol=1e-10)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_every_source_rate_gives_the_same_rhythm_at_the_same_time(rate_hz):
    found = filtered(45_000 + 20 * tone(21, rate_hz), rate_hz)
    expected = signal.sosfilt(SECTIONS, 20 * tone(21, 128, delay_s=DELAY_S))
    np.testing.assert_allclose(found[512:1400], expected[512:1400], atol=0.05)


@pytest.mark.parametrize(("rate_hz", "hum_hz"), [(250, 50), (250, 60), (250, 100), (250, 120), (160, 60), (125, 50)])
def test_mains_and_its_harmonics_fall_by_54_db(rate_hz, hum_hz):
    assert np.abs(filtered(500 * tone(hum_hz, rate_hz), rate_hz)[512:]).max() < 1


def test_an_offset_never_rings_even_when_it_moves_across_a_gap():
    samples_uv = 40_000 + 10 * tone(10, 250)
    samples_uv[1000:1100] = np.nan
    samples_uv[1100:] -= 70_000
    frames = frames_of(samples_uv, 250)
    assert max(np.abs(frame.cleaned_uv).max() for frame in frames) < 25
    assert frames[33].faults == {0: Fault.GAP}
    assert [frames[step].trusted for step in (0, 30, 33, 37, 45)] == [False, True, False, False, True]
