"""Presses a page set's buttons through the device's own navigator, with no signal, voice or file."""

import os
from pathlib import Path

from msgspec import Struct

from velle_device.communication.conversation.navigator import Navigator
from velle_device.communication.messages import RowView
from velle_device.communication.page_sets.page_set import Button, PageSet
from velle_device.voice.settings import SpeechSettings
from velle_shared.core.errors import unknown

_MOST_SAID = 1000
_MOST_NAMED = 60


class PreviewView(Struct, frozen=True):
    """How a preview stands."""

    page: str
    rows: list[RowView]
    said: list[str]
    sentence: str


class Preview:
    """It starts at the home page with an empty sentence, and knows nothing of any wearer."""

    def __init__(self, page_set: PageSet) -> None:
        settings = SpeechSettings(spelling="alphabet", recall=False)
        self._navigator = Navigator(page_set, settings, Path(os.devnull), lambda work: None)
        self._said: list[str] = []

    def view(self) -> PreviewView:
        navigator = self._navigator
        rows = [RowView(name, tuple(one.label for one in row)) for name, row in navigator.menu(whole=False).groups]
        return PreviewView(navigator.page, rows, self._said, navigator.sentence.text.strip())

    def press_at(self, row: int, place: int) -> None:
        """Two buttons may share a label, and a page knows which was tapped."""
        for _name, buttons in self._navigator.menu(whole=False).groups[row : row + 1]:
            for button in buttons[place : place + 1]:
                self._press(button)

    def press(self, label: str) -> None:
        """The button of that label on the page that is shown, or else on the home page."""
        shown = self._navigator.menu(whole=False).buttons
        home = [button for row in self._navigator.page_set.pages[0].rows for button in row.all_buttons]
        for form in (str, lambda text: " ".join(text.casefold().split())):
            for buttons in (shown, home):
                # A guessed word may have a key's label.
                found = sorted((one for one in buttons if form(one.label) == form(label)), key=_is_guess)
                if found and buttons is home:
                    self._navigator.go_home()
                if found:
                    return self._press(found[0])
        raise unknown("button", label, list(dict.fromkeys(one.label for one in (*shown, *home)))[:_MOST_NAMED])

    def _press(self, button: Button) -> None:
        if said := self._navigator.press(button).say:
            self._said = [*self._said, said][-_MOST_SAID:]


def _is_guess(button: Button) -> bool:
    return button.type.endswith(" ") and not button.say
