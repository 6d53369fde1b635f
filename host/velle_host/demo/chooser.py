"""How a simulated wearer decides on the phrase board: what to aim for, and whether the highlight is on it."""

import re

from velle_device.communication.messages import PageView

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


def is_wanted(view: PageView, label: str) -> bool:
    """Whether to select now, on the way to the button with this label on the page in view."""
    if view.row is None:
        return True
    buttons = view.rows[view.row].buttons
    if view.button is None:
        return label in buttons
    # In the wrong row, the last choice is the way back.
    return buttons[view.button] == label if label in buttons else view.button == len(buttons) - 1


def is_spelled(typed: str, text: str) -> bool:
    """Whether this is the text, with all of its capitals. The speller may have added some, and a full stop."""
    return typed.strip().lower() in (text.lower(), f"{text}.".lower()) and not _missing_capitals(typed, text)


def next_in_spelling(view: PageView, text: str) -> str:
    """The label of the default board's button that best carries on this text."""
    typed, labels = view.sentence, [label for row in view.rows for label in row.buttons]
    following = text[len(typed) :][:1] if text.lower().startswith(typed.lower()) else ""
    if following.isdigit() and view.page != "Home":
        return following if view.page == "Numbers" else "Numbers" if view.page == "Spelling" else "Back"
    if view.page != "Spelling":
        return next(label for label in ("Cancel", "Spell", "Back") if label in labels)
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


def _spaced(text: str) -> str:
    """With a space before each mark, since a finished word brings one along, which the mark then takes away."""
    return re.sub(r" ?(?=[.?!,])", " ", text.lower())


def _missing_capitals(typed: str, text: str) -> list[int]:
    return [place for place, (a, b) in enumerate(zip(typed, text, strict=False)) if b.isupper() and not a.isupper()]
