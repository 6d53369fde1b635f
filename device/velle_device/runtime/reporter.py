"""Reports the runtime's condition, each part only when it changes."""

from collections.abc import Callable

from msgspec import Struct

from velle_device.messages import Link, Problem, Quality, State, StateName
from velle_device.sources.source import Source


class Reporter:
    def __init__(self, emit: Callable[[Struct], None]) -> None:
        self.emit = emit
        self.state: StateName = "stopped"
        self.problems: dict[str, str] = {}
        self._bad: dict[str, str] = {}
        self._link = ""

    def report(self, t: float, source: Source, bad: dict[str, str], state: StateName) -> None:
        if source.live and source.link != self._link:
            self._link = source.link
            self.emit(Link(t, source.link, source.driver))
        if bad != self._bad:
            self._bad = bad
            self.emit(Quality(t, bad))
        if state != self.state:
            self.state = state
            self.emit(State(t, state))

    def problem(self, t: float, part: str, message: str | None) -> None:
        """With no message, the part is well again."""
        if message != self.problems.pop(part, None):
            self.emit(Problem(t, part, message))
        if message:
            self.problems[part] = message
