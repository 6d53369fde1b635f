"""Tells of the device's condition: to programs as JSON, and to the wearer aloud."""

import math
from collections import defaultdict
from collections.abc import Callable

from msgspec import Struct

from velle_device.language import _
from velle_device.messages import Link, Problem, Quality, State, StateName
from velle_device.runtime.decoding import Decoding
from velle_device.runtime.monitor import Monitor
from velle_device.sources.source import Source
from velle_shared.core.stage import STEP_S

# A sneeze or a few lost packets pass without a word.
_PATIENCE_S = 6.0
_RECOVERY_S = 3.0
_REPEAT_S = 300.0
# A fault that comes and goes is told no more often than this.
_RELAPSE_S = 120.0


class Reporter:
    """Prints each part of the runtime's condition when it changes."""

    def __init__(self, emit: Callable[[Struct], None], announce: Callable[[str], None]) -> None:
        self.emit, self._announce = emit, announce
        self.state: StateName = "stopped"
        self.problems: dict[str, str] = {}
        self._bad: dict[str, str] = {}
        self._link = ""

    def report(self, t: float, source: Source, bad: dict[str, str], state: StateName) -> None:
        if source.live and source.link != self._link:
            self._link = source.link
            self.emit(Link(t, source.link, source.driver))
        self.problem(t, "board", getattr(source, "problem", None))
        if bad != self._bad:
            self._bad = bad
            self.emit(Quality(t, bad))
        if state != self.state:
            self.state = state
            self.emit(State(t, state))

    def problem(self, t: float, part: str, message: str | None, spoken: str = "") -> None:
        """With no message, the part is well again. A new problem's `spoken` words are said aloud."""
        if message == self.problems.get(part):
            return
        self.emit(Problem(t, part, message))
        if message is None:
            del self.problems[part]
            return
        self.problems[part] = message
        if spoken:
            self._announce(spoken)


class _Loss:
    """One thing that the wearer can lose. It counts as lost once it has been missing more than it has been there."""

    def __init__(self) -> None:
        self.lost = self.told = False
        self.told_s = -math.inf
        self._missing_s = 0.0

    def follow(self, missing: bool) -> None:
        change_s = STEP_S if missing else -STEP_S * _PATIENCE_S / _RECOVERY_S
        self._missing_s = min(max(self._missing_s + change_s, 0.0), _PATIENCE_S)
        self.lost = self._missing_s > 0 if self.lost else self._missing_s == _PATIENCE_S


class Notices:
    """Says aloud what the device can no longer hear, with what to check, and when it hears again."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self._losses: defaultdict[object, _Loss] = defaultdict(_Loss)
        self._t = 0.0
        self._worn: set[int] = set()
        self._worn_with: Decoding | None = None
        self.deaf_commands: tuple[str, ...] = ()
        """Those of a model that has gone deaf while another still hears."""

    def process(self, t: float, decoding: Decoding, monitor: Monitor, link: str, attended: bool) -> None:
        self._t = t
        if not decoding.decoders:
            if self._is_due("model", not attended):
                self._announce(_("I have no model to listen with. Please open the console."))
            return
        if self._is_due("signal", not decoding.ready, _("I can hear you again.")):
            self._announce(_("I can't hear you. {advice}").format(advice=_advice(decoding, monitor, link)))
        if not decoding.ready:
            return
        loose = self._loose_rows(decoding, monitor)
        if len(decoding.decoders) > 1:
            self._follow_each_model(decoding, monitor, link)
        else:
            self.deaf_commands = ()
        if self._is_due("electrode", bool(loose) and all(one.ready for one in decoding.decoders), repeat_s=math.inf):
            advice = _name_electrodes(decoding.named({row: monitor.electrode_faults[row] for row in loose}))
            self._announce(_("{advice} I can still hear you.").format(advice=advice))

    def _loose_rows(self, decoding: Decoding, monitor: Monitor) -> set[int]:
        """A switch needs only one electrode, so one of its own that has never had a signal is simply not worn."""
        if self._worn_with is not decoding:
            named = (decoder.rows for decoder in decoding.decoders if not decoder.is_switch)
            self._worn, self._worn_with = set[int]().union(*named), decoding
        if len(self._worn) < len(decoding.used_rows):
            self._worn |= decoding.used_rows - monitor.faults.keys()
        return self._worn.intersection(monitor.electrode_faults) if monitor.faults else set()

    def _follow_each_model(self, decoding: Decoding, monitor: Monitor, link: str) -> None:
        deaf: list[str] = []
        for decoder in decoding.decoders:
            # A meal drowns imagery too, and is no fault.
            missing = not decoder.ready and (decoder.is_switch or not monitor.faults.keys().isdisjoint(decoder.rows))
            if decoder.is_switch:
                lost, found = _("I can't hear your switch. {advice}"), _("I can hear your switch again.")
            else:
                lost, found = _("I can hear only your switch. {advice}"), _("I can hear all your commands again.")
            if self._is_due(decoder.commands, missing, found):
                self._announce(lost.format(advice=_advice(decoding, monitor, link)))
            if self._losses[decoder.commands].lost:
                deaf += decoder.commands
        self.deaf_commands = tuple(deaf)

    def _is_due(self, what: object, missing: bool, found: str = "", repeat_s: float = _REPEAT_S) -> bool:
        """Whether to tell of this loss now. Once one that was told is over, it says `found`."""
        loss = self._losses[what]
        loss.follow(missing)
        if loss.told and not loss.lost:
            loss.told = False
            if found:
                self._announce(found)
        if not (loss.lost and missing and self._t >= loss.told_s + (repeat_s if loss.told else _RELAPSE_S)):
            return False
        loss.told, loss.told_s = True, self._t
        return True


def _advice(decoding: Decoding, monitor: Monitor, link: str) -> str:
    loose = decoding.named(monitor.electrode_faults, used_only=True)
    if link in ("stalled", "reconnecting") or (not loose and (monitor.radio_fault or link != "up")):
        return _("Please check the board and its dongle.")
    return _name_electrodes(loose)


def _name_electrodes(faults: dict[str, str]) -> str:
    loose = list(faults)
    if len(loose) == 1:
        return _("Please check electrode {name}.").format(name=loose[0])
    if len(loose) == 2:
        return _("Please check electrode {first} and {second}.").format(first=loose[0], second=loose[1])
    return _("Please check the cap.")
