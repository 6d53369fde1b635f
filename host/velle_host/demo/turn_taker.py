"""A simulated wearer who follows the device's turns toward something that they want to say."""

from typing import Any

from velle_device import Communicator
from velle_host.demo.wearer import RATE_HZ, SimulatedWearer
from velle_shared.bundle.contents import REST

Message = dict[str, Any]

_BLOCK = RATE_HZ // 5
_UNCUED_EVERY_S, _UNCUED_S = 12.0, 4.0


class TurnTaker:
    """Imagines the side that holds the goal, and with no turn on offer, tries to get the device's attention."""

    def __init__(self, device: Communicator, seed: int) -> None:
        self.device, self.wearer = device, SimulatedWearer(seed)
        self.t = 0.0
        self.messages: list[Message] = []
        self._imagining = (0.0, 0.0, REST)

    def live(self, seconds: float, goal: str | None = None, until: str | None = None) -> Message | None:
        """Stops early at the first message whose type is `until`, and returns it. With no `goal`, the wearer rests."""
        ends_s = self.t + seconds
        while self.t < ends_s:
            go_s, stop_s, side = self._imagining
            if goal and self.t > go_s + _UNCUED_EVERY_S:
                self._imagining = (self.t, self.t + _UNCUED_S, "left")
            self.wearer.intent = side if go_s <= self.t < stop_s else REST
            self.t += _BLOCK / RATE_HZ
            messages = self.device.push(self.wearer.read(_BLOCK))
            self.messages += messages
            for message in messages:
                if message["type"] == "turn" and goal:
                    sides = [side for side, texts in message["options"].items() if goal in texts or "wake" in texts]
                    self._imagining = (message["go_s"], message["stop_s"], sides[0] if sides else REST)
            if found := [message for message in messages if message["type"] == until]:
                return found[0]
        return None
