"""A simulated wearer who follows the device's turns toward something that they want to say."""

from typing import Any, Protocol

from velle_device import Communicator
from velle_host.demo.wearer import RATE_HZ, SimulatedWearer
from velle_shared.bundle.contents import REST
from velle_shared.core.stage import Array

Message = dict[str, Any]

_BLOCKS_PER_S = 5
_UNCUED_EVERY_S, _UNCUED_S = 12.0, 4.0


class Body(Protocol):
    """Where a simulated wearer's signal comes from."""

    rate_hz: int

    def plan(self, side: str, go_s: float, stop_s: float) -> None: ...

    def read(self, n_samples: int) -> Array: ...


class SimulatedBody:
    """The demo's wearer, who imagines a movement when it is planned."""

    rate_hz = RATE_HZ

    def __init__(self, seed: int) -> None:
        self._wearer = SimulatedWearer(seed)
        self._planned, self._t = (REST, 0.0, 0.0), 0.0

    def plan(self, side: str, go_s: float, stop_s: float) -> None:
        self._planned = side, go_s, stop_s

    def read(self, n_samples: int) -> Array:
        side, go_s, stop_s = self._planned
        self._wearer.intent = side if go_s <= self._t < stop_s else REST
        self._t += n_samples / RATE_HZ
        return self._wearer.read(n_samples)


class TurnTaker:
    """Imagines the side that holds the goal, and with no turn on offer, tries to get the device's attention."""

    def __init__(self, device: Communicator, body: Body) -> None:
        self.device, self.body = device, body
        self.messages: list[Message] = []
        self._n_blocks = self._n_uncued = 0
        self._free_s = 0.0

    @property
    def t(self) -> float:
        return self._n_blocks / _BLOCKS_PER_S

    def live(self, seconds: float, goal: str | None = None, until: str | None = None) -> Message | None:
        """Stops early at the first message whose type is `until`, and returns it. With no `goal`, no turn is heeded."""
        for _ in range(round(seconds * _BLOCKS_PER_S)):
            self._n_blocks += 1
            messages = self.device.push(self.body.read(self.body.rate_hz // _BLOCKS_PER_S))
            self.messages += messages
            if goal:
                self._follow(messages, goal)
            if found := [message for message in messages if message["type"] == until]:
                return found[0]
        return None

    def _follow(self, messages: list[Message], goal: str) -> None:
        for turn in (message for message in messages if message["type"] == "turn"):
            self._free_s = turn["go_s"] + _UNCUED_EVERY_S
            for side, texts in turn["options"].items():
                if goal in texts or "wake" in texts:
                    self.body.plan(side, turn["go_s"], turn["stop_s"])
        if self.t > self._free_s:
            self.stir()

    def stir(self) -> None:
        self._free_s, self._n_uncued = self.t + _UNCUED_EVERY_S, self._n_uncued + 1
        self.body.plan(("left", "right")[self._n_uncued % 2], self.t + 1, self.t + 1 + _UNCUED_S)
