"""Spelling by turns: each piece of the sentence is one more choice, with the language model's probabilities."""

from pathlib import Path

from velle_device.communication.page_sets.page_set import Button, PageSet
from velle_device.communication.spelling.prediction import Predictor
from velle_device.communication.spelling.sentence import Sentence, add_to_history, read_draft, save_draft
from velle_device.communication.turns.menu import Group, Menu
from velle_device.communication.turns.pacer import Speaker

_MOST_WORDS, _LEAST_WORD = 3, 0.05
# The wearer may mean what the model never expects. Each choice starts from this much more than the model gives it.
_LEAST = 0.002
_UNDO, _LEAVE = 0.08, 0.02


class Speller:
    """The sentence so far, and what may come next."""

    def __init__(self, page_set: PageSet, home: Path, voice: Speaker) -> None:
        self._home, self._voice = home, voice
        self._predictor = Predictor.for_page_set(page_set, home)
        keys = dict.fromkeys(button.type.lower() for button in page_set.buttons if len(button.type.strip()) == 1)
        self._keys = [key for key in keys if len(key) == 1]
        self._sentence = Sentence(read_draft(home))
        self._heard = False

    @property
    def text(self) -> str:
        return self._sentence.text

    def offer(self) -> tuple[Menu, list[float], str]:
        """The choices, their probabilities, and what the wearer is told first: their text, and the words on offer."""
        _ = self._predictor.translate
        pieces = self._predictor.offer(self.text, _MOST_WORDS, _LEAST_WORD)
        likely = {piece.types: piece.probability for piece in pieces if not piece.word}
        words = {Button(piece.name, type=piece.types): piece.probability for piece in pieces if piece.word}
        keys = {Button(self._predictor.name(key), type=key): likely.get(key, 0.0) for key in self._keys}
        controls = {Button(_("Space"), type=" "): likely.get(" ", 0.0)} if self._sentence.partial_word else {}
        if self.text.strip():
            controls |= {
                Button(_("Say it"), action="speak"): likely.get("", 0.0),
                Button(_("Undo"), action="undo"): _UNDO,
            }
        controls[Button(_("Leave"), action="home")] = _LEAVE
        kinds = (str.isalpha, str.isdigit, lambda key: not key.isalnum())
        rows = [tuple(words), *(tuple(key for key in keys if kind(key.type)) for kind in kinds), tuple(controls)]
        menu, odds = Menu([Group("", row) for row in rows], spans_rows=False), words | keys | controls
        # A sentence from before a restart, or from before the wearer left, is read out whole.
        told, self._heard = (self._sentence.last_word if self._heard else self.text.strip()) or _("Spell"), True
        if words:
            told = f"{told.rstrip('.')}. " + _("Words: {words}.").format(words=", ".join(word.label for word in words))
        return menu, [odds[button] + _LEAST for button in menu.buttons], told

    def press(self, button: Button) -> None:
        if button.action == "undo":
            self._sentence.undo()
        else:
            self._sentence.become(self._predictor.extend(self.text, button.type))
        self._save()

    def begin(self) -> None:
        """The wearer has come from the phrases."""
        self._heard = False

    def take(self) -> str:
        text, self._sentence = self.text.strip(), Sentence()
        self._predictor.learn(text)
        self._voice.later(lambda: add_to_history(self._home, text))
        self._save()
        return text

    def _save(self) -> None:
        text = self.text
        self._voice.later(lambda: save_draft(self._home, text))
