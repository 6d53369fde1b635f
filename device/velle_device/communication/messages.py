"""What the conversation tells the runtime, its clients and the console."""

from typing import Literal

from msgspec import Struct

TurnState = Literal["resting", "waking", "choosing", "spelling", "asking", "confirming"]


class Spoken(Struct, frozen=True, omit_defaults=True, tag="speech"):
    """The wearer said this."""

    t: float
    text: str
    urgent: bool = False
    file: str | None = None
    """The WAV file, which appears a moment later."""


class Prompt(Struct, frozen=True, tag="prompt"):
    """The device offers a choice."""

    t: float
    text: str


class OutputAsked(Struct, frozen=True, tag="output"):
    """The wearer chose a button that works an output."""

    t: float
    label: str


class Turn(Struct, frozen=True, tag="turn"):
    """The wearer is to give, from `go_s` to `stop_s`, the command that stands for what they mean."""

    t: float
    go_s: float
    stop_s: float
    options: dict[str, tuple[str, ...]]


class Answer(Struct, frozen=True, tag="answer"):
    """The end of a carer's question. With no `text`, the device could not tell."""

    t: float
    text: str | None
    """`yes` or `no`, or else one of the partner's choices or `none of these`."""
    confidence: float
    """The probability of the likeliest answer, allowing that the wearer may not have been answering."""


class Labelled(Struct, frozen=True, tag="labelled"):
    """Turns whose command is known now that their answer is settled, or no longer known now that it is taken back."""

    trials: tuple[tuple[float, float, str], ...]
    """Each one's start, stop and command."""
    withdrawn: bool = False


class RowView(Struct, frozen=True, omit_defaults=True):
    """A row's prompt, and its buttons' labels."""

    name: str
    buttons: tuple[str, ...]
    images: tuple[str, ...] = ()
    """The key of each button's picture, or nothing if no button has one."""


class PageView(Struct, frozen=True):
    """The page as a screen would show it."""

    state: Literal["scanning", "stepping", "confirming", "asleep"]
    page: str
    rows: tuple[RowView, ...]
    row: int | None
    """The highlighted row."""
    button: int | None
    """The highlighted button of that row, or None while the scan is going through the rows."""
    sentence: str
    """What has been spelled and not yet said."""
    said: str
    """The last thing said."""
    select: str = ""
    step: str = ""
    """The commands in those two roles, where there are any."""


class SideView(Struct, frozen=True):
    """What one command stands for in the present turn."""

    command: str
    meaning: str
    choices: tuple[str, ...] = ()
    """Each by name: those of a target that is picked by sight, or all that a switch will be offered."""


class TurnView(Struct, frozen=True):
    """The turns as a screen would show it."""

    state: TurnState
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
    by_switch: bool = False
    """The one side is a choice that a switch selects or confirms."""
    by_mouth: bool = False
    """Each choice has a mouthed word of its own."""
    by_sight: bool = False
    """Each side is a target that flickers at the rate which its command names."""
