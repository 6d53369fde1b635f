"""`velle clean`, with its output read back by MNE."""

import json
import re
from dataclasses import replace
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import background, blinks, reduction_db
from tests.support import assert_refused, succeeded, velle, write_edf
from velle_host.cleaners.edf_output import make_edf
from velle_host.cleaners.recording import clean_recording
from velle_host.recordings.recording import Event, Recording
from velle_shared.core.errors import VelleError

NAMES = ("Fp1", "<i>$a$", "C3", "C4")
TRUTH = Recording("truth", background(4, 30, 250) + 20_000, 250, NAMES)
MIXED = replace(TRUTH, samples_uv=TRUTH.samples_uv + blinks(4, 30, range(2, 29, 4), 250))


def read(path):
    return mne.io.read_raw(path, preload=True, verbose="error")


@pytest.fixture(scope="module")
def mixed_path(tmp_path_factory):
    return write_edf(MIXED, tmp_path_factory.mktemp("clean") / "mixed.bdf")


def test_it_removes_blinks_keeps_the_timing_and_reports(tmp_path):
    raw = mne.io.RawArray(MIXED.samples_uv[:, :7489] * 1e-6, mne.create_info(list(NAMES), 250, "eeg"), verbose="error")
    raw.set_meas_date(datetime(2024, 3, 5, 10, 20, 30, tzinfo=UTC))
    raw.set_annotations(mne.Annotations([1.5, 7.0, 20.0], [2.0, 0.0, 1.0], ["left", "größer", "BAD_cough"]))
    raw.save(tmp_path / "in_raw.fif", verbose="error")
    result = velle("clean", "in_raw.fif", "-o", "out.edf", "--report", "out.html", "--json", cwd=tmp_path)
    assert 0.05 < json.loads(succeeded(result))["acted_share"] < 0.5
    assert "Cleaning" in result.stderr

    out = read(tmp_path / "out.edf")
    assert (out.n_times, out.info["sfreq"], tuple(out.ch_names)) == (7489, pytest.approx(250), NAMES)
    assert out.info["meas_date"] == raw.info["meas_date"]
    assert list(out.annotations.description) == ["left", "größer", "BAD_cough"]
    np.testing.assert_allclose([out.annotations.onset, out.annotations.duration], [[1.5, 7, 20], [2, 0, 1]])
    mixed_uv, truth_uv = (clean_recording(one, "none").filtered_uv[:, :7489] for one in (MIXED, TRUTH))
    assert reduction_db(mixed_uv, out.get_data() * 1e6, truth_uv) > 8

    page = (tmp_path / "out.html").read_text()
    assert page.count("data:image/png") == 4
    assert not re.search(r"""(src|href)=["'](?!data:|#)""", page)
    assert "<i>" not in page


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["-o", "out.edf", "--baseline", "0:3"], ["at least 10 s"]),
        (["-o", "out.csv"], [".edf"]),
        (["-o", "out.edf", "--report", "nowhere/out.html"], ["no folder"]),
        (["-o", "out.edf", "--report", "out.edf"], ["both"]),
    ],
)
def test_a_mistake_gets_one_message_and_no_output(mixed_path, tmp_path, flags, words):
    assert_refused(velle("clean", mixed_path, *flags, cwd=tmp_path), *words)
    assert not list(tmp_path.iterdir())


def test_it_never_overwrites_its_input(mixed_path):
    assert_refused(velle("clean", mixed_path, "-o", mixed_path), "would be lost")


@pytest.mark.parametrize(("hz", "gain"), [(10, 1), (50, 0), (60, 0)])
def test_none_only_filters(hz, gain):
    tone = replace(TRUTH.pick(["C3"]), samples_uv=50 * np.sin(2 * np.pi * hz * np.arange(1000) / 250)[None] + 4e4)
    assert np.abs(clean_recording(tone, "none").cleaned.samples_uv[:, 500:]).max() == pytest.approx(50 * gain, abs=1)


def test_no_output_depends_on_a_later_step():
    whole = clean_recording(MIXED, "dmd", (0, 12)).cleaned.samples_uv
    start = clean_recording(MIXED.crop(0, 150 * 31 / 250), "dmd", (0, 12)).cleaned.samples_uv
    np.testing.assert_allclose(start, whole[:, : 150 * 31], atol=1e-9)


def test_a_gap_and_a_jump_are_bridged_and_marked_and_a_flat_electrode_is_left_out():
    samples_uv = MIXED.samples_uv.copy()
    samples_uv[0, 3100:3200], samples_uv[3] = np.nan, 0
    samples_uv[1, 4000:] += 1e5
    cleaning = clean_recording(replace(MIXED, samples_uv=samples_uv), "dmd")
    assert list(cleaning.bad_electrodes) == ["C4"]
    assert np.abs(cleaning.cleaned.samples_uv).max() < 200
    np.testing.assert_allclose([start_s for start_s, _ in cleaning.cleaned.breaks_s], [12.4, 16], atol=0.125)


def test_a_baseline_outside_the_recording_is_refused():
    with pytest.raises(VelleError, match="between 0 and 30 s"):
        clean_recording(TRUTH, "dmd", (20, 90))


def test_a_rate_too_low_for_rhythms_is_refused():
    with pytest.raises(VelleError, match="between 60 and"):
        clean_recording(replace(TRUTH, rate_hz=20), "dmd")


@given(
    st.integers(2, 40_000),
    st.sampled_from([125, 160, 200, 250, 250.33, 256, 512, 1000]),
    st.sampled_from(["edf", "bdf"]),
)
def test_any_length_at_any_rate_is_written_whole(tmp_path_factory, n_samples, rate_hz, ending):
    path = tmp_path_factory.mktemp("edf") / f"out.{ending}"
    samples_uv = np.random.default_rng(0).normal(0, 20, (1, n_samples))
    make_edf(Recording("x", samples_uv, rate_hz, ("C3",), (Event(0, 0, "a\x14b"),)), path).write(path)
    out = read(path)
    assert out.info["sfreq"] == pytest.approx(rate_hz, rel=2e-4 if n_samples < rate_hz else 1e-6)
    np.testing.assert_allclose(out.get_data() * 1e6, samples_uv, atol=0.01)
    assert list(out.annotations.description) == ["a b"]
