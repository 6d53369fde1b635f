"""The odds from which each kind of topic starts, and how long a resting device waits between tries at waking."""

import math

from velle_device.communication.paradigms.paradigm import Occasion
from velle_device.communication.selection.selector import ANSWER, PHRASE, RESUME, URGENT, WAKE, Stakes

# Where a carer wakes the device, or the wearer has just chosen something.
_ATTENDED_ODDS = 3.0
# A calm switch starts this far short of speaking, which one cued press makes up.
_SHORT = 1.05

WAKING = Occasion("waking", 1.0, 1.0, 0.55)
STILL_AWAKE = WAKING._replace(odds=_ATTENDED_ODDS)
CHOOSING = Occasion("choosing", _ATTENDED_ODDS, PHRASE.odds / _SHORT, 0.08)
SPELLING = CHOOSING._replace(state="spelling")
ASKING = Occasion("asking", 1.0, ANSWER.odds / _SHORT, 0.0)
WORD = Occasion("confirming", 1.0, PHRASE.odds / _SHORT, 0.3)
# A switch confirms what turns have made likelier than not, once they have shown that the wearer is following them.
CHECKED = Stakes(0.5, WAKE.odds)
# Three presses in a row are just what a spasm gives.
RESUMING = Occasion("waking", 1.0, RESUME.odds / 6, 0.3)
# A wearer in distress may not manage a cue, so a long clench is enough until the switch is clearly troubled.
CALLING = Occasion("confirming", 1.0, 30 * URGENT.odds, 0.3)

# After each try at waking that came to nothing, the wait before the next. One is forgotten every ten minutes.
_WAITS_S = (0.0, 0.0, 0.0, 0.0, 5.0, 30.0, 90.0, 150.0)
_NIGHT_WAIT_S = 300.0
_FORGETTING_S = 600.0


class Backoff:
    """Rest looks like imagery several times a minute, and each try makes a sound."""

    def __init__(self) -> None:
        self._failures, self._failed_s = 0.0, -math.inf
        self.night = False
        self.busy_s = 0.0
        """When the device last put anything to the wearer."""

    def allows(self, t: float) -> bool:
        wait_s = _WAITS_S[round(self._count(t))]
        return t >= self._failed_s + (_NIGHT_WAIT_S if self.night and wait_s else wait_s)

    def is_offer_due(self, t: float, every_s: float) -> bool:
        return not self.night and t >= self.busy_s + every_s and self.allows(t)

    def failed(self, t: float) -> None:
        self._failures, self._failed_s = min(self._count(t) + 1, len(_WAITS_S) - 1), t

    def succeeded(self) -> None:
        self._failures = 0.0

    def _count(self, t: float) -> float:
        return max(self._failures - (t - self._failed_s) / _FORGETTING_S, 0.0)
