"""The pause, and the gestures that begin it and that ask to end it."""

from collections import deque
from collections.abc import Callable, Sequence

from velle_device.communication.paradigms.paradigm import Gesture
from velle_device.communication.settings import PauseSettings
from velle_device.languages import _
from velle_shared.core.errors import VelleError, unknown

_REPEATS_TO_RESUME = 3


class Pause:
    """Holds every command back, until a timer ends, or a carer or the wearer resumes."""

    def __init__(self, announce: Callable[[str], None], changed: Callable[[], None]) -> None:
        self._announce, self._changed = announce, changed
        self.on = False
        self._until_s: float | None = None
        self._sequence: tuple[str, ...] = ()
        self._switch: Sequence[str] = ()
        self._within_s = 0.0
        self._recent: deque[Gesture] = deque()

    def fit(self, settings: PauseSettings, commands: Sequence[str], switch: Sequence[str]) -> str | None:
        """Takes the commands that can be given. A sequence that needs others is set aside, and the result says why."""
        fault, was = None, self._how_to_resume()
        try:
            check_pause(settings, commands)
        except VelleError as error:
            fault = f"{error} Until then, one command three times resumes."
        self._sequence, self._switch, self._within_s = () if fault else settings.sequence, switch, settings.within_s
        self._recent = deque(maxlen=len(self._sequence) or _REPEATS_TO_RESUME)
        if self.on and self._how_to_resume() != was:
            self._announce(self._how_to_resume())
        return fault

    def set(self, t: float, on: bool, for_s: float | None = None) -> None:
        self._until_s = t + for_s if on and for_s else None
        if on != self.on:
            self.on = on
            self._recent.clear()
            self._announce(self._how_to_resume() if on else _("Listening."))
        self._changed()

    def left_s(self, t: float) -> float | None:
        return None if self._until_s is None else max(self._until_s - t, 0.0)

    def tick(self, t: float, chewing: bool) -> None:
        if chewing:
            # The first bite of each mouthful passes for a clench.
            self._recent.clear()
        if self.left_s(t) == 0:
            self.set(t, False)

    def is_completed_by(self, gesture: Gesture) -> bool:
        """Repeats only ever ask to resume, for they are common in ordinary use."""
        if self._switch and not self._sequence and gesture.label not in self._switch:
            return False
        self._recent.append(gesture)
        if len(self._recent) != self._recent.maxlen or gesture.t - self._recent[0].t > self._within_s:
            return False
        labels = tuple(recent.label for recent in self._recent)
        if completed := labels == self._sequence if self._sequence else self.on and len(set(labels)) == 1:
            self._recent.clear()
        return completed

    def _how_to_resume(self) -> str:
        if self._sequence:
            return _("Paused. To go on, give {commands}.").format(commands=", ".join(map(_, self._sequence)))
        if self._switch:
            return _("Paused. To go on, use your switch three times, slowly.")
        return _("Paused. To go on, give the same command three times.")


def check_pause(settings: PauseSettings, commands: Sequence[str]) -> None:
    if len(settings.sequence) == 1:
        raise VelleError("A pause sequence of one command would pause at every use of it. Give two or more, or none.")
    check_pause_commands(settings, commands)


def check_pause_commands(settings: PauseSettings, commands: Sequence[str]) -> None:
    """A sequence that the models can't give would leave a paused wearer with no way back."""
    for label in settings.sequence:
        if commands and label not in commands:
            raise unknown("command for the pause sequence called", label, commands)
