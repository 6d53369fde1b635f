"""Hands each command, button's action, phrase and call to the outputs that take it."""

import time
from collections.abc import Collection, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from velle_device.core.extras import install_command
from velle_device.core.messages import CallState
from velle_device.outputs.keyboards import BluetoothKeyboardSettings
from velle_device.outputs.output import CALL, TEST, Call, DeviceState, Pairing, Phrase, Settings
from velle_device.outputs.worker import Worker
from velle_shared.core.errors import VelleError, unknown
from velle_shared.pipeline import Command

_OPEN_S = 0.5
_CLOSE_S = 1.0


class Outputs:
    """No call waits for an output, but for half a second in all as they open, and one second as they close.

    Nothing here raises either: a wrong output must not take the wearer's voice away. See `check_outputs`.
    """

    def __init__(
        self,
        settings: Sequence[Settings],
        commands: Collection[str],
        actions: Collection[str] = (),
        home: Path | None = None,
    ) -> None:
        self._home = home
        self._pairing = Pairing()
        self._commands, self._actions = commands, actions
        self._call: Call | None = None
        self._told: dict[str, str] = {}
        self._open(settings)

    def apply(self, settings: Sequence[Settings]) -> None:
        """Takes other settings. A pin or a port has one owner, so the former outputs close first."""
        if list(settings) != list(self._settings):
            self.close()
            self._open(settings)

    def set_commands(self, commands: Collection[str]) -> None:
        """Takes the labels of the models that now run. With none, no label counts as mistyped."""
        self._commands = commands
        self._share_state()

    def set_actions(self, actions: Collection[str]) -> None:
        """Takes the actions that the phrase board's buttons now name."""
        self._actions = actions
        self._share_state()

    def send(self, command: Command) -> None:
        for index in self._takers(command.label):
            self._workers[index].send(command)

    def act(self, action: str, t: float) -> bool:
        """Sends a button's action as a command of that name. False if no output that works takes it."""
        self.send(Command(t, action, 1.0))
        return any(not self._faults[index] for index in self._takers(action))

    def say(self, text: str, t: float) -> None:
        for worker in self._workers.values():
            worker.say(Phrase(t, text))

    def call(self, state: CallState, t: float) -> None:
        """A raised call also drives each output whose table names `call`, such as a buzzer's pin."""
        self._call = Call(t, state)
        self._share_state()
        for index, worker in self._workers.items():
            if state == "raised" and CALL in self._settings[index].labels:
                worker.send(Command(t, CALL, 1.0))

    def test(self, index: int, t: float) -> str | None:
        """Sends one output `test` if it takes that, and else its first command. Gives its trouble, if it has any."""
        if not 0 <= index < len(self._settings):
            return "There is no such output. Save the settings first."
        if not self._faults[index]:
            label = TEST if index in self._takers(TEST) else next(iter(self._settings[index].labels))
            self._workers[index].send(Command(t, label, 1.0))
        return self._faults[index]

    def open_pairing(self) -> str | None:
        """Lets one new host bond with the Bluetooth keyboard, for a short time. Gives the reason if it can't."""
        for index, output in enumerate(self._settings):
            if isinstance(output, BluetoothKeyboardSettings):
                if index not in self._workers or not self._workers[index].works:
                    return self._faults[index] or "Bluetooth is still starting. Try again in a moment."
                self._pairing.open()
                return None
        return "There is no Bluetooth keyboard among the outputs. Add one, and save the settings."

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._names)

    @property
    def pairing_left_s(self) -> float:
        return self._pairing.left_s

    def release(self) -> None:
        """Lets go of every key and pin, and drops the commands that still wait."""
        for worker in self._workers.values():
            worker.release()

    def problems(self) -> list[tuple[str, str | None]]:
        """Each output whose state differs from the last call's, with its trouble, or None if it is well again."""
        troubles = zip(self._names, self._faults, self._mistakes, strict=True)
        told, self._told = self._told, {name: trouble for name, *both in troubles if (trouble := both[0] or both[1])}
        return [(name, self._told.get(name)) for name in told | self._told if self._told.get(name) != told.get(name)]

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()
        until_s = time.monotonic() + _CLOSE_S
        for worker in self._workers.values():
            worker.join(until_s)

    def _open(self, settings: Sequence[Settings]) -> None:
        self._settings, self._names = settings, _names(settings)
        self._faults = [_missing_library(output) for output in settings]
        self._workers = {
            index: Worker(output, self._state(output), partial(self._faults.__setitem__, index))
            for index, output in enumerate(settings)
            if not self._faults[index]
        }
        self._share_state()
        # A file replayed at full speed would be over before they had opened.
        until_s = time.monotonic() + _OPEN_S
        for worker in self._workers.values():
            worker.wait_for_first_try(until_s)

    def _takers(self, label: str) -> list[int]:
        return [index for index in self._workers if label in (self._settings[index].labels or [label])]

    def _share_state(self) -> None:
        self._mistakes = [_mistyped_label(output, self._commands, self._actions) for output in self._settings]
        for index, worker in self._workers.items():
            worker.follow(self._state(self._settings[index]))

    def _state(self, output: Settings) -> DeviceState:
        labels = output.labels or dict.fromkeys([*self._commands, *self._actions, TEST])
        return DeviceState(tuple(labels), self._call, self._pairing, self._home)


def check_outputs(settings: Sequence[Settings], commands: Collection[str], actions: Collection[str] = ()) -> None:
    """Refuses a missing library or a mistyped command, for when someone is there to mend it."""
    for name, output in zip(_names(settings), settings, strict=True):
        if mistake := _missing_library(output) or _mistyped_label(output, commands, actions):
            raise VelleError(f"The output {name}: {mistake}")


def _names(settings: Sequence[Settings]) -> list[str]:
    names = [output.name for output in settings]
    return [f"{name} #{number}" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]


def _missing_library(output: Settings) -> str | None:
    if output.library is None or find_spec(output.library.module):
        return None
    return f"Its library is not installed. Run: {install_command(output.library.extra)}"


def _mistyped_label(output: Settings, commands: Collection[str], actions: Collection[str]) -> str | None:
    strange = [label for label in output.labels if label not in (*commands, *actions, CALL, TEST)]
    return str(unknown("command", strange[0], [*commands, *actions])) if strange and commands else None
