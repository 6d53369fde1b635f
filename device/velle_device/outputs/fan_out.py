"""Hands each command to every output."""

import time
from collections.abc import Collection, Sequence
from functools import partial
from importlib.util import find_spec

from velle_device.outputs.output import Settings
from velle_device.outputs.worker import Worker
from velle_shared.errors import VelleError, unknown
from velle_shared.pipeline import Command

_OPEN_S = 0.5
_CLOSE_S = 1.0


class Outputs:
    """No call waits for an output, but for half a second in all as they open, and one second as they close.

    Nothing here raises either: a wrong output must not take the wearer's voice away. See `check_outputs`.
    """

    def __init__(self, settings: Sequence[Settings], commands: Collection[str]) -> None:
        self._settings = settings
        self._names = _names(settings)
        self._faults = [_missing_library(output) for output in settings]
        self._told: list[str | None] = [None] * len(settings)
        self.set_commands(commands)
        self._workers = [
            Worker(output, partial(self._faults.__setitem__, index))
            for index, output in enumerate(settings)
            if not self._faults[index]
        ]
        # A file replayed at full speed would be over before they had opened.
        until_s = time.monotonic() + _OPEN_S
        for worker in self._workers:
            worker.wait_for_first_try(until_s)

    def set_commands(self, commands: Collection[str]) -> None:
        """Takes the labels of the models that now run. With none, no label counts as mistyped."""
        self._mistakes = [_mistyped_label(output, commands) for output in self._settings]

    def send(self, command: Command) -> None:
        for worker in self._workers:
            worker.send(command)

    def release(self) -> None:
        """Lets go of every key and pin, and drops the commands that still wait."""
        for worker in self._workers:
            worker.release()

    def problems(self) -> list[tuple[str, str | None]]:
        """Each output whose state differs from the last call's, with its trouble, or None if it is well again."""
        now = [fault or mistake for fault, mistake in zip(self._faults, self._mistakes, strict=True)]
        told, self._told = self._told, now
        return [(name, new) for name, old, new in zip(self._names, told, now, strict=True) if new != old]

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        until_s = time.monotonic() + _CLOSE_S
        for worker in self._workers:
            worker.join(until_s)


def check_outputs(settings: Sequence[Settings], commands: Collection[str]) -> None:
    """Refuses a missing library or a mistyped command, for when someone is there to mend it."""
    for name, output in zip(_names(settings), settings, strict=True):
        if mistake := _missing_library(output) or _mistyped_label(output, commands):
            raise VelleError(f"The output {name}: {mistake}")


def _names(settings: Sequence[Settings]) -> list[str]:
    names = [output.name for output in settings]
    return [f"{name} #{number}" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]


def _missing_library(output: Settings) -> str | None:
    if output.library is None or find_spec(output.library.module):
        return None
    return f'Its library is not installed. In Velle\'s source folder, run: pip install ".[{output.library.extra}]"'


def _mistyped_label(output: Settings, commands: Collection[str]) -> str | None:
    strange = [label for label in output.labels if label not in commands]
    return str(unknown("command", strange[0], commands)) if strange and commands else None
