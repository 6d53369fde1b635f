"""The list of USB ports is made up here, of pseudo-terminals: no test opens a real port."""

import json
import os
import select
from contextlib import closing
from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from tests.boards import DRIVERS, feed_of, noise_uv, read_samples, read_until, read_until_up
from velle_device.sources import SourceSettings, open_source
from velle_device.sources.brainflow_board import BrainFlowBoard, BrainFlowStream, brainflow
from velle_device.sources.cyton_wire import CYTON
from velle_host.simulation.emulator.board import Emulator
from velle_shared import VelleError


@pytest.fixture(autouse=True)
def usb(monkeypatch):
    ports = []
    monkeypatch.setattr(list_ports, "comports", lambda: list(ports))
    return ports


@pytest.fixture
def arduino():
    master, slave = os.openpty()
    yield SimpleNamespace(device=os.ttyname(slave), vid=0x2341, pid=0x43, serial_number="A1")
    assert not select.select([master], [], [], 0)[0], "a port that is no dongle was written to"
    os.close(master)
    os.close(slave)


def dongle(port, serial_number="DM01"):
    return SimpleNamespace(device=port, vid=0x0403, pid=0x6015, serial_number=serial_number)


def cyton(**options):
    return Emulator(feed_of(noise_uv(CYTON, 120)), CYTON, **options)


def test_the_dongle_is_found_and_other_ports_are_left_alone(usb, arduino):
    usb.append(arduino)
    with pytest.raises(VelleError, match="No OpenBCI dongle"):
        open_source(SourceSettings("cyton"))
    with cyton() as board:
        usb.append(dongle(board.port))
        with closing(open_source(SourceSettings("cyton", "pyserial"))) as source:
            assert read_samples(source, 10)[1] == ["up"]


@pytest.mark.parametrize("named", [False, True])
def test_the_same_dongle_is_found_again_under_another_name(usb, named):
    with cyton() as neighbours, cyton() as second:
        with cyton() as first:
            usb.append(dongle(first.port))
            source = open_source(SourceSettings(f"cyton:{first.port}" if named else "cyton", "pyserial"))
            usb[:] = [dongle(neighbours.port, "DM02"), dongle(second.port)]
        with closing(source):
            read_until(source, lambda _, links: "reconnecting" in links)
            read_until_up(source)
            assert (second.streaming, neighbours.streaming) == (True, False)


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_second_program_is_refused_and_disturbs_nothing(driver):
    with cyton() as board, closing(open_source(SourceSettings(f"cyton:{board.port}", driver))) as source:
        with pytest.raises(VelleError, match="in use by another program"):
            open_source(SourceSettings(f"cyton:{board.port}"))
        assert read_samples(source, 100)[1] == ["up"]


def test_a_program_that_ignores_the_lock_is_noticed():
    with cyton() as board, closing(open_source(SourceSettings(f"cyton:{board.port}", "pyserial"))) as source:
        read_samples(source, 10)
        thief = os.open(board.port, os.O_RDONLY | os.O_NOCTTY)
        for _ in range(10):
            select.select([thief], [], [], 1)
            os.read(thief, 50)
        os.close(thief)
        read_until(source, lambda _, links: "losing packets" in links)


def test_a_file_is_no_port(tmp_path):
    (tmp_path / "notes").write_text("keep")
    with pytest.raises(VelleError, match="not a working serial port"):
        open_source(SourceSettings(f"cyton:{tmp_path}/notes"))
    assert (tmp_path / "notes").read_text() == "keep"


def test_a_ganglion_uses_its_dongle_and_else_bluetooth(usb):
    ganglion = BrainFlowBoard(1, SourceSettings("ganglion"))
    assert (ganglion.rate_hz, ganglion.n_channels) == (200, 4)
    assert ganglion.route() == (46, "")
    usb += [dongle("cyton's"), SimpleNamespace(device="ganglion's", vid=0x2458, pid=1, serial_number="1")]
    assert ganglion.route() == (1, "ganglion's")


@pytest.mark.parametrize(
    ("board", "given", "told"), [(1, "", "fw:auto"), (46, "", "fw:auto"), (46, "fw:2", "fw:2"), (38, "", "")]
)
def test_brainflow_is_told_to_ask_a_ganglion_for_its_firmware(monkeypatch, board, given, told):
    sessions = []
    monkeypatch.setattr(brainflow().BoardShim, "prepare_session", lambda shim: sessions.append(shim.input_json))
    BrainFlowStream(board, SourceSettings(f"brainflow:{board}", other_info=given))
    assert [json.loads(options)["other_info"] for options in sessions] == [told]
