import os
import select
import socket

import pytest

from tests.device.outputs.helpers import LEFT, RIGHT, next_problem, opened, until_delivered, until_well
from tests.lsl_loopback import loopback_lsl
from tests.support import device, messages, succeeded


@pytest.fixture
def udp():
    pytest.importorskip("pythonosc")
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(20)
        yield receiver


def test_osc_carries_the_label_and_confidence_of_the_chosen_commands(udp):
    with opened({"type": "osc", "port": udp.getsockname()[1], "address": "/go", "commands": ["left"]}) as outputs:
        outputs.send(RIGHT)
        outputs.send(LEFT)
        # OSC 1.0: strings padded to four bytes, type tags, and 0.75 as a big-endian float.
        assert udp.recv(100) == b"/go\0,sf\0left\0\0\0\0\x3f\x40\0\0"


def test_the_device_sends_each_command_that_it_prints(udp, tmp_path, bundle_path, unseen_path):
    from pythonosc.osc_message import OscMessage

    (tmp_path / "settings.toml").write_text(
        f'[[outputs]]\ntype = "serial"\nport = "{tmp_path}/unplugged"\n'
        f'[[outputs]]\ntype = "osc"\nport = {udp.getsockname()[1]}\n'
    )
    result = device("run", "--home", tmp_path, "--model", bundle_path, "--source", f"file:{unseen_path}", "--speed", 0)
    printed = [command["label"] for command in messages(succeeded(result), "command")]
    assert len(printed) >= 4
    assert [OscMessage(udp.recv(100)).params[0] for _ in printed] == printed
    assert "Plug it in" in result.stdout + result.stderr


class Arduino:
    def __init__(self, path):
        self.path = path
        self.ours, self.theirs = os.openpty()
        path.symlink_to(os.ttyname(self.theirs))

    def read(self):
        assert select.select([self.ours], [], [], 20)[0]
        return os.read(self.ours, 100)

    def unplug(self):
        self.path.unlink()
        os.close(self.ours)
        os.close(self.theirs)


def test_a_serial_board_that_is_plugged_in_again_gets_only_new_commands(tmp_path):
    board = Arduino(tmp_path / "tty")
    with opened({"type": "serial", "port": str(board.path)}) as outputs:
        outputs.send(LEFT)
        assert board.read() == b"left\n"
        board.unplug()
        assert next_problem(outputs)
        outputs.send(LEFT)
        assert "Plug it in" in next_problem(outputs)
        board = Arduino(board.path)
        until_well(outputs)
        outputs.send(RIGHT)
        assert board.read() == b"right\n"
    board.unplug()


def test_an_lsl_inlet_gets_markers_on_its_own_clock():
    pylsl = loopback_lsl()
    with opened({"type": "lsl", "stream": "Commands"}) as outputs:
        (stream,) = pylsl.resolve_byprop("name", "Commands", timeout=20)
        assert (stream.type(), stream.nominal_srate()) == ("Markers", 0)
        inlet = pylsl.StreamInlet(stream, recover=False)
        inlet.open_stream(20)
        before_s = pylsl.local_clock()
        sample, stamp_s = until_delivered(outputs, lambda: (got := inlet.pull_sample(1.0))[0] and got)
        assert sample == ["right"]
        assert before_s - 0.1 <= stamp_s <= pylsl.local_clock()
        inlet.close_stream()
