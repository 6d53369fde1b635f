"""Watches every pin, and tells of the device's condition: to programs as JSON, and to the wearer aloud."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable

from msgspec import Struct

from velle_device.core.messages import Link, Problem, Quality, State, StateName
from velle_device.languages import _
from velle_device.runtime.decoding import Decoder, Decoding
from velle_device.sources.source import Source
from velle_shared.core.stage import STEP_S, STEPS_PER_S, Array
from velle_shared.quality.watch import RAIL_UV, Fault, QualityWatch

_LOSS_STEPS = 10 * STEPS_PER_S

# A sneeze or a few lost packets pass without a word.
_PATIENCE_S = 6.0
_RECOVERY_S = 3.0
_REPEAT_S = 300.0
# A fault that comes and goes is told no more often than this.
_RELAPSE_S = 120.0


class Monitor:
    """Tells what the radio loses from what is wrong with an electrode. A gap that was bridged is no fault."""

    def __init__(self, n_channels: int, rate_hz: float, rail_uv: float = RAIL_UV) -> None:
        self._n_channels = n_channels
        self.watch = QualityWatch(n_channels, rate_hz, rail_uv)
        self._recent: deque[dict[int, Fault]] = deque(maxlen=STEPS_PER_S)
        self._lost_shares: deque[float] = deque([0.0], maxlen=_LOSS_STEPS)
        self.faults: dict[int, Fault] = {}
        """The commonest fault of each row that has had one in the last second."""

    def process(self, step_uv: Array) -> None:
        self._recent.append(self.watch.process(step_uv))
        self._lost_shares.append(self.watch.n_lost / step_uv.shape[1])
        if self._recent[-1] != self.faults or self._recent[0] != self.faults:
            counts = Counter(pair for faults in self._recent for pair in faults.items())
            self.faults = dict(sorted(counts, key=counts.__getitem__))

    @property
    def bridged_uv(self) -> Array:
        """The latest step, with NaN only where a gap could not be bridged."""
        return self.watch.bridged_uv

    @property
    def lost_share(self) -> float:
        """Of the last ten seconds' samples, bridged or not."""
        return sum(self._lost_shares) / len(self._lost_shares)

    @property
    def radio_fault(self) -> bool:
        """In the last second, more was lost on every pin at once than could be bridged."""
        return any(map(self._is_dropout, self._recent))

    @property
    def electrode_faults(self) -> dict[int, Fault]:
        """The latest fault of each row in the last second, without those that are the radio's."""
        return {row: fault for faults in self._recent if not self._is_dropout(faults) for row, fault in faults.items()}

    def _is_dropout(self, faults: dict[int, Fault]) -> bool:
        return list(faults.values()).count(Fault.GAP) == self._n_channels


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
        self.deaf: tuple[int, ...] = ()
        """The places, among the running models, of those that have gone deaf while another still hears."""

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
            self.deaf = ()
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
        deaf, n_switches = list[int](), sum(decoder.is_switch for decoder in decoding.decoders)
        for place, decoder in enumerate(decoding.decoders):
            # A meal drowns imagery too, and is no fault.
            missing = not decoder.ready and (decoder.is_switch or not monitor.faults.keys().isdisjoint(decoder.rows))
            lost, found = _loss_and_return(decoder, n_switches)
            if self._is_due((place, decoder.commands), missing, found):
                self._announce(lost.format(advice=_advice(decoding, monitor, link)))
            if self._losses[place, decoder.commands].lost:
                deaf.append(place)
        self.deaf = tuple(deaf)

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


def _loss_and_return(decoder: Decoder, n_switches: int) -> tuple[str, str]:
    if not decoder.is_switch:
        return _("I can hear only your switch. {advice}"), _("I can hear all your commands again.")
    if n_switches == 1:
        return _("I can't hear your switch. {advice}"), _("I can hear your switch again.")
    if decoder.route == "eyelid":
        return _("I can't see your blinks. {advice}"), _("I can see your blinks again.")
    return _("I can't hear your jaw. {advice}"), _("I can hear your jaw again.")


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
