"""What becomes of a command: the outputs and the phrase board, unless it is paused or only practice."""

from collections.abc import Callable, Sequence
from pathlib import Path

from msgspec import Struct

from velle_device.outputs import Outputs
from velle_device.runtime.pause import PauseGesture
from velle_device.settings import Settings
from velle_device.speech.messages import PauseAsked
from velle_device.speech.talker import Talker
from velle_shared.pipeline import Command


class Acting:
    def __init__(
        self,
        settings: Settings,
        home: Path,
        commands: Sequence[str],
        emit: Callable[[Struct], None],
        silent: bool = False,
    ) -> None:
        self._emit = emit
        self._gesture = PauseGesture(settings.pause)
        self._gesture.check(commands)
        self.talker = Talker(settings.speech, home, commands, self._from_talker, silent)
        self.outputs = Outputs(settings.outputs, commands)
        self.paused = False
        self.practising = False
        self.attended = False
        """A helper has the console open, and can work the phrase board with no signal."""
        self.last_command: Command | None = None
        self._live = False

    def set_commands(self, commands: Sequence[str]) -> None:
        self._gesture.check(commands)
        self.talker.set_commands(commands)
        self.outputs.set_commands(commands)

    def process(self, t: float, commands: Sequence[Command], listening: bool) -> None:
        live = listening and not (self.paused or self.practising)
        if self._live and not live:
            self.outputs.release()
        self._live = live
        self.talker.tick(t, live, self.attended and not (self.paused or self.practising))
        for command in commands:
            self._act(command)

    def set_paused(self, paused: bool) -> None:
        if paused != self.paused:
            self.paused = paused
            self._gesture.forget()
            self.talker.announce(f"Paused. To go on, give {self._gesture.how_to_resume}." if paused else "Listening.")

    def problems(self) -> list[tuple[str, str | None]]:
        """News of the outputs and the voice: what is wrong with each, or None where it is well."""
        return [*self.outputs.problems(), ("voice", self.talker.problem)]

    def close(self) -> None:
        self.outputs.close()
        self.talker.close()

    def _act(self, command: Command) -> None:
        if self.practising:
            self._emit(command)
        # Replies to the device's own turns would now and then spell the sequence by chance.
        elif (self.paused or not self.talker.turns.busy) and self._gesture.completes(command, self.paused):
            self.set_paused(not self.paused)
        elif not self.paused:
            self.last_command = command
            self.outputs.send(command)
            self._emit(command)
            self.talker.command(command.label, command.t, command.confidence)

    def _from_talker(self, message: Struct) -> None:
        if isinstance(message, PauseAsked):
            self.set_paused(True)
        else:
            self._emit(message)
