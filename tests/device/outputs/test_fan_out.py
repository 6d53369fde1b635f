import sys
import threading
import time
from contextlib import closing

import msgspec
import pytest

from tests.device.outputs.helpers import LEFT, RIGHT, eventually, next_problem, opened, until_well
from velle_device.outputs import Outputs, OutputSettings, check_outputs
from velle_shared.core.errors import VelleError


class Lamp:
    """An output, and its own settings, that hangs or fails on request."""

    library, labels, hold_s = None, (), 60

    def __init__(self, name):
        self.name, self.got, self.lit, self.broken = name, [], False, False
        self.awake = threading.Event()
        self.awake.set()

    def open(self):
        self.check()
        return self

    def send(self, command, stale_at_s):
        self.lit = True
        self.got.append(command.label)
        self.awake.wait()

    def release(self):
        self.lit = False

    def check(self):
        if self.broken:
            raise RuntimeError("The bulb has gone")

    def close(self):
        pass


def test_a_hung_output_holds_up_nothing_and_gets_no_stale_command():
    hung, well = Lamp("hung"), Lamp("well")
    hung.awake.clear()
    with closing(Outputs([hung, well], ["left", "right"])) as outputs:
        outputs.send(LEFT)
        eventually(lambda: hung.got)
        time.sleep(0.6)
        outputs.send(RIGHT)
        eventually(lambda: well.got == ["left", "right"])
        assert outputs.problems() == [("hung", "It does not respond, so its commands are dropped.")]
        time.sleep(0.6)
        hung.awake.set()
        until_well(outputs)
    assert hung.got == ["left"]


def test_closing_does_not_wait_for_ever_on_a_hung_output():
    hung, well = Lamp("hung"), Lamp("well")
    hung.awake.clear()
    with closing(Outputs([hung, well], [])) as outputs:
        outputs.send(LEFT)
        eventually(lambda: hung.lit and well.lit)
    assert not well.lit
    hung.awake.set()


def test_a_dead_output_lets_go_is_reported_once_and_comes_back():
    lamp = Lamp("lamp")
    with closing(Outputs([lamp], [])) as outputs:
        outputs.send(LEFT)
        eventually(lambda: lamp.lit)
        lamp.broken = True
        assert "The bulb has gone" in next_problem(outputs)
        assert not lamp.lit
        outputs.send(LEFT)
        time.sleep(1.2)
        assert outputs.problems() == []
        lamp.broken = False
        until_well(outputs)
        outputs.send(RIGHT)
    assert lamp.got == ["left", "right"]


def test_a_buttons_action_reaches_the_outputs_that_take_it_and_says_whether_one_works():
    lamp, bell = Lamp("lamp"), Lamp("bell")
    lamp.labels, bell.labels = ("light",), ("call",)
    with closing(Outputs([lamp, bell], ["left"], ["light", "fan"])) as outputs:
        assert outputs.problems() == []
        assert (outputs.act("light", 1.0), outputs.act("fan", 2.0)) == (True, False)
        eventually(lambda: lamp.got)
        lamp.broken = True
        assert next_problem(outputs)
        assert not outputs.act("light", 3.0)
    assert (lamp.got, bell.got) == (["light"], [])


def test_a_raised_call_drives_only_an_output_that_names_it():
    lamp, bell = Lamp("lamp"), Lamp("bell")
    bell.labels = ("call",)
    with closing(Outputs([lamp, bell], ["left"])) as outputs:
        outputs.say("Help", 1.0)
        outputs.call("raised", 1.0)
        outputs.call("acknowledged", 2.0)
    assert (lamp.got, bell.got) == ([], ["call"])


def test_a_test_drives_one_output_or_gives_its_trouble():
    lamp, bell, dead = Lamp("lamp"), Lamp("bell"), Lamp("dead")
    bell.labels, dead.broken = ("right", "left"), True
    with closing(Outputs([lamp, bell, dead], ["left", "right"])) as outputs:
        assert [outputs.test(index, 1.0) for index in (0, 1)] == [None, None]
        assert "The bulb has gone" in eventually(lambda: outputs.test(2, 1.0))
        assert "no such output" in outputs.test(-1, 1.0)
    assert (lamp.got, bell.got) == (["test"], ["right"])


def test_a_mistyped_command_is_named_until_a_model_has_it():
    table = {"type": "osc", "commands": ["lefft"]}
    with pytest.raises(VelleError, match=r"osc.*'lefft'.*Did you mean 'left'"):
        check_outputs([msgspec.convert(table, OutputSettings)], ["left"])
    with opened(table) as outputs:
        assert "Did you mean 'left'" in next_problem(outputs)
        outputs.set_commands(["lefft"])
        until_well(outputs)


@pytest.mark.parametrize(
    ("table", "module"),
    [
        ({"type": "gpio", "pins": {"left": 17}}, "gpiozero"),
        ({"type": "keys", "keys": {"left": "a"}}, "evdev"),
        ({"type": "lsl"}, "pylsl"),
        ({"type": "mqtt"}, "paho"),
        ({"type": "osc"}, "pythonosc"),
    ],
)
def test_a_missing_library_gives_the_install_command(monkeypatch, table, module):
    monkeypatch.setitem(sys.modules, module, None)
    with opened(table) as outputs:
        package = {"paho": "paho-mqtt", "pythonosc": "python-osc"}.get(module, module)
        assert f"{sys.executable} -m pip install '{package}>=" in next_problem(outputs)


@pytest.mark.parametrize(
    "table",
    [
        {"type": "osc", "prot": 9000},
        {"type": "osc", "address": "no-slash"},
        {"type": "mqtt", "topic": "velle/#"},
        {"type": "gpio", "pins": {"left": 40}},
        {"type": "gpio", "pins": {"left": 4}, "hold_s": float("inf")},
        {"type": "keys", "keys": {}},
    ],
)
def test_a_wrong_table_is_refused(table):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert(table, OutputSettings)
