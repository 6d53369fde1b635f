"""The quality watch names what is wrong with an electrode, and leaves good ones alone."""

from dataclasses import replace

import numpy as np
import pytest

from tests.signals import background, band_noise
from velle_host.readers import read_recording
from velle_host.recordings.recording import Recording, find_bad_electrodes
from velle_shared.filtering.resample import Stepper
from velle_shared.quality.watch import Fault, QualityWatch

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def raw(rate_hz=250):
    """Eight seconds on an electrode's usual offset."""
    return Recording("raw", background(4, 8, rate_hz) - 45_000, rate_hz, ("C3", "Cz", "C4", "Pz"))


def hum(size_uv, hz=50, rate_hz=250):
    return size_uv * np.sin(2 * np.pi * hz * np.arange(8 * rate_hz) / rate_hz)


@pytest.mark.parametrize(
    ("row_uv", "fault"),
    [
        (0.0, Fault.FLAT),
        (0.1 * band_noise(1, 8, 250, (1, 100)), Fault.FLAT),
        (187_500.0, Fault.RAILED),
        (hum(30) - 174_000, Fault.RAILED),
        (np.nan, Fault.GAP),
        (np.inf, Fault.GAP),
        (hum(60_000), Fault.HUM),
    ],
)
def test_a_bad_electrode_is_named_with_its_fault(row_uv, fault):
    recording = raw()
    recording.samples_uv[1] = row_uv
    assert find_bad_electrodes(recording) == {"Cz": fault}


@pytest.mark.parametrize(("hz", "rate_hz"), [(50, 125), (60, 125), (60.2, 160), (49.8, 250), (60, 1000)])
def test_hum_far_over_its_neighbours_swamps_an_electrode(hz, rate_hz):
    recording = raw(rate_hz)
    recording.samples_uv[:] += np.outer([1, 1, 20, 1], hum(20, hz, rate_hz))
    assert find_bad_electrodes(recording) == {"C4": Fault.HUM}


@pytest.mark.parametrize(("size_uv", "n_bad"), [(1500, 0), (5000, 4)])
def test_hum_on_every_electrode_is_borne_until_the_notch_cannot_cope(size_uv, n_bad):
    assert len(find_bad_electrodes(replace(raw(), samples_uv=raw().samples_uv + hum(size_uv)))) == n_bad


def test_a_cytons_rail_is_no_limit_for_another_amplifier():
    far = replace(raw(), samples_uv=raw().samples_uv + 400_000)
    assert set(find_bad_electrodes(far).values()) == {Fault.RAILED}
    assert find_bad_electrodes(replace(far, rail_uv=680_000)) == {}


def test_a_jaw_clench_is_not_hum():
    recording = raw()
    recording.samples_uv[0] += 800 * band_noise(1, 8, 250, (20, 110))[0]
    assert find_bad_electrodes(recording) == {}


def test_hum_is_reported_within_a_second_of_its_start_and_of_its_end():
    samples_uv = raw().samples_uv
    samples_uv[3, 500:1250] += hum(1000)[500:1250]
    watch = QualityWatch(4, 250)
    faults = [watch.process(step_uv) for step_uv in Stepper(4, 250).split(samples_uv)]
    assert not any(faults[:16] + faults[48:])
    assert faults[24:40] == [{3: Fault.HUM}] * 16


def test_a_drop_out_is_no_electrodes_fault_unless_there_is_nothing_else():
    recording = raw()
    recording.samples_uv[:, :900] = 0
    assert find_bad_electrodes(recording) == {}
    recording.samples_uv[:] = 0
    assert find_bad_electrodes(recording) == dict.fromkeys(recording.channels, Fault.FLAT)


@pytest.mark.parametrize(
    ("file", "bad"),
    [
        ("daisy/p2/day1-run1_raw.fif", {"FC2": Fault.HUM}),
        ("daisy/p2/day1-run2_raw.fif", {"FC2": Fault.RAILED}),
        ("daisy/p3/day1-run1_raw.fif", {"C3": Fault.FLAT, "C4": Fault.FLAT}),
        ("subvocal/run4.edf", {}),
        ("switch/run1.edf", {}),
    ],
)
def test_real_bad_electrodes_are_found(data, file, bad):
    assert find_bad_electrodes(read_recording(data / file)) == bad
