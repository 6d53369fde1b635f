"""What every cleaner promises."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

from tests.signals import background, blinks, fitted, run
from velle_host.cleaners import CLEANERS as FITS
from velle_host.cleaners import fit_cleaner
from velle_shared.cleaners import CLEANERS, make_cleaner
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Layout

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LEARNERS = ("dmd", "ica", "holssa-orica")
BASELINE_UV = background(4, 20) + blinks(4, 20, (3, 9, 15))
SIGNAL_UV = background(4, 30)[:, -11 * 128 :] + blinks(4, 11, (0.5, 9.5))
BAD = np.s_[128:384]


@cache
def stage_of(name):
    return fit_cleaner(name, [BASELINE_UV], Layout(4, 128), "abcd")


def fresh(name):
    return make_cleaner(stage_of(name), Layout(4, 128))


@cache
def undisturbed(name):
    return run(fresh(name), SIGNAL_UV)


def spoil(samples_uv, how):
    spoilt = samples_uv.copy()
    if how == "flat channel":
        spoilt[1, BAD] = 0
    elif how == "duplicated channel":
        spoilt[1, BAD] = spoilt[0, BAD]
    elif how == "100 mV step":
        step_uv = np.zeros(spoilt.shape[1])
        step_uv[BAD.stop :] = 1e5
        spoilt[2] += signal.sosfilt(signal.butter(2, 1, "highpass", fs=128, output="sos"), step_uv)
    else:
        spoilt[:, BAD] = float(how)
    return spoilt


FAULTS = ("nan", "inf", "1e300", "0", "flat channel", "duplicated channel", "100 mV step")


def test_the_host_fits_every_cleaner_that_the_device_runs():
    assert list(FITS) == list(CLEANERS)


@pytest.mark.parametrize("how", FAULTS)
@pytest.mark.parametrize("name", CLEANERS)
def test_output_is_back_to_normal_five_seconds_after_bad_signal(name, how):
    cleaned_uv = run(fresh(name), spoil(SIGNAL_UV, how))
    after = np.s_[:, BAD.stop + 5 * 128 :]
    assert np.isfinite(cleaned_uv).all()
    assert np.linalg.norm((cleaned_uv - undisturbed(name))[after]) < 0.1 * np.linalg.norm(undisturbed(name)[after])


@pytest.mark.parametrize("name", LEARNERS)
def test_a_baseline_with_every_fault_in_it_still_teaches_blinks(name):
    baseline_uv = np.vstack([BASELINE_UV, BASELINE_UV[3], np.zeros(BASELINE_UV.shape[1])])
    baseline_uv[:, 130:140], baseline_uv[:, 640:900], baseline_uv[2, 1500:1540] = np.nan, 0, 5e4
    samples_uv = np.vstack([SIGNAL_UV, SIGNAL_UV[3], np.zeros(SIGNAL_UV.shape[1])])
    assert np.abs(run(fitted(name, baseline_uv), samples_uv)[0, 9 * 128 :]).max() < 125


@pytest.mark.parametrize("name", CLEANERS)
def test_the_input_is_left_as_it_was(name):
    samples_uv = SIGNAL_UV[:, :256].copy()
    run(fresh(name), samples_uv)
    np.testing.assert_array_equal(samples_uv, SIGNAL_UV[:, :256])


@pytest.mark.parametrize("name", CLEANERS)
def test_after_a_reset_it_is_as_new(name):
    cleaner = fresh(name)
    run(cleaner, 5 * SIGNAL_UV[:, :96])
    cleaner.reset()
    np.testing.assert_allclose(run(cleaner, SIGNAL_UV[:, :256]), undisturbed(name)[:, :256], atol=1e-9)


@pytest.mark.parametrize(("n_channels", "rate_hz"), [(1, 128), (2, 60), (64, 160), (3, 1000)])
@pytest.mark.parametrize("name", CLEANERS)
def test_it_runs_on_any_layout_and_never_adds_much(name, n_channels, rate_hz):
    samples_uv = signal.resample_poly(background(n_channels, 12) + blinks(n_channels, 12, (1,)), rate_hz, 128, axis=1)
    cleaned_uv = run(fitted(name, samples_uv, rate_hz), samples_uv[:, : 2 * rate_hz], rate_hz)
    assert 0.1 < np.linalg.norm(cleaned_uv) / np.linalg.norm(samples_uv[:, : 2 * rate_hz]) < 1.1


@pytest.mark.parametrize("name", LEARNERS)
def test_a_short_baseline_is_refused_with_the_length_needed(name):
    with pytest.raises(VelleError, match="at least 10 s"):
        fitted(name, BASELINE_UV[:, : 9 * 128])
    fitted(name, BASELINE_UV[:, : 10 * 128])


@pytest.mark.parametrize("name", LEARNERS)
def test_a_fit_for_other_electrodes_is_refused(name):
    with pytest.raises(VelleError, match="shape"):
        make_cleaner(stage_of(name), Layout(5, 128))
