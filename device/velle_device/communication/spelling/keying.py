"""Spelling where each key has a word of its own: what each word of a vocabulary stands for, and letters still in doubt.

A key that is read doubtfully is not asked for again. Its likeliest readings stay open, each grows by the next key, and
the language model weighs the strings, so a letter is settled by the word around it.
"""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from heapq import nlargest

from velle_device.communication.page_sets.page_set import Button, PageSet
from velle_device.communication.selection.menu import Group, Menu, board_groups
from velle_device.communication.spelling.prediction import Piece, Predictor
from velle_device.communication.spelling.writing import REPLACES, partial_word, written
from velle_device.languages import _

SPACE, UNDO, SPEAK, LEAVE = "space", "undo", "speak", "leave"
MOST_OPEN_KEYS = 5
_FEWEST_LETTERS = 10
# The readings that stay open, and the prior of a key that the language model does not expect.
_BEAM, _LEAST_KEY = 8, 0.002
# A word this likely is guessed, unless what is typed is this likely a whole word already.
_LEAST_WORD, _WHOLE_WORD = 0.1, 0.1
_UNDO, _LEAVE, _PHRASES, _LEAST_SPEAK = 0.06, 0.005, 0.03, 0.01
# The language model is surer of itself than it has reason to be.
_TRUST = 0.8
_REJECTED, _POSSESSIVE = 0.003, 1e-4
# With less of the probability on keys that type, the same word is asked for again.
_TYPING_SHARE = 0.85


def spells_with(vocabulary: Sequence[str]) -> bool:
    """Whether a vocabulary has enough letters to spell, and words for space, undo and speak."""
    words = [word.casefold() for word in vocabulary]
    return {SPACE, UNDO, SPEAK} <= set(words) and sum(len(word) == 1 for word in words) >= _FEWEST_LETTERS


def phrase_for(word: str, page_set: PageSet | None) -> Button:
    """The pages' button of that label or text, and else the word itself. The word for help always calls."""
    text = word.replace("_", " ")
    for group in board_groups(page_set) if page_set else ():
        for button in group.buttons:
            if (button.phrase or button.output) and plain(text) in (plain(button.label), plain(button.phrase)):
                return button
    return Button(text, urgent=plain(text) in ("help", plain(_("help"))))


def plain(text: str) -> str:
    """In the keys that spell it: no capitals, accents or marks."""
    kept = (one for one in unicodedata.normalize("NFKD", text.casefold()) if one.isalnum() or one == " ")
    return " ".join("".join(kept).split())


class Keying:
    """It keeps the readings that are still open, and the texts that the wearer has taken back."""

    def __init__(self, predictor: Predictor, page_set: PageSet, vocabulary: Sequence[str]) -> None:
        self.vocabulary, self._predictor = vocabulary, predictor
        self._words = {word.casefold(): word for word in vocabulary}
        self._keys = {key: word for key, word in self._words.items() if len(key) == 1}
        self._phrases = {
            word: phrase_for(word, page_set)
            for key, word in self._words.items()
            if key not in (*self._keys, SPACE, UNDO, SPEAK, LEAVE)
        }
        self.open: dict[str, float] = {}
        self.guess = ""
        """The word that `space` finishes in the latest menu."""
        self._rejected: set[str] = set()

    def menu(self, text: str, can_undo: bool) -> Menu:
        priors: dict[Button, float] = {}
        words: dict[str, list[Button]] = {word: [] for word in self.vocabulary}
        self.guess, _ = "", self._predictor.translate

        def add(key: str, button: Button, prior: float) -> None:
            if key in self._words:
                words[self._words[key]].append(button)
                priors[button] = prior

        for typed, share in (self.open or {"": 1.0}).items():
            for key, types, prior in self._next(text, typed):
                prior *= share * (_REJECTED if written(text, typed + types).lower() in self._rejected else 1)
                if types:
                    add(key, Button((typed + types).removeprefix(REPLACES), type=typed + types), prior)
                elif not typed:
                    add(key, Button(_("Say it"), action="speak"), prior)
        if text or self.open or can_undo:
            add(UNDO, Button(_("Undo"), action="undo"), _UNDO)
        add(LEAVE, Button(_("Leave"), action="home"), _LEAVE)
        for word, button in self._phrases.items():
            add(word.casefold(), button, _PHRASES if text or self.open else 1 / len(self._phrases))
        if self.open:
            # Nothing is said before the wearer has heard it, so here `speak` only ends the word.
            words[self._words[SPEAK]] = words[self._words[SPACE]]
        return Menu((Group("", tuple(priors)),), priors, words={word: tuple(some) for word, some in words.items()})

    def keep_open(self, chances: Mapping[Button, float]) -> bool:
        """Whether the doubt is only over what is typed, which the next key may settle."""
        typed = {button.type: chance for button, chance in chances.items() if button.type}
        if sum(typed.values()) < _TYPING_SHARE:
            return False
        kept = nlargest(_BEAM, typed, typed.__getitem__)
        self.open = {text: typed[text] / sum(map(typed.__getitem__, kept)) for text in kept}
        return True

    def reject(self, text: str) -> None:
        """The same signal would be misread in the same way again."""
        self._rejected.add(text.lower())

    def clear(self) -> None:
        self.open, self._rejected = {}, set()

    def _guess(self, text: str, whole: float) -> Piece | None:
        """The word that `space` is to take, given how likely it is that what is typed is a whole word."""
        word = partial_word(text)
        may_complete = whole < _WHOLE_WORD or not text[-1:].strip()
        # `space` is also how a word is ended, so it must not turn "well" into "we'll".
        may_replace = bool(word) and not self._predictor.knows(word)
        # Only a word that the wearer is told of counts as offered.
        find = self._predictor.offer if may_complete else self._predictor.pieces
        for one in find(text, 1, _LEAST_WORD) if may_complete or may_replace else ():
            if one.word and one.types.endswith(" ") and written(text, one.types).lower() not in self._rejected:
                return one if (may_replace if one.types.startswith(REPLACES) else may_complete) else None
        return None

    def _next(self, text: str, typed: str) -> Iterator[tuple[str, str, float]]:
        """Each key, with what it would type and how likely that is. `speak` types nothing."""
        text, predictor = text + typed, self._predictor
        odds = {piece.types: piece.probability for piece in predictor.pieces(text, 0)}
        ending = sum(odds.get(mark, 0.0) for mark in ("", ".", "?", "!"))
        space = " ", ending + odds.get(" ", 0.0) + odds.get(",", 0.0)
        if not typed and (guess := self._guess(text, space[1])):
            space, self.guess = (guess.types, guess.probability), guess.name
        if self.guess or text[-1:].strip():
            yield SPACE, space[0], space[1] ** _TRUST + _LEAST_KEY
        if text.strip():
            yield SPEAK, "", ending**_TRUST + _LEAST_SPEAK
        # An accent or an apostrophe has no key, and comes with its letter.
        if odds.get("'", 0.0) > _LEAST_KEY:
            odds |= {f"'{one.types}": odds["'"] * one.probability for one in predictor.pieces(f"{text}'", 0)}
        if text[-1:].isalpha():
            odds.setdefault("'s", _POSSESSIVE)
        for types, odd in (dict.fromkeys(self._keys, 0.0) | odds).items():
            if types in self._keys:
                yield types, types, odd**_TRUST + _LEAST_KEY
            elif (odd > _LEAST_KEY or types == "'s") and plain(types) in self._keys:
                yield plain(types), types, odd**_TRUST
