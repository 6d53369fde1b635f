"""The two controls that stand before the page set and the outputs: the call bell and the pause."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from velle_device.communication.messages import Spoken
from velle_device.communication.talker import Talker
from velle_device.core.messages import Call, CallState
from velle_device.languages import _
from velle_device.runtime.settings import CallSettings, PauseSettings
from velle_shared.core.errors import VelleError, unknown
from velle_shared.pipeline import Command

# Time to hear the offer, let go, and clench again.
_OFFER_S = 6.0
# A tiring jaw lets go and bites again. That is still the long clench, and no reply to the offer.
_LET_GO_S = 0.75
_REPEATS_TO_RESUME = 3


class CallBell:
    """Repeats an urgent phrase until a carer acknowledges it or the wearer cancels it.

    A long clench offers to call, and a short one then declines. During a call the same two end it. Nothing less does,
    since a wearer in distress may well clench again and again.
    """

    def __init__(self, talker: Talker, emit: Callable[[Call], None]) -> None:
        self._talker, self._emit = talker, emit
        self.settings = CallSettings()
        self.text: str | None = None
        """The words of the call that is ringing."""
        self._repeat_s = 0.0
        self._said_last = False
        self._clench: Command | None = None
        self._offer_ends_s: float | None = None
        self._long_until_s = -math.inf

    @property
    def deciding(self) -> bool:
        """A clench is being timed or an offer is open, so the scan must stand still."""
        return self._clench is not None or self._offer_ends_s is not None

    def hear(self, spoken: Spoken) -> None:
        """An urgent phrase calls, and taking that phrase back cancels."""
        if spoken.urgent:
            self._ring(spoken.t, spoken.text)
        elif self._said_last and self._talker.takes_back(spoken.text):
            self.end(spoken.t, "cancelled")
        self._said_last = spoken.urgent

    def end(self, t: float, state: CallState) -> None:
        if self.text is not None:
            text, self.text, self._offer_ends_s = self.text, None, None
            self._emit(Call(t, state, text))
            self._talker.announce(_("Someone has heard your call.") if state == "acknowledged" else _("Call ended."))

    def tick(self, t: float) -> None:
        if self._clench and t > self._clench.t + self.settings.hold_s:
            # Practice or a calibration began while it was being timed.
            self._clench = None
        if self._offer_ends_s is not None and t >= self._offer_ends_s and not self._clench:
            self._offer_ends_s = None
            if self.text is None:
                self._talker.say(t, self.settings.text or _("I need help."), urgent=True)
        if self.text is not None and self._offer_ends_s is None:
            # A sound would spoil the wearer's turn, so a repeat waits for its end, though never for long.
            due_s = self._repeat_s + (self.settings.repeat_s if t >= self._repeat_s and self._talker.in_turn else 0)
            if t >= due_s:
                self._repeat_s = t + self.settings.repeat_s
                self._talker.repeat(self.text)

    def screen(self, t: float, commands: list[Command], switch: Sequence[str], held_s: float | None) -> list[Command]:
        """The commands that may go on. `held_s` is the length of the present clench, or None with the switch deaf.

        While a long clench has a meaning, a switch's command waits for the clench to end. Else each call would
        begin by selecting whatever the scan was on.
        """
        if not (self.settings.long_clench or self.text is not None or self.deciding):
            return commands
        passed = [command for command in commands if command.label not in switch]
        if t <= self._long_until_s:
            self._long_until_s = t + _LET_GO_S if held_s else self._long_until_s
            return passed
        self._clench = next((command for command in commands if command.label in switch), self._clench)
        if not self._clench or (held_s and held_s < self.settings.hold_s):
            return passed
        clench, self._clench = self._clench, None
        if held_s:
            self._offer(t)
        elif held_s is not None and self._offer_ends_s is None:
            passed.append(replace(clench, t=t))
        elif held_s is not None:
            self._take_offer(t)
        return passed

    def _ring(self, t: float, text: str) -> None:
        self.text, self._repeat_s = text, t + self.settings.repeat_s
        self._emit(Call(t, "raised", text))

    def _offer(self, t: float) -> None:
        self._long_until_s = t + _LET_GO_S
        if self._offer_ends_s is not None:
            return
        if self.text is not None:
            self._talker.announce(_("Clench to end the call."))
        elif self.settings.long_clench:
            self._talker.announce(_("Calling. Clench to cancel."))
        else:
            return
        self._offer_ends_s = t + _OFFER_S

    def _take_offer(self, t: float) -> None:
        if self.text is None:
            self._talker.announce(_("Not calling."))
        self.end(t, "cancelled")
        self._offer_ends_s = None


class Pause:
    """Holds every command back, until a timer ends, a carer resumes, or the wearer gives the gesture that resumes."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self.on = False
        self._until_s: float | None = None
        self._sequence: tuple[str, ...] = ()
        self._switch: Sequence[str] = ()
        self._within_s = 0.0
        self._recent: deque[Command] = deque()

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

    def left_s(self, t: float) -> float | None:
        return None if self._until_s is None else max(self._until_s - t, 0.0)

    def tick(self, t: float, chewing: bool) -> None:
        if chewing:
            # The first bite of each mouthful passes for a clench.
            self._recent.clear()
        if self.left_s(t) == 0:
            self.set(t, False)

    def takes(self, command: Command, replying: bool) -> bool:
        """Whether this command goes no further. Replies to the device's turns would spell the sequence by chance."""
        if (self.on or not replying) and self._completes_gesture(command):
            self.set(command.t, not self.on)
            return True
        return self.on

    def _completes_gesture(self, command: Command) -> bool:
        """Repeats only ever resume, for they are common in ordinary use. Imagery gives them by chance now and then."""
        if self._switch and not self._sequence and command.label not in self._switch:
            return False
        self._recent.append(command)
        if len(self._recent) != self._recent.maxlen or command.t - self._recent[0].t > self._within_s:
            return False
        labels = tuple(recent.label for recent in self._recent)
        return labels == self._sequence if self._sequence else self.on and len(set(labels)) == 1

    def _how_to_resume(self) -> str:
        if self._sequence:
            return _("Paused. To go on, give {commands}.").format(commands=", ".join(map(_, self._sequence)))
        if self._switch:
            return _("Paused. To go on, use your switch three times, slowly.")
        return _("Paused. To go on, give the same command three times.")


def check_pause(settings: PauseSettings, commands: Sequence[str]) -> None:
    """A sequence that the models can't give would leave a paused wearer with no way back."""
    for label in settings.sequence:
        if commands and label not in commands:
            raise unknown("command for the pause sequence called", label, commands)
