"""The settings of talking by turns, and what it tells the runtime, its clients and the console."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

_DAY_MINUTES = 24 * 60


class TurnSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[turns]` table of the device's settings."""

    night: Annotated[str, Meta(pattern=r"^(([01]?\d|2[0-3]):[0-5]\d ?- ?([01]?\d|2[0-3]):[0-5]\d)?$")] = ""
    """Hours such as `22:00-07:00`, in which a resting device offers to wake far less often."""

    def is_night(self, minute_of_day: int) -> bool:
        if not self.night:
            return False
        begin, end = (60 * int(time.split(":")[0]) + int(time.split(":")[1]) for time in self.night.split("-"))
        return (minute_of_day - begin) % _DAY_MINUTES < (end - begin) % _DAY_MINUTES


class Turn(Struct, frozen=True, tag="turn"):
    """The wearer is to imagine, from `go_s` to `stop_s`, the command that stands for what they mean."""

    t: float
    go_s: float
    stop_s: float
    options: dict[str, tuple[str, ...]]


class Answer(Struct, frozen=True, tag="answer"):
    """The end of a carer's question. With no `text`, the device could not tell."""

    t: float
    text: Literal["yes", "no"] | None
    confidence: float
    """The probability of the likelier answer, allowing that the wearer may not have been answering."""


class Labelled(Struct, frozen=True, tag="labelled"):
    """Turns whose command is known now that their answer is settled, or no longer known now that it is taken back."""

    trials: tuple[tuple[float, float, str], ...]
    """Each one's start, stop and command."""
    withdrawn: bool = False


class SideView(Struct, frozen=True):
    """What one command stands for in the present turn."""

    command: str
    meaning: str


class TurnView(Struct, frozen=True):
    """The dialogue as a screen would show it."""

    state: Literal["resting", "waking", "choosing", "spelling", "asking", "confirming"]
    sides: tuple[SideView, ...] = ()
    """Empty between turns."""
    go_s: float | None = None
    stop_s: float | None = None
    leaders: tuple[tuple[str, float], ...] = ()
    """The likeliest choices, with their probabilities."""
    progress: float = 0.0
    """How much of the evidence that it takes is there, from 0 to 1."""
    sentence: str = ""
    said: str = ""
    answer: Answer | None = None
    """The last one."""
    can_take_back: bool = False
