"""Long recordings take little memory, are still known again, and show how the work is going."""

import io
import logging
import re
import tracemalloc
from contextlib import redirect_stderr
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from tests.host.wearers import cued
from tests.support import write_edf
from velle_host import read_recording
from velle_host.cli import main
from velle_host.decoders import crops
from velle_host.recordings import recording as recordings
from velle_host.recordings.fingerprint import find_seen, fingerprint
from velle_host.recordings.progress import showing, track
from velle_host.recordings.recording import Recording, view_of
from velle_host.training.fit import make_job
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared.core.stage import Stage


class Terminal(io.StringIO):
    def isatty(self):
        return True


def noise(hours, rate_hz=128, seed=0):
    samples_uv = 10 * np.random.default_rng(seed).standard_normal((1, round(hours * 3600 * rate_hz)), np.float32)
    return Recording("long", samples_uv, rate_hz, ("C3",))


@pytest.mark.parametrize("suffix", [".bdf", "_raw.fif"])
def test_a_long_file_is_held_in_single_precision_to_within_a_count_of_a_cyton(suffix, tmp_path, monkeypatch):
    run, path = cued(1, "ab" * 60), tmp_path / f"run{suffix}"
    run.samples_uv[:] += 160_000
    if suffix == ".bdf":
        write_edf(run, path)
    else:
        info = mne.create_info(list(run.channels), run.rate_hz, "eeg")
        mne.io.RawArray(run.samples_uv / 1e6, info, verbose="error").save(path, fmt="double", verbose="error")
    assert read_recording(path).samples_uv.dtype == np.float64
    monkeypatch.setattr(recordings, "_MOST_DOUBLES", 1000)
    single_uv = read_recording(path).samples_uv
    assert single_uv.dtype == np.float32
    assert np.abs(single_uv - run.samples_uv).max() < 0.022 / 2


def test_a_view_shares_the_samples_and_a_pick_does_not():
    run = cued(1)
    assert np.shares_memory(view_of(run, ["cz", "C4"]).samples_uv, run.samples_uv)
    assert not np.shares_memory(run.pick(["Cz", "C4"]).samples_uv, run.samples_uv)
    assert np.array_equal(view_of(run, ["C4", "C3"]).samples_uv, run.samples_uv[[2, 0]])


@pytest.mark.parametrize("rate_hz", [128, 173.61])
def test_any_stretch_of_a_long_recording_is_known_again_and_no_other_signal_is(rate_hz):
    long = noise(0.75, rate_hz)
    stored = [fingerprint(long)]
    for start_s in (3.3, 1192.1, 2680):
        piece = long.crop(start_s, start_s + 15)
        faster = replace(piece, samples_uv=resample_poly(piece.samples_uv, 2, 1, axis=1), rate_hz=2 * rate_hz)
        assert find_seen(faster, stored) == 0
    assert find_seen(long, [fingerprint(piece)]) == 0
    assert find_seen(noise(0.75, rate_hz, seed=1), stored) is None


def test_a_fingerprint_that_an_earlier_release_made_in_one_piece_still_matches(monkeypatch):
    long = noise(0.5)
    with monkeypatch.context() as patch:
        patch.setattr("velle_host.recordings.fingerprint._BLOCK_S", 10**6)
        stored = fingerprint(long)
    assert find_seen(long, [stored]) == 0


def test_a_fingerprint_takes_less_memory_than_two_more_electrodes_would():
    long = noise(4, 256)
    tracemalloc.start()
    fingerprint(long)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * long.samples_uv.size * 8


def test_of_very_many_examples_every_trial_keeps_its_share(monkeypatch):
    job, sections, _ = make_job(*prepare([cued(1)], TrainOptions(decoder="csp-svm", cleaner="none", window_s=0.5)))
    stage = Stage("waveform", {"window_steps": 4}, {"sections": sections, "whitener": np.eye(4)})
    every_one = crops.make_crops(job, stage)
    monkeypatch.setattr(crops, "_MOST_CROPS", len(every_one.labels) // 3)
    fewer = crops.make_crops(job, stage)
    assert set(fewer.trials) == set(every_one.trials)
    assert len(fewer.labels) < len(every_one.labels) / 2


@pytest.fixture
def drawn(monkeypatch):
    """Runs `velle` and gives its standard error, with the bar drawn at every move."""
    import tqdm

    real = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: real(**options, mininterval=0))
    monkeypatch.setattr("velle_device.core.program._set_up_streams", lambda: None)

    def run(stream, *args):
        with redirect_stderr(stream):
            assert main(list(map(str, args))) == 0
        return stream.getvalue()

    return run


def test_the_bar_moves_through_every_stage_on_a_terminal_and_nowhere_else(drawn, tmp_path):
    first, second = (write_edf(cued(seed, "ab" * 4), tmp_path / f"{seed}.edf") for seed in (1, 2))
    training = ("train", first, "--decoder", "csp-svm", "-o", tmp_path / "m.velle")
    scoring = ("evaluate", tmp_path / "m.velle", second)
    for command, stages in ((training, ("cleaning", "fitting", "scoring")), (scoring, ("checking", "scoring"))):
        text = drawn(Terminal(), *command)
        lines = re.findall(r"([\d.]+)%\|[^\r]*\| [\d:]+ ([^\r]*)", text)
        shares = [float(share) for share, _ in lines]
        assert "reading" in text
        assert shares == sorted(shares)
        assert shares[-1] == 100
        assert all(len({share for share, label in lines if stage in label}) > 10 for stage in stages)
    assert drawn(Terminal(), *scoring, "--json") == drawn(io.StringIO(), *scoring) == ""


def test_a_warning_gets_a_line_of_its_own(monkeypatch):
    terminal, log = Terminal(), logging.getLogger("velle_host")
    monkeypatch.setattr(log, "handlers", [logging.StreamHandler(terminal)])
    with redirect_stderr(terminal), showing():
        for _ in track([1], 1, "cleaning"):
            log.warning("Leaving out C3.")
    assert "\rLeaving out C3.\n" in terminal.getvalue()
