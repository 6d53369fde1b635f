"""Lays out a spelling page: in the page set's own order, or with whatever is likeliest to come next first."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from velle_device.communication.page_sets.page_set import Button, Page, Row, capital
from velle_device.communication.scanning.scan import SETTLE_S, dwell_s
from velle_device.communication.spelling.prediction import MARKS, Predictor
from velle_device.voice.settings import SpeechSettings

# These were chosen on training messages that were held out, with the simulated wearer of tools/bench_board.py.
_MOST_WORDS = 10
_LEAST_WORD = 0.06
_LEAST_FIRST_WORD = 0.04
_LAST = 0.95
_MOST_NAMED = 14
_STRETCHES = (1, 2, 3)
_CONTROL_S = 8.0
_LEAST_CONTROL = 0.02
# A selection takes this long, and is worth avoiding by as much again: clenching tires the jaw.
_SELECTION_S = 3.7
# A choice that is missed must come round again.
_MISSED = 0.1
# Nobody holds a longer list in mind.
_MOST_IN_A_ROW = 5
# The wearer's share of mistakes starts low, and follows about their last 30 choices.
_MISTAKES, _MISTAKE_MEMORY = 0.01, 30

_Row = tuple[str, Sequence[int]]


class Line(NamedTuple):
    """A row as it is offered now."""

    prompt: str
    buttons: tuple[Button, ...]


class Speller:
    """Turns a page into the rows that are scanned, with its predictions filled in."""

    def __init__(self, predictor: Predictor, settings: SpeechSettings) -> None:
        self.predictor = predictor
        self._settings = settings
        self._mistakes = _MISTAKES

    def note(self, undone: bool) -> None:
        """Undo moves up for a wearer who often needs it."""
        self._mistakes += (undone - self._mistakes) / _MISTAKE_MEMORY

    def lay_out(self, page: Page, text: str) -> list[Line]:
        guessing = [row for row in page.rows if row.predictions]
        spelling = self._settings.spelling
        if guessing and (spelling == "likeliest" or (not spelling and any(row.likeliest for row in guessing))):
            return self._by_likelihood(page, text)
        pieces = self.predictor.offer(text, max(row.predictions for row in guessing), 0.0) if guessing else []
        words = [Button(piece.name, type=piece.types) for piece in pieces if piece.word]
        lines = [self._line(row, (*words[: row.predictions], *row.all_buttons), row.predictions) for row in page.rows]
        return [line for line in lines if line.buttons]

    def adds_capitals(self, lines: Sequence[Line]) -> bool:
        """Capitals and full stops come by themselves only on a page where the wearer can change a capital."""
        return self._settings.auto_capitals and any(one.action == "capital" for line in lines for one in line.buttons)

    def name(self, button: Button) -> str:
        """What a button is called aloud."""
        if button.type and button.label[1:].endswith("'"):
            # By ear, French "l'" is the letter L.
            return button.label[:-1] + " " + self.predictor.name("'")
        is_letter = _is_letter(button) and button.label == capital(button.type)
        return self.predictor.name(button.type) if is_letter else button.label

    def _line(self, row: Row, buttons: tuple[Button, ...], named: int = 0) -> Line:
        n_words = min(named, len(buttons) - len(row.all_buttons))
        return Line(row.name or self._list(buttons[: max(1, n_words)]), buttons)

    def _list(self, buttons: Sequence[Button]) -> str:
        return ", ".join(map(self.name, buttons))

    def _by_likelihood(self, page: Page, text: str) -> list[Line]:
        starts_word = not text[-1:].strip()
        buttons = [button for row in page.rows for button in row.all_buttons]
        odds = self._odds(buttons, text, starts_word)
        order = sorted(odds, key=lambda button: -odds[button])
        if starts_word:
            # By ear, "you" is "U" and "are" is "R". So words and letters have rows apart, and letters are announced.
            order.sort(key=lambda button: _is_letter(button) or odds[button] < _LEAST_FIRST_WORD)
        rows = _Rows(
            _words_before_their_letters(order), odds, buttons, self.name, self.predictor.translate, self._settings
        )
        fixed = [
            self._line(row, tuple(button for button in row.all_buttons if not _moves(button))) for row in page.rows
        ]
        return [*rows.quickest(starts_word), *(line for line in fixed if line.buttons)]

    def _odds(self, buttons: list[Button], text: str, starts_word: bool) -> dict[Button, float]:
        """The guesses, and each button that moves or is likely enough to be offered early as well."""
        pieces = self.predictor.offer(text, _MOST_WORDS, _LEAST_FIRST_WORD if starts_word else _LEAST_WORD)
        odds = {Button(piece.name, type=piece.types): piece.probability for piece in pieces if piece.word}
        likely = defaultdict(float, {piece.types: piece.probability for piece in pieces if not piece.word})
        actions = {"space": likely[" "], "speak": likely[""], "undo": self._mistakes if text else 0.0}
        if self._settings.auto_capitals and {"speak", "ask"} <= {button.action for button in buttons}:
            # These two add the last mark themselves, and most messages are one sentence.
            actions |= {"speak": likely[""] + _LAST * likely["."], "ask": _LAST * likely["?"]}
            likely |= {mark: (1 - _LAST) * likely[mark] for mark in ".?"}
        for button in buttons:
            odd = actions.get(button.action, 0.0) if button.action else likely[button.type.lower() or "none"]
            if odd >= _LEAST_CONTROL or (_moves(button) and not (starts_word and button.action == "space")):
                odds[button] = odd
        return odds


class _Rows:
    """Cuts choices, which are in order, into the rows that take the least time on average.

    The first rows name all that they hold. So a long one is slow to pass, and a row of one saves a selection. What is
    left goes into a few rows that are named for a stretch of the alphabet.
    """

    def __init__(
        self,
        order: list[Button],
        odds: dict[Button, float],
        buttons: list[Button],
        name: Callable[[Button], str],
        translate: Callable[[str], str],
        settings: SpeechSettings,
    ) -> None:
        self._order, self._translate, self._settings = order, translate, settings
        self._names = [name(button) for button in order]
        self._odds = [odds[button] for button in order]
        self._dwells_s = [dwell_s(text, settings) for text in self._names]
        self._alphabet = [order.index(button) for button in dict.fromkeys(buttons) if _is_letter(button)]
        self._moves = [_moves(button) for button in order]

    def quickest(self, letters_apart: bool) -> list[Line]:
        """By dynamic programming, from the last choice back."""
        _, count = self._translate, len(self._order)
        n_words = max((place + 1 for place in range(count) if len(self._order[place].type) > 1), default=0)
        letters_from = min(self._alphabet, default=count) if letters_apart else 0
        most_named = min(count, n_words + _MOST_NAMED)
        best: dict[int, tuple[float, list[_Row]]] = {}
        for start in range(most_named, -1, -1):
            later = sum(self._odds[start:])
            options = [self._stretches(start, n) for n in _STRETCHES] if start >= n_words else []
            last = min(start + _MOST_IN_A_ROW, letters_from if start < letters_from else count, most_named)
            for end in range(start + 1, last + 1):
                prompt = ", ".join(self._names[start:end])
                if 0 < start == letters_from:
                    prompt = _("Letters {letters}").format(letters=prompt)
                row = prompt, range(start, end)
                options.append((self._cost_s(row, later, start == 0) + best[end][0], [row, *best[end][1]]))
            best[start] = min(options, key=lambda option: option[0])
        return [Line(prompt, tuple(self._order[place] for place in places)) for prompt, places in best[0][1]]

    def _stretches(self, start: int, count: int) -> tuple[float, list[_Row]]:
        """Every choice from `start` on, in this many rows. The last of the alphabet has the marks too."""
        left = [place for place in range(start, len(self._order)) if self._moves[place]]
        _, size = self._translate, -(-len(self._alphabet) // count)
        rows: list[_Row] = []
        while count > 1 and len(rows) * size < len(self._alphabet):
            stretch = self._alphabet[len(rows) * size :][:size]
            ends = {"first": self._names[stretch[0]], "last": self._names[stretch[-1]]}
            if stretch[-1] == self._alphabet[-1]:
                rows.append((_("{first} to {last} and marks").format(**ends), left))
            else:
                rows.append((_("{first} to {last}").format(**ends), [place for place in left if place in stretch]))
                left = [place for place in left if place not in stretch]
        rows = [row for row in rows or [(_("Others"), left)] if row[1]]
        odds = [sum(self._odds[place] for place in places) for _prompt, places in rows]
        # A likely control that is left out here is still in its own row, after all of these.
        waiting = sum(self._odds[start:])
        cost_s = (waiting - sum(odds)) * _CONTROL_S
        ranked = sorted(zip(odds, rows, strict=True), key=lambda pair: -pair[0])
        for odd, row in ranked:
            cost_s, waiting = cost_s + self._cost_s(row, waiting), waiting - odd
        return cost_s, [row for _odd, row in ranked]

    def _cost_s(self, row: _Row, waiting: float, first: bool = False) -> float:
        """What a row adds to the mean time, where `waiting` is the probability of it and all after it."""
        prompt, places = row
        # The scan waits longer on a list's first choice in any case.
        least_s = self._settings.pace_s + SETTLE_S / 2 if first else 0.0
        cost_s = max(least_s, dwell_s(prompt, self._settings)) * (waiting + _MISSED)
        if len(places) == 1:
            return cost_s
        reached_s = chosen = 0.0
        for place in places:
            cost_s += self._odds[place] * (reached_s and reached_s + SETTLE_S)
            reached_s, chosen = reached_s + self._dwells_s[place], chosen + self._odds[place]
        return cost_s + chosen * (_SELECTION_S + _MISSED * (reached_s + self._settings.pace_s))


def _is_letter(button: Button) -> bool:
    return len(button.type) == 1 and button.type.isalpha() and not (button.say or button.page or button.output)


def _moves(button: Button) -> bool:
    """Letters, marks and the space go where their likelihood puts them. All else keeps its place, at the end."""
    return _is_letter(button) or button.action == "space" or button.type in (*MARKS, "'", "-")


def _words_before_their_letters(order: list[Button]) -> list[Button]:
    placed: list[Button] = []
    for button in order:
        own = (place for place, other in enumerate(placed) if _is_letter(other) and button.type.startswith(other.type))
        placed.insert(next(own, len(placed)), button)
    return placed
