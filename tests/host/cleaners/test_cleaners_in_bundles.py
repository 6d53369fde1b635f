"""Each cleaner is chosen in training, travels in the bundle, and runs on the device."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import device, messages, succeeded, write_edf
from velle_host.simulation.wearer import simulate_run
from velle_host.training.fit import fit_bundle
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared import load_bundle, save_bundle
from velle_shared.pipeline import FrontEnd


@pytest.fixture(scope="module")
def short_run():
    return simulate_run(4, 1, ("left", "right"), 3.0, 2.0)


@pytest.mark.parametrize("cleaner", ["dmd-outlier", "ica", "emd", "holssa-orica"])
def test_a_bundle_carries_its_cleaner_to_the_device(cleaner, short_run, unseen_path, tmp_path):
    bundle, _ = fit_bundle(*prepare([short_run], TrainOptions(cleaner=cleaner, decoder="csp-svm")))
    save_bundle(bundle, tmp_path / "m.velle")
    outputs = []
    for one in (bundle, load_bundle(tmp_path / "m.velle")):
        front_end = FrontEnd(one.layout, one.filter_sections, one.cleaner, short_run.rate_hz)
        outputs.append([frame.cleaned_uv for frame in front_end.push(short_run.crop(0, 3).samples_uv)])
        assert one.cleaner.name == cleaner
    np.testing.assert_allclose(*outputs, atol=1e-3)
    flags = ("--source", f"file:{unseen_path}", "--speed", 0, "--seconds", 4)
    stdout = succeeded(device("run", "--model", tmp_path / "m.velle", *flags))
    assert "listening" in [line["state"] for line in messages(stdout, "state")]


def test_the_device_names_humming_electrodes_and_is_silent_with_too_many(bundle_path, unseen_run, tmp_path):
    samples_uv = unseen_run.samples_uv.copy()
    samples_uv[2:5] += 2500 * np.sin(2 * np.pi * 50 * np.arange(samples_uv.shape[1]) / unseen_run.rate_hz)
    path = write_edf(replace(unseen_run, samples_uv=samples_uv), tmp_path / "hum.bdf")
    stdout = succeeded(device("run", "--model", bundle_path, "--source", f"file:{path}", "--speed", 0))
    assert dict.fromkeys(unseen_run.channels[2:5], "hum") in messages(stdout, "quality")[-1].values()
    assert messages(stdout, "command") == []
