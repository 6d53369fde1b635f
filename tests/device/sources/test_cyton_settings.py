"""The gain, unused pins, old firmware and the radio channel, through both drivers."""

import math
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from tests.boards import COUNT_UV, DRIVERS, feed_of, noise_uv, read_samples, read_until, reading
from velle_device.runtime.wiring import power_pins, trained_pins, wire
from velle_device.sources import SourceSettings, cyton_serial, open_source
from velle_device.sources.cyton_wire import CYTON, DAISY, channel_command
from velle_host.simulation.emulator.board import Emulator
from velle_host.simulation.emulator.faults import Fault
from velle_shared import VelleError
from velle_shared.quality.watch import QualityWatch


@pytest.fixture(autouse=True)
def quick_radio(monkeypatch):
    monkeypatch.setattr(cyton_serial, "_RADIO_POLL_S", 0)


def test_a_channel_command_is_spelled_as_the_sdk_page_has_it():
    assert channel_command(2, True, 24) == b"x3060110X"
    assert channel_command(15, False, 4) == b"xI121000X"


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(("board", "firmware"), [(CYTON, 1), (DAISY, 3)], ids=["firmware-1", "daisy"])
def test_a_lower_gain_gives_the_same_microvolts_and_frees_a_railed_pin(board, firmware, driver):
    sent_uv = noise_uv(board, 2)
    sent_uv[:2] += [[400_000], [900_000]]
    with reading(sent_uv, board, driver, gain=8, firmware=firmware) as source:
        samples_uv, links = read_samples(source, sent_uv.shape[1])
    assert links == ["up"]
    np.testing.assert_allclose(samples_uv[2:], sent_uv[2:], atol=1.51 * COUNT_UV, rtol=0)
    np.testing.assert_allclose(np.diff(samples_uv[0]), np.diff(sent_uv[0]), atol=3.01 * COUNT_UV, rtol=0)
    assert QualityWatch(board.n_channels, board.rate_hz).process(samples_uv[:, :31]) == {1: "railed"}


@pytest.mark.parametrize("firmware", [1, 3])
def test_impedance_holds_at_a_lower_gain(firmware):
    options = {"gain": 6, "firmware": firmware, "impedances_ohm": [5000, 40_000]}
    with reading(noise_uv(CYTON, 60), CYTON, "pyserial", 20, **options) as source:
        source.use_rows([0, 1])
        assert source.measure_impedance() == pytest.approx([5000, 40_000, *[math.inf] * 6], abs=800)


@pytest.mark.parametrize("driver", DRIVERS)
def test_pins_with_no_electrode_are_switched_off_and_stop_adding_noise(driver):
    with reading(noise_uv(CYTON, 120)[:3], CYTON, driver, 4, floating=True) as source:
        power_pins(source, wire(source, ["C3", "", "C4"], []))
        samples_uv, links = read_samples(source, 250)
        assert links == ["up"]
        assert samples_uv.std(axis=1) == pytest.approx([10, 0, 10, 0, 0, 0, 0, 0], rel=0.2)
        power_pins(source, wire(source, [], []))
        read_until(source, lambda _, links: links[-2:] == ["reconnecting", "up"])
        assert np.nanstd(read_samples(source, 250)[0], axis=1).min() > 30


def test_a_board_on_another_radio_channel_is_named_and_taken_only_when_asked():
    with Emulator(feed_of(noise_uv(CYTON, 60)), CYTON, radio_channel=10) as board:
        name = f"cyton:{board.port}"
        for driver in DRIVERS:
            with pytest.raises(VelleError, match=r"dongle is on radio channel 1, .* radio_channel = 10 "):
                open_source(SourceSettings(name, driver))
        for settings in (SourceSettings(name, "brainflow", radio_channel=10), SourceSettings(name, "pyserial")):
            with closing(open_source(settings)) as source:
                assert np.isfinite(read_samples(source, 25)[0]).all()


def test_a_board_that_is_off_is_told_from_one_on_another_channel():
    with (
        Emulator(feed_of(noise_uv(CYTON, 60)), CYTON, faults=[Fault("stall", 0, 60)]) as board,
        pytest.raises(VelleError, match=r"switched on.* none on any other radio channel"),
    ):
        open_source(SourceSettings(f"cyton:{board.port}"))


def test_a_waiting_source_searches_the_radio_only_for_a_check():
    with (
        Emulator(feed_of(noise_uv(CYTON, 60)), CYTON, radio_channel=25) as board,
        closing(open_source(SourceSettings(f"cyton:{board.port}", "pyserial"), wait=True)) as source,
    ):
        read_until(source, lambda *_: source.problem)
        assert "check the electrodes" in source.problem
        assert source.measure_impedance() is None
        read_until(source, lambda *_: source.problem)
        assert "radio_channel = 25" in source.problem


def test_one_channel_of_nan_plays_as_a_railed_pin_and_all_as_a_lost_packet():
    sent_uv = noise_uv(CYTON, 2)[:3]
    sent_uv[1], sent_uv[:, 100] = np.nan, np.nan
    with reading(sent_uv, CYTON, "pyserial") as source:
        samples_uv, _ = read_samples(source, 500)
    assert np.flatnonzero(np.isnan(samples_uv[0])).tolist() == [100]
    assert np.nanmin(samples_uv[1]) == pytest.approx(187_500)


def test_a_steady_small_loss_is_one_piece_of_news():
    sent_uv = noise_uv(CYTON, 40)
    sent_uv[:, 500:6000:750] = np.nan
    with reading(sent_uv, CYTON, "pyserial", 15) as source:
        links = read_samples(source, sent_uv.shape[1])[1]
    assert links[-1] == "up"
    assert 1 <= links.count("losing packets") <= 2


def model(*electrodes):
    return SimpleNamespace(electrodes=electrodes, pin_names=electrodes, route="imagery" if electrodes else "jaw")


@pytest.mark.parametrize(
    ("models", "rows", "worn"),
    [
        ([model("ch1", "ch2", "ch7", "ch8")], ((0, 1, 6, 7),), (0, 1, 6, 7)),
        ([model("EXG Channel 7", "EXG Channel 0")], ((7, 0),), (0, 7)),
        ([model("ch2"), model("ch1", "ch8"), model()], ((1,), (0, 7), (0, 1, 7)), (0, 1, 7)),
        ([model("ch5", "ch33")], ((0, 1),), (0, 1)),
        ([model()], (tuple(range(8)),), tuple(range(8))),
    ],
)
def test_an_electrode_named_by_its_pin_is_read_from_that_pin(models, rows, worn):
    wiring = wire(SimpleNamespace(name="cyton", channels=None, n_channels=8), (), models)
    assert (wiring.model_rows, wiring.rows) == (rows, worn)
    assert tuple(filter(None, trained_pins(models))) in (wiring.names, ())
