"""Spelling by turns: each piece of the sentence is one more choice, with the language model's probabilities."""

from pathlib import Path
from string import ascii_lowercase

from velle_device.dialogue.menu import Group, Menu
from velle_device.dialogue.pacer import Speaker
from velle_device.language import _
from velle_device.speech.board import Board, Button
from velle_device.speech.history import add_to_history
from velle_device.speech.sentence import Sentence


class Speller:
    """The sentence so far, and what may come next."""

    def __init__(self, board: Board, home: Path, voice: Speaker) -> None:
        self._home, self._voice = home, voice
        self._sentence = Sentence()

    @property
    def text(self) -> str:
        return self._sentence.text

    def offer(self) -> tuple[Menu, list[float], str]:
        """The choices, their probabilities, and what the wearer is told first."""
        letters = [Button(letter.upper(), type=letter) for letter in ascii_lowercase]
        controls = [Button(_("Space"), type=" "), Button(_("Undo"), action="undo"), Button(_("Say it"), action="speak")]
        menu = Menu([Group("", tuple(letters)), Group("", (*controls, Button(_("Leave"), action="home")))], False)
        return menu, [1.0] * len(menu.buttons), self._sentence.last_word or _("Spell")

    def press(self, button: Button) -> None:
        if button.action == "undo":
            self._sentence.undo()
        else:
            self._sentence.type(button.type)

    def take(self) -> str:
        text = self._sentence.take()
        self._voice.later(lambda: add_to_history(self._home, text))
        return text
