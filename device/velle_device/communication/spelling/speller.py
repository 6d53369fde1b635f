"""The one speller: what may come next in the sentence, as choices with the language model's probabilities."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from velle_device.communication.page_sets.page_set import Button, Page, Row, capital
from velle_device.communication.selection.menu import Group, Menu, is_key, is_letter
from velle_device.communication.spelling.prediction import Predictor
from velle_device.communication.spelling.writing import number_may_go_on
from velle_device.voice.settings import SpeechSettings

# These were chosen on training messages that were held out, with the simulated wearer of tools/bench_board.py.
_MOST_WORDS, _LEAST_WORD, _LEAST_FIRST_WORD = 10, 0.06, 0.04
_LAST = 0.95
_LEAST_CONTROL = 0.02
# The wearer's share of mistakes starts low, and follows about their last 30 choices.
_MISTAKES, _MISTAKE_MEMORY = 0.01, 30
# The odds that the wearer did not mean to be on this page: on arriving, at the least and at the most. Stray presses
# pick each choice about this often, and a wearer's picks follow the model.
_LOST, _LEAST_LOST, _MOST_LOST, _STRAY_PICK = 0.015, 0.002, 0.5, 0.03
# The wearer may mean what the model never expects. Each choice starts from this much more than the model gives it.
_LEAST = 0.002
# By turns, words are named before each letter, and a letter is taken when it is only fairly sure.
_MOST_WORDS_TOLD, _LEAST_UNDO, _LEAVE = 3, 0.08, 0.02


class Speller:
    """Turns a page into a menu, with its predictions filled in."""

    def __init__(self, predictor: Predictor, language: str, settings: SpeechSettings) -> None:
        self.predictor, self._language, self.settings = predictor, language, settings
        self._mistakes, self._lost = _MISTAKES, _LOST

    def note(self, button: Button, prior: float) -> None:
        """Undo moves up for a wearer who often needs it, and the way out after picks that read as no language."""
        self._mistakes += ((button.action == "undo") - self._mistakes) / _MISTAKE_MEMORY
        if button.type:
            self._lost = min(max(self._lost * _STRAY_PICK / prior, _LEAST_LOST), _MOST_LOST)
        elif button.page:
            self._lost = _LOST

    def menu(self, page: Page, text: str) -> Menu:
        """In the page's own rows, or with whatever is likeliest to come next first."""
        guessing, spelling = [row for row in page.rows if row.predictions], self.settings.spelling
        if guessing and (spelling == "likeliest" or (not spelling and any(row.likeliest for row in guessing))):
            return self._by_likelihood(page, text)
        pieces = self.predictor.offer(text, max(row.predictions for row in guessing), 0.0) if guessing else []
        words = [Button(piece.name, type=piece.types) for piece in pieces if piece.word]
        groups = [self._group(row, words[: row.predictions], row.all_buttons) for row in page.rows]
        return self._menu(groups, {button: 1.0 for group in groups for button in group.buttons})

    def whole_menu(self, buttons: Iterable[Button], text: str) -> Menu:
        """These buttons by kind, with the controls that a sentence needs now, for a paradigm that has no pages."""
        _, buttons = self.predictor.translate, list(dict.fromkeys(buttons))
        wanted = ["space"] * bool(text[-1:].strip()) + ["speak", "ask", "undo", "capital"] * bool(text.strip())
        usual = [
            Button(_("Space"), action="space"),
            Button(_("Say it"), action="speak"),
            Button(_("Undo"), action="undo"),
        ]
        leave, acting = Button(_("Leave"), action="home"), {button.action: button for button in (*usual, *buttons)}
        controls = [*(acting[action] for action in wanted if action in acting), leave]
        keys = [button for button in buttons if button.type.strip() and not (button.phrase or button.page)]
        words, odds = self._odds([*keys, *controls], text, _MOST_WORDS_TOLD, _LEAST_WORD)
        odds |= {button: max(odds[button], _LEAST_UNDO) for button in controls if button.action == "undo"}
        kinds = (str.isalpha, str.isdigit, lambda types: not (types.isalpha() or types.isdigit()))
        rows = [words, *([key for key in keys if kind(key.type)] for kind in kinds), controls]
        priors = {button: odd + _LEAST for button, odd in (odds | {leave: _LEAVE}).items()}
        return self._menu([Group("", tuple(row)) for row in rows], priors, spans_rows=False)

    def adds_capitals(self, buttons: Iterable[Button]) -> bool:
        """Capitals and full stops come by themselves only on a page where the wearer can change a capital."""
        return self.settings.auto_capitals and any(button.action == "capital" for button in buttons)

    def name(self, button: Button) -> str:
        """What a button is called aloud."""
        if button.type and button.label[1:].endswith("'"):
            # By ear, French "l'" is the letter L.
            return button.label[:-1] + " " + self.predictor.name("'")
        is_plain_letter = is_letter(button) and button.label == capital(button.type)
        return self.predictor.name(button.type) if is_plain_letter else button.label

    def _menu(
        self,
        groups: Iterable[Group],
        priors: dict[Button, float],
        guesses: Sequence[Button] = (),
        starts_word: bool = False,
        spans_rows: bool = True,
    ) -> Menu:
        names, filled = {button: self.name(button) for button in priors}, tuple(one for one in groups if one.buttons)
        return Menu(filled, priors, names, tuple(guesses), 0, starts_word, spans_rows, self._language)

    def _group(self, row: Row, words: Sequence[Button], buttons: Iterable[Button]) -> Group:
        every = (*words, *buttons)
        return Group(row.name or ", ".join(map(self.name, every[: max(1, len(words))])), every)

    def _by_likelihood(self, page: Page, text: str) -> Menu:
        is_spaced = not text[-1:].strip()
        starts_word = is_spaced or number_may_go_on(text)
        buttons = [button for row in page.rows for button in row.all_buttons]
        words, odds = self._odds(buttons, text, _MOST_WORDS, _LEAST_FIRST_WORD if starts_word else _LEAST_WORD)
        moving = [
            button
            for button in dict.fromkeys(buttons)
            if odds[button] >= _LEAST_CONTROL or (is_key(button) and not (is_spaced and button.action == "space"))
        ]
        order = sorted(dict.fromkeys([*words, *moving]), key=lambda button: -odds[button])
        if starts_word:
            # By ear, "you" is "U" and "are" is "R". So words and letters have rows apart, and letters are announced.
            order.sort(key=lambda button: is_letter(button) or odds[button] < _LEAST_FIRST_WORD)
        fixed = [self._group(row, (), (one for one in row.all_buttons if not is_key(one))) for row in page.rows]
        priors = {button: odd + (_LEAST / 100 if is_key(button) else _LEAST) for button, odd in odds.items()}
        return self._menu(fixed, priors, _words_before_their_letters(order), starts_word)

    def _odds(
        self, buttons: Sequence[Button], text: str, most_words: int, least: float
    ) -> tuple[list[Button], dict[Button, float]]:
        """The words that are guessed, and the probability of each of those and of each button."""
        pieces = self.predictor.offer(text, most_words, least)
        words = {Button(piece.name, type=piece.types): piece.probability for piece in pieces if piece.word}
        likely = defaultdict(float, {piece.types: piece.probability for piece in pieces if not piece.word})
        actions = {
            "space": likely[" "],
            "speak": likely[""],
            "undo": self._mistakes if text else 0.0,
            "home": self._lost,
        }
        if self.settings.auto_capitals and {"speak", "ask"} <= {button.action for button in buttons}:
            # These two add the last mark themselves, and most messages are one sentence.
            actions |= {"speak": likely[""] + _LAST * likely["."], "ask": _LAST * likely["?"]}
            likely |= {mark: (1 - _LAST) * likely[mark] for mark in ".?"}
        odds = {
            one: actions.get(one.action, 0.0) if one.action else likely[one.type.lower() or "none"] for one in buttons
        }
        return list(words), odds | words


def _words_before_their_letters(order: list[Button]) -> list[Button]:
    placed: list[Button] = []
    for button in order:
        own = (place for place, other in enumerate(placed) if is_letter(other) and button.type.startswith(other.type))
        placed.insert(next(own, len(placed)), button)
    return placed
