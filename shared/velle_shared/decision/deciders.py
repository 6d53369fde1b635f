"""Each paradigm's chain of deciders."""

from collections.abc import Callable
from typing import NamedTuple

from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Layout, Stage
from velle_shared.decision import Decider, Decision
from velle_shared.decision.gate import Gate, GateSettings
from velle_shared.decision.turns import TurnReader
from velle_shared.features.chewing import ChewingGuard, ReadsJaw


class Parts(NamedTuple):
    """What a bundle has for its deciders."""

    gate: GateSettings
    layout: Layout
    turn: tuple[Stage, Callable[[Array], Array]] | None
    """The features and the model of the whole-turn read-out."""


class JawGuard:
    """Holds back what a gate fires while the wearer chews, where the features follow the jaw."""

    def __init__(self, gate: Gate) -> None:
        self._gate, self._guard = gate, ChewingGuard()
        self._reads_jaw: bool | None = None

    def decide(self, decision: Decision) -> None:
        guard, gate = self._guard, self._gate
        if self._reads_jaw is None:
            self._reads_jaw = isinstance(decision.features, ReadsJaw)
        if not self._reads_jaw:
            return
        if decision.ready:
            shares = (gate.evidence / gate.thresholds).tolist()
            over = shares.index(max(shares)) if max(shares) >= 1 else None
            decision.fired = guard.process(decision.features.jaw_db, decision.fired, gate.holding, over)  # type: ignore[attr-defined]
        else:
            guard.shut()
        decision.held_s, decision.chewing, decision.faint = guard.held_s, guard.chewing, guard.faint


def _switch(parts: Parts) -> list[Decider]:
    return [gate := Gate(parts.gate), JawGuard(gate)]


def _turns(parts: Parts) -> list[Decider]:
    return [Gate(parts.gate), *([TurnReader(parts.turn[0], parts.layout, parts.turn[1])] if parts.turn else [])]


DECIDERS: dict[str, Callable[[Parts], list[Decider]]] = {
    "switch": _switch,
    "imagery": _turns,
    "mouthing": _turns,
    "flicker": _turns,
}


def make_deciders(paradigm: str, parts: Parts) -> list[Decider]:
    """A fresh chain for this paradigm. One from a later release is refused."""
    if paradigm not in DECIDERS:
        raise VelleError(f"This Velle does not know the paradigm {paradigm[:40]!r}. Update it on this machine.")
    return DECIDERS[paradigm](parts)
