"""What the phrase board tells the runtime and the console."""

from typing import Literal

from msgspec import Struct


class Spoken(Struct, frozen=True, omit_defaults=True, tag="speech"):
    """The wearer said this."""

    t: float
    text: str
    urgent: bool = False
    file: str | None = None
    """The WAV file, which appears a moment later."""


class Prompt(Struct, frozen=True, tag="prompt"):
    """The scan reached a choice."""

    t: float
    text: str


class PauseAsked(Struct, frozen=True, tag="pause_asked"):
    """The wearer chose Pause."""

    t: float


class OutputAsked(Struct, frozen=True, tag="output"):
    """The wearer chose a button that works an output."""

    t: float
    label: str


SpeechMessage = Spoken | Prompt | PauseAsked | OutputAsked


class RowView(Struct, frozen=True, omit_defaults=True):
    """A row's prompt, and its buttons' labels."""

    name: str
    buttons: tuple[str, ...]
    images: tuple[str, ...] = ()
    """The key of each button's picture, or nothing if no button has one."""


class PageView(Struct, frozen=True):
    """The page as a screen would show it."""

    state: Literal["scanning", "stepping", "asleep"]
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
