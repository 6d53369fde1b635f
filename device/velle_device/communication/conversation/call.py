"""The call bell, and the long clench that asks to ring it or to end it."""

import math
from collections.abc import Callable, Sequence

from velle_device.communication.paradigms.paradigm import Gesture
from velle_device.communication.presenter import Presenter
from velle_device.communication.settings import CallSettings
from velle_device.core.messages import Call, CallState
from velle_device.languages import _

# Time to hear the offer, let go, and clench again.
_OFFER_S = 6.0
# A tiring jaw lets go and bites again. That is still the long clench, and no reply to the offer.
_LET_GO_S = 0.75


class CallBell:
    """Repeats an urgent phrase until a carer acknowledges it or the wearer cancels it.

    A long clench offers to call, and a short one then declines. During a call the same two end it. Nothing less does,
    since a wearer in distress may well clench again and again.
    """

    def __init__(self, presenter: Presenter, changed: Callable[[], None], offer_ended: Callable[[bool], None]) -> None:
        """`offer_ended` is told whether the offer to call stood."""
        self._presenter, self._changed, self._offer_ended = presenter, changed, offer_ended
        self.settings = CallSettings()
        self.text: str | None = None
        """The words of the call that is ringing."""
        self._repeat_s = 0.0
        self._clench: Gesture | None = None
        self._offer_ends_s: float | None = None
        self._long_until_s = -math.inf

    @property
    def deciding(self) -> bool:
        """A clench is being timed or an offer is open, so all else must stand still."""
        return self._clench is not None or self._offer_ends_s is not None

    def ring(self, text: str, just_said: bool = True) -> None:
        t = self._presenter.t
        self.text, self._repeat_s = text, t + just_said * self._period_s(text)
        self._changed()
        self._presenter.emit(Call(t, "raised", text))

    def end(self, state: CallState) -> None:
        if self.text is not None:
            text, self.text, self._offer_ends_s = self.text, None, None
            self._changed()
            self._presenter.emit(Call(self._presenter.t, state, text))
            self._presenter.announce(_("Someone has heard your call.") if state == "acknowledged" else _("Call ended."))

    def tick(self, t: float) -> None:
        if self._clench and t > self._clench.t + self.settings.hold_s:
            # Practice or a calibration began while it was being timed.
            self._clench = None
        if self._offer_ends_s is not None and t >= self._offer_ends_s and not self._clench:
            self._offer_ends_s = None
            if self.text is None:
                self._offer_ended(True)
        if self.text is not None and self._offer_ends_s is None:
            # A sound would spoil the wearer's turn, so a repeat waits for its end, though never for long.
            due_s = self._repeat_s + (self.settings.repeat_s if self._presenter.turn else 0)
            if t >= due_s:
                self._repeat_s = t + self._period_s(self.text)
                self._presenter.repeat(self.text)

    def screen(
        self, t: float, gestures: Sequence[Gesture], switch: Sequence[str], held_s: float | None
    ) -> Sequence[Gesture]:
        """The gestures that may go on. `held_s` is the length of the present clench, or None with the switch deaf.

        While a long clench has a meaning, a switch's gesture waits for the clench to end. Else each call would
        begin by selecting whatever the scan was on.
        """
        if not (self.settings.long_clench or self.text is not None or self.deciding):
            return gestures
        passed = [gesture for gesture in gestures if gesture.label not in switch]
        if t <= self._long_until_s:
            self._long_until_s = t + _LET_GO_S if held_s else self._long_until_s
            return passed
        self._clench = next((gesture for gesture in gestures if gesture.label in switch), self._clench)
        if not self._clench or (held_s and held_s < self.settings.hold_s):
            return passed
        clench, self._clench = self._clench, None
        if held_s:
            self._offer(t)
        elif held_s is not None and self._offer_ends_s is None:
            passed.append(clench)
        elif held_s is not None:
            self._take_offer()
        return passed

    def _offer(self, t: float) -> None:
        self._long_until_s = t + _LET_GO_S
        if self._offer_ends_s is not None:
            return
        if self.text is not None:
            self._presenter.announce(_("Clench to end the call."))
        elif self.settings.long_clench:
            self._presenter.announce(_("Calling. Clench to cancel."))
        else:
            return
        self._offer_ends_s = t + _OFFER_S

    def _take_offer(self) -> None:
        if self.text is None:
            self._presenter.announce(_("Not calling."))
            self._offer_ended(False)
        self.end("cancelled")
        self._offer_ends_s = None

    def _period_s(self, text: str) -> float:
        """From the start of one saying of a call to the next."""
        return self.settings.repeat_s + self._presenter.recorded_call_s(text)
