import numpy as np
import pytest

from tests.boards import COUNT_UV, DRIVERS, noise_uv, read_samples, read_until, reading
from tools.bench_faults import FAULTS, SECONDS, outcome, run_device
from velle_device import Controller
from velle_device.sources.cyton_serial import SerialStream
from velle_device.sources.cyton_wire import CYTON, DAISY
from velle_host.simulation.emulator.faults import Fault
from velle_host.simulation.wearer import simulate_run

REPORTS = {
    "lose-packets": "gap",
    "garbage": "gap",
    "electrode-off": "railed",
    "stall": "stalled",
    "unplug": "reconnecting",
}


@pytest.mark.parametrize(("board", "driver"), [(CYTON, "brainflow"), (DAISY, "pyserial")], ids=DRIVERS)
def test_the_device_reports_each_fault_stays_silent_and_resumes(bundle_path, board, driver):
    lines = run_device(bundle_path, board, driver, SECONDS, speed=40, faults=FAULTS.values())
    for name, fault in FAULTS.items():
        found = outcome(lines, fault)
        assert found.talk_share == 1 if fault.kind == "flip-bit" else REPORTS[fault.kind] in found.reported, name
        assert found.n_commands == 0, name
        assert found.back_after_s <= 10, name
        if fault.kind in ("stall", "unplug"):
            assert found.core_share < 0.3, name
    assert any(line.message["type"] == "command" and line.t > 130 for line in lines)


def test_without_those_faults_commands_would_have_fired(bundle):
    fired_s = [command.t for command in Controller(bundle, 250).push(simulate_run(11, seed=3).samples_uv)]
    covering = [any(0 < t - fault.at_s < fault.for_s + 1 for t in fired_s) for fault in FAULTS.values()]
    assert sum(covering) >= 5


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("board", [CYTON, DAISY], ids=["cyton", "daisy"])
def test_damaged_packets_become_nan_in_their_own_places(board, driver):
    flips = [Fault("flip-bit", 10 + bit, pin=0, bit=bit) for bit in range(8)]
    flips += [Fault("flip-bit", 3 + bit, pin=1 + bit % board.n_channels, bit=bit) for bit in range(15, 24)]
    faults, sent_uv = [Fault("lose-packets", 1, 2), Fault("garbage", 5, 2), *flips], noise_uv(board, 30)
    with reading(sent_uv, board, driver, faults=faults) as source:
        samples_uv, links = read_samples(source, sent_uv.shape[1])
    lost = np.isnan(samples_uv[0])
    spared = np.ones(len(lost), dtype=bool)
    for fault in faults:
        span = fault.span(board.rate_hz)
        assert lost[span].any(), fault
        spared[span.start : span.stop + (10 if fault.kind != "flip-bit" else 0)] = False
    np.testing.assert_allclose(samples_uv[:, spared], sent_uv[:, spared], atol=COUNT_UV, rtol=0)
    assert "losing packets" in links


@pytest.mark.parametrize(("board", "driver"), [(DAISY, "brainflow"), (CYTON, "pyserial")], ids=DRIVERS)
def test_a_stall_longer_than_the_counters_turn_keeps_the_clock(board, driver):
    sent_uv = noise_uv(board, 60)
    with reading(sent_uv, board, driver, speed=10, faults=[Fault("stall", 1, 1.9)]) as source:
        samples_uv, links = read_until(source, lambda _, links: "stalled" in links and links[-1] == "up")
    assert links == ["up", "stalled", "up"]
    assert np.isnan(samples_uv[0]).sum() == pytest.approx(1.9 * board.rate_hz, rel=0.3)
    np.testing.assert_allclose(samples_uv[:, -1], sent_uv[:, samples_uv.shape[1] - 1], atol=COUNT_UV, rtol=0)


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_board_left_streaming_is_taken_over(driver):
    # Every sample of the first pin spells the mark that ends a reply.
    sent_uv = noise_uv(CYTON, 60)
    sent_uv[0] = int.from_bytes(b"$$$") * COUNT_UV
    with reading(sent_uv, CYTON, driver, speed=5, left_streaming=True) as source:
        samples_uv, links = read_samples(source, 100)
    first = abs(sent_uv - samples_uv[:, :1]).sum(axis=0).argmin()
    np.testing.assert_allclose(samples_uv, sent_uv[:, first : first + 100], atol=COUNT_UV, rtol=0)
    assert links == ["up"]


def test_a_driver_that_raises_is_started_again(monkeypatch):
    with reading(noise_uv(CYTON, 60), CYTON, "pyserial", speed=1) as source:
        with monkeypatch.context() as patch:
            patch.setattr(SerialStream, "pull", lambda self: 1 / 0)
            read_until(source, lambda _, links: "reconnecting" in links)
        read_until(source, lambda _, links: "up" in links)
