import logging
import time
from contextlib import closing
from itertools import count

import numpy as np
import pytest

from tests.boards import COUNT_UV, DRIVERS, feed_of, noise_uv, read_samples, read_until, read_until_up, reading
from velle_device.sources import SourceSettings, boards, brainflow_board, open_source
from velle_device.sources.cyton_wire import CYTON, DAISY
from velle_host.simulation.emulator.board import Emulator
from velle_shared import VelleError


@pytest.fixture
def without_brainflow(monkeypatch):
    """As on a Raspberry Pi. tools/check_arm64.py shows the real failure to load."""
    for module in (boards, brainflow_board):
        monkeypatch.setattr(module, "brainflow", lambda: None)


@pytest.mark.parametrize(("board", "speed"), [(CYTON, 0), (DAISY, 40)], ids=["cyton", "daisy"])
def test_both_drivers_give_the_same_microvolts_and_every_sample_once(board, speed):
    sent_uv, found = noise_uv(board, 30), []
    sent_uv[:2] = [[187_500], [-187_500]]
    for driver in DRIVERS:
        with reading(sent_uv, board, driver, speed) as source:
            samples_uv, links = read_samples(source, sent_uv.shape[1])
        assert (source.driver, source.rate_hz, links) == (driver, board.rate_hz, ["up"])
        np.testing.assert_allclose(samples_uv, sent_uv, atol=COUNT_UV / 2 + 1e-6, rtol=0)
        found.append(samples_uv)
    np.testing.assert_allclose(*found, atol=1e-6, rtol=0)


def test_a_reader_that_falls_behind_loses_nothing_and_sees_no_stall():
    sent_uv = noise_uv(CYTON, 400)
    with reading(sent_uv, CYTON, "pyserial") as source:
        first_uv = source.read()
        time.sleep(1.5)
        samples_uv, links = read_samples(source, sent_uv.shape[1] - first_uv.shape[1])
    assert links == ["up"]
    np.testing.assert_allclose(np.hstack([first_uv, samples_uv]), sent_uv, atol=COUNT_UV, rtol=0)


def test_pyserial_takes_over_and_says_so(without_brainflow, monkeypatch):
    said = []
    monkeypatch.setattr(logging.getLogger(boards.__name__), "handle", lambda record: said.append(record.getMessage()))
    with reading(noise_uv(CYTON, 1), CYTON, "auto") as source:
        assert np.isfinite(read_samples(source, 250)[0]).all()
    assert source.driver == "pyserial"
    assert "pyserial driver has taken over" in said[0]


@pytest.mark.parametrize("settings", [SourceSettings("ganglion"), SourceSettings("cyton:/absent", "brainflow")])
def test_what_needs_brainflow_says_how_to_get_it(without_brainflow, settings):
    with pytest.raises(VelleError, match="build BrainFlow"):
        open_source(settings, wait=True)


def test_there_is_a_synthetic_board_without_brainflow(without_brainflow):
    with closing(open_source(SourceSettings("synthetic"))) as source:
        assert read_samples(source, 50)[0].std(axis=1).min() > 1
        assert source.measure_impedance() is None


@pytest.mark.parametrize(("board", "asked"), [(CYTON, "daisy"), (DAISY, "cyton")])
def test_the_wrong_board_is_noticed(board, asked):
    with Emulator(feed_of(noise_uv(board, 1)), board) as emulator:
        with pytest.raises(VelleError, match=f"Use the source {board.name}"):
            open_source(SourceSettings(f"{asked}:{emulator.port}"))
        assert not emulator.streaming


@pytest.mark.parametrize("name", ["brainflow:-1", "brainflow:synthetic", "brainflow:SYNTHETIC_BOARD"])
def test_a_brainflow_board_by_id_or_name(name):
    with closing(open_source(SourceSettings(name))) as source:
        assert (source.rate_hz, source.n_channels, source.live) == (250, 16, True)
        assert np.isfinite(read_samples(source, 20)[0]).all()


def test_connection_options_reach_brainflow(tmp_path):
    table = np.zeros((100, 24))
    table[:, 0], table[:, 1], table[:, 22] = np.arange(100), np.arange(100) + 0.5, np.arange(100) / 250
    np.savetxt(tmp_path / "cyton.tsv", table, delimiter="\t", fmt="%f")
    settings = SourceSettings("brainflow:playback-file", file=str(tmp_path / "cyton.tsv"), master_board="cyton")
    with closing(open_source(settings)) as source:
        assert read_samples(source, 100)[0][0].tolist() == table[:, 1].tolist()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (SourceSettings("cyten"), "Did you mean 'cyton'"),
        (SourceSettings("file"), "file:X.edf"),
        (SourceSettings("brainflow:muse2"), "Did you mean 'muse-2'"),
        (SourceSettings("brainflow:9999"), "no BrainFlow board"),
        (SourceSettings("brainflow:playback-file"), "master_board"),
        (SourceSettings("brainflow:emotibit"), "no EEG or EMG"),
        (SourceSettings("brainflow:synthetic", "pyserial"), "only a Cyton or Daisy"),
    ],
)
def test_a_mistake_is_refused_even_when_waiting(settings, words):
    with pytest.raises(VelleError, match=words):
        open_source(settings, wait=True)


def test_a_source_that_waits_keeps_time_until_its_board_comes(tmp_path):
    started = time.monotonic()
    with closing(open_source(SourceSettings(f"cyton:{tmp_path}/dongle", "pyserial"), wait=True)) as source:
        samples_uv, links = read_until(source, lambda samples_uv, _: samples_uv.shape[1] >= 125)
        assert samples_uv.shape[1] <= 250 * (time.monotonic() - started)
        assert np.isnan(samples_uv).all()
        assert links == ["reconnecting"]
        with Emulator(feed_of(noise_uv(CYTON, 60)), CYTON, link=tmp_path / "dongle"):
            assert read_until_up(source)[1] == ["reconnecting", "up"]


@pytest.mark.parametrize(("relaxed", "n_steps"), [(False, 1), (True, 2)])
def test_a_live_board_is_read_in_whole_steps(relaxed, n_steps):
    with reading(noise_uv(CYTON, 60), CYTON, "pyserial", speed=1) as source:
        source.set_relaxed(relaxed)
        n_samples = read_samples(source, 100)[0].shape[1]
        # A busy machine only makes the reads fewer. Polling twice a step would take 16 for each second.
        n_reads = next(n for n in count(1) if (n_samples := n_samples + source.read().shape[1]) > 600)
    assert n_reads <= 16 / n_steps + 5
