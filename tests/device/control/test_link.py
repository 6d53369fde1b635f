"""`status`, `check` and `record` beside a running device."""

import json
import subprocess
import time
from contextlib import closing

import pytest

from tests.support import DEVICE, device, succeeded
from velle_device.control import protocol as ask
from velle_device.control.client import LinkClient, connect
from velle_device.sources.cyton_wire import CYTON
from velle_host import flash
from velle_host.simulation.emulator.board import Emulator, play_recording
from velle_shared import VelleError

pytestmark = pytest.mark.xdist_group("link")


@pytest.fixture(scope="module")
def home(tmp_path_factory, bundle_path, unseen_run):
    """A deep home folder with a device running in it."""
    home = tmp_path_factory.mktemp("device") / ("deep" * 30)
    flash(bundle_path, home)
    with Emulator(play_recording(unseen_run, CYTON, loop=True), CYTON, speed=10) as board:
        run = ["run", "--home", str(home), "--source", f"cyton:{board.port}", "--wav-dir", str(home / "said")]
        with subprocess.Popen([*DEVICE, *run], stdout=subprocess.PIPE, text=True) as process:
            try:
                next(line for line in process.stdout if '"command"' in line)
                yield home
            finally:
                process.terminate()
                process.communicate(timeout=30)


def test_status_shows_the_model_the_link_the_electrodes_and_the_last_command(home):
    shown = succeeded(device("status", "--home", home))
    for words in ("Model: simulated.velle", "Link: up", "CPz", " s ago"):
        assert words in shown


def test_status_says_when_nothing_is_running(tmp_path):
    assert json.loads(succeeded(device("status", "--home", tmp_path, "--json")))["running"] is False


def test_check_and_record_use_the_running_device(home):
    electrodes = json.loads(succeeded(device("check", "--home", home, "--json")))["electrodes"]
    assert [(electrode["fault"], electrode["impedance_ohm"] >= 0) for electrode in electrodes] == [(None, True)] * 8
    assert ": 1 clench." in succeeded(device("record", "--home", home, "--task", "switch", "--trials", 1))


def test_a_client_that_never_reads_or_talks_nonsense_holds_nothing_up(home):
    with connect(home) as stalled, closing(LinkClient(connect(home))) as client:
        stalled.sendall(b'{"type": "watch"}\n\xff nonsense\n')
        with pytest.raises(VelleError, match="No calibration"):
            client.ask(ask.MarkCue("left", 1))
        # By then the stalled client's ticks have filled its socket.
        end_s, deadline = client.ask(ask.GetStatus()).t + 30, time.monotonic() + 60
        while client.ask(ask.GetStatus()).t < end_s and time.monotonic() < deadline:
            time.sleep(0.1)
        assert client.ask(ask.GetStatus()).t >= end_s


def test_check_names_a_dead_electrode_on_the_board_itself(tmp_path, unseen_run):
    seven = unseen_run.pick(unseen_run.channels[:7])
    with Emulator(play_recording(seven, CYTON, loop=True), CYTON, speed=10) as board:
        shown = succeeded(device("check", "--home", tmp_path, "--source", f"cyton:{board.port}")).splitlines()
    assert all(line.endswith("good") for line in shown[1:8])
    assert "CP4" in shown[8]
    assert "off." in shown[8]


def test_bench_measures_the_current_model(home):
    result = json.loads(succeeded(device("bench", "--home", home, "--json")))
    assert result["core_share"] == pytest.approx(result["step_ms"] / 125)
    assert result["p99_ms"] > 0
