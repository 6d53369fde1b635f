"""The commands with which a wearer pauses and resumes all the others."""

from collections import deque
from collections.abc import Sequence

from velle_device.settings import PauseSettings
from velle_shared.errors import unknown
from velle_shared.pipeline import Command

_REPEATS_TO_RESUME = 3


class PauseGesture:
    def __init__(self, settings: PauseSettings) -> None:
        self._settings = settings
        self._recent: deque[Command] = deque(maxlen=len(settings.sequence) or _REPEATS_TO_RESUME)

    @property
    def how_to_resume(self) -> str:
        return ", ".join(self._settings.sequence) or "the same command three times"

    def check(self, commands: Sequence[str]) -> None:
        """A sequence that the models can't give would leave a paused wearer with no way back."""
        for label in self._settings.sequence:
            if commands and label not in commands:
                raise unknown("command for the pause sequence called", label, commands)

    def completes(self, command: Command, paused: bool) -> bool:
        """Whether this command ends the gesture. Repeats only ever resume, for they are common in ordinary use."""
        self._recent.append(command)
        if len(self._recent) != self._recent.maxlen or command.t - self._recent[0].t > self._settings.within_s:
            return False
        labels = tuple(recent.label for recent in self._recent)
        return labels == self._settings.sequence if self._settings.sequence else paused and len(set(labels)) == 1

    def forget(self) -> None:
        self._recent.clear()
