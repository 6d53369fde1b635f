"""How a simulated wearer talks: what to aim for in a scan, and which side to take in a turn."""

import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from velle_device import Communicator
from velle_device.communication.messages import PageView, RowView
from velle_device.communication.spelling.writing import number_may_go_on
from velle_host.simulation.wearer import ELECTRODES, RATE_HZ, SimulatedWearer
from velle_shared.bundle.contents import REST
from velle_shared.core.stage import Array

_NAMES = {
    " ": "Space",
    ".": "Full stop",
    "?": "Question mark",
    "!": "Exclamation mark",
    ",": "Comma",
    "'": "Apostrophe",
    "-": "Hyphen",
}
_CONTROLS = {*_NAMES.values(), "Undo", "Capital", "Clear", "Leave", "Numbers", "Back"}

Message = dict[str, Any]

_BLOCKS_PER_S = 5
_UNCUED_EVERY_S, _UNCUED_S = 12.0, 4.0


def reaction_s(rng: np.random.Generator) -> float:
    """From a sound to the start of a movement: 0.30 s on average, give or take 0.14 s, and with a long tail."""
    return float(rng.lognormal(np.log(0.27), 0.45))


def is_wanted(view: PageView, label: str) -> bool:
    """Whether to select now, on the way to the button with this label on the page in view."""
    if view.row is None or view.state == "confirming":
        return view.state == "asleep" or view.rows[0].name == f"{label}?"
    buttons = view.rows[view.row].buttons
    if view.button is None:
        return label in buttons
    # In the wrong row, the last choice is the way back.
    return buttons[view.button] == label if label in buttons else view.button == len(buttons) - 1


def is_spelled(typed: str, text: str) -> bool:
    """Whether this is the text, with all of its capitals. The speller may have added some, and a full stop."""
    typed, text = _opened(typed), _opened(text)
    return typed.strip().lower() in (text.lower(), f"{text}.".lower()) and not _missing_capitals(typed, text)


def next_in_spelling(view: PageView, text: str) -> str:
    """The label of the default board's button that best carries on this text."""
    typed, text, labels = _opened(view.sentence), _opened(text), [one for row in view.rows for one in row.buttons]
    if number_may_go_on(typed) and not re.match(r" ?\d", text[len(typed) :]):
        # The space comes with the next word.
        typed += " "
    following = text[len(typed) :][:1] if text.lower().startswith(typed.lower()) else ""
    if following.isdigit() and view.page != "Home":
        return following if view.page == "Numbers" else "Numbers" if view.page == "Spelling" else "Back"
    if view.page != "Spelling":
        return "Spell" if view.page == "Home" else "Back"
    if is_spelled(typed, text):
        return "Say it"
    if text[-1] in ".?" and text[-2:-1].isalnum() and is_spelled(typed, text[:-1]) and typed.strip()[-1:] != ".":
        return "Say it" if text[-1] == "." else "Ask it"
    if not _spaced(f"{text} ").startswith(_spaced(typed)):
        return "Undo"
    if missing := _missing_capitals(typed, text):
        changed = typed.rstrip().rfind(" ") + 1 if typed.endswith(" ") else len(typed) - 1
        return "Capital" if changed in missing else "Undo"
    place = len(typed) if text.lower().startswith(typed.lower()) else len(typed) - 1
    start = typed.rfind(" ") + 1
    word = re.split("[ .?!,]", text[start:])[0] if place >= start else ""
    for label in labels:
        is_word = len(label) > 1 or label.islower()
        fits = label.lower() == word.lower() and not _missing_capitals(label[1:], word[1:])
        if is_word and fits and start + len(word) > place and label not in _CONTROLS:
            return label
    return _NAMES.get(text[place], text[place].upper())


def _opened(text: str) -> str:
    """With "e.g." as "e. g.", which is how it stands until its last stop is typed."""
    return re.sub(r"\b([^\W\d]\.)(?=[^\W\d]\.)", r"\1 ", text)


def _spaced(text: str) -> str:
    """With a space before each mark, since a finished word brings one along, which the mark then takes away."""
    return re.sub(r" ?(?=[.?!,])", " ", text.lower())


def _missing_capitals(typed: str, text: str) -> list[int]:
    return [place for place, (a, b) in enumerate(zip(typed, text, strict=False)) if b.isupper() and not a.isupper()]


class Body(Protocol):
    """Where a simulated wearer's signal comes from."""

    rate_hz: int

    def plan(self, side: str, go_s: float, stop_s: float) -> None: ...

    def read(self, n_samples: int) -> Array: ...


class SimulatedBody:
    """The demo's wearer, who imagines a movement when it is planned."""

    rate_hz = RATE_HZ

    def __init__(self, seed: int, electrodes: Sequence[str] = ELECTRODES) -> None:
        self._wearer = SimulatedWearer(seed, electrodes)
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


class Looker(TurnTaker):
    """Looks at the flicker that stands for the goal. A goal that is none of the device's phrases is spelled."""

    def _follow(self, messages: list[Message], goal: str) -> None:
        for turn in (message for message in messages if message["type"] == "turn"):
            wanted = self._aim([text for texts in turn["options"].values() for text in texts], goal)
            for side in (side for side, texts in turn["options"].items() if wanted in texts):
                self.body.plan(side, turn["go_s"], turn["stop_s"])

    def _aim(self, offered: list[str], goal: str) -> str:
        if "wake" in offered or (goal in offered and not self.device.sentence):
            return "wake" if "wake" in offered else goal
        page = "Home" if "Spell" in offered else "Spelling" if "E" in offered else ""
        rows = (RowView("", tuple(offered)),)
        return next_in_spelling(PageView("scanning", page, rows, None, None, self.device.sentence, ""), goal)
