import pytest

from tests.device.outputs.helpers import LEFT, RIGHT, eventually, next_problem, opened


@pytest.fixture
def pin(monkeypatch):
    gpiozero = pytest.importorskip("gpiozero")
    factory = pytest.importorskip("gpiozero.pins.mock").MockFactory()
    monkeypatch.setattr(gpiozero.Device, "pin_factory", factory)
    yield factory.pin
    factory.reset()


def levels(pin):
    return [bool(change.state) for change in pin.states]


def test_a_command_pulses_its_own_pin(pin):
    with opened({"type": "gpio", "pins": {"left": 17, "right": 27}, "hold_s": 0.2}) as outputs:
        outputs.send(LEFT)
        eventually(lambda: levels(pin(17)) == [False, True, False])
    assert pin(17).states[-1].timestamp >= 0.19
    assert levels(pin(27)) == [False]


def test_a_held_pin_is_let_go_for_the_next_command_on_a_fault_and_at_exit(pin):
    with opened({"type": "gpio", "pins": {"left": 17, "right": 27}, "hold_s": 60}) as outputs:
        outputs.send(LEFT)
        outputs.send(RIGHT)
        eventually(lambda: pin(27).state)
        assert levels(pin(17)) == [False, True, False]
        outputs.release()
        eventually(lambda: not pin(27).state)
        outputs.send(RIGHT)
        eventually(lambda: pin(27).state)
    assert levels(pin(27)) == [False, True, False, True, False]


def test_an_active_low_relay_rests_high(pin):
    with opened({"type": "gpio", "pins": {"left": 17, "right": 17}, "active_high": False, "hold_s": 60}) as outputs:
        eventually(lambda: pin(17).state)
        outputs.send(RIGHT)
        eventually(lambda: not pin(17).state)
    assert levels(pin(17))[-3:] == [True, False, True]


@pytest.fixture
def key_events(monkeypatch):
    """Stands in for /dev/uinput, since a real one would type into the developer's desktop."""
    events = []

    class Keyboard:
        def __init__(self, capabilities, name):
            self.codes, self.unsynced = capabilities[1], []

        def write(self, kind, code, state):
            assert kind == 1
            assert code in self.codes
            self.unsynced.append((code, state))

        def syn(self):
            events.append(self.unsynced.pop())

        def close(self):
            events.append("closed")

    monkeypatch.setattr(pytest.importorskip("evdev"), "UInput", Keyboard)
    return events


def test_a_chord_goes_down_in_order_and_comes_up_in_reverse(key_events):
    ctrl, c, space = 29, 46, 57  # linux/input-event-codes.h
    with opened({"type": "keys", "keys": {"left": "Ctrl + c", "right": "KEY_SPACE"}, "hold_s": 60}) as outputs:
        outputs.send(LEFT)
        outputs.send(RIGHT)
    assert key_events == [(ctrl, 1), (c, 1), (c, 0), (ctrl, 0), (space, 1), (space, 0), "closed"]


def test_a_mistyped_key_names_the_nearest(key_events):
    with opened({"type": "keys", "keys": {"left": "spcae"}}) as outputs:
        assert "Did you mean 'space'" in next_problem(outputs)


def test_an_absent_uinput_says_how_to_get_it(monkeypatch, tmp_path):
    evdev = pytest.importorskip("evdev")
    real = evdev.UInput
    monkeypatch.setattr(evdev, "UInput", lambda *args, name: real(*args, devnode=str(tmp_path / "uinput")))
    with opened({"type": "keys", "keys": {"left": "a"}}) as outputs:
        assert "Load the module uinput" in next_problem(outputs)
