import signal
import subprocess
import time

import pytest

from tests.support import DEVICE, device, messages, succeeded
from velle_device.sources.cyton_wire import CYTON
from velle_host.simulation.emulator.board import Emulator, play_recording


def test_the_synthetic_board_ends_after_the_given_seconds(bundle_path):
    result = device("run", "--model", bundle_path, "--source", "synthetic", "--seconds", 3)
    last = messages(succeeded(result), "state")[-1]
    assert (last["state"], last["t"]) == ("stopped", 3)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_releases_the_board_and_ends_cleanly(bundle_path, unseen_run, stop):
    with Emulator(play_recording(unseen_run, CYTON, loop=True), CYTON, speed=5) as board:
        run = [*DEVICE, "run", "--model", str(bundle_path), "--source", f"cyton:{board.port}"]
        with subprocess.Popen(run, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            next(line for line in process.stdout if "listening" in line)
            assert board.streaming
            process.send_signal(stop)
            _, errors = process.communicate(timeout=20)
        time.sleep(0.3)
        assert not board.streaming
    assert process.returncode == 0
    assert "Traceback" not in errors
