"""Lays a menu out in the rows that are scanned: its own, after any guesses in the rows that take the least time."""

from collections.abc import Sequence

from velle_device.communication.paradigms.switch.scan import MISSED, SETTLE_S, dwell_s
from velle_device.communication.selection.menu import Group, Menu, is_key, is_letter
from velle_device.languages import in_language
from velle_device.voice.settings import SpeechSettings

# These were chosen on training messages that were held out, with the simulated wearer of tools/bench_board.py.
_MOST_NAMED = 14
_STRETCHES = (1, 2, 3)
_CONTROL_S = 8.0
# A selection takes this long, and is worth avoiding by as much again: clenching tires the jaw.
_SELECTION_S = 3.7
# Nobody holds a longer list in mind.
_MOST_IN_A_ROW = 5

_Row = tuple[str, Sequence[int]]


def lay_out(menu: Menu, settings: SpeechSettings) -> list[Group]:
    """The rows in the order of the scan: the leading ones, then any guesses, then the rest."""
    guessed = _Rows(menu, settings).quickest(menu.starts_word) if menu.guesses else ()
    return [*menu.groups[: menu.n_leading], *guessed, *menu.groups[menu.n_leading :]]


class _Rows:
    """Cuts choices, which are in order, into the rows that take the least time on average.

    The first rows name all that they hold. So a long one is slow to pass, and a row of one saves a selection. What is
    left goes into a few rows that are named for a stretch of the alphabet.
    """

    def __init__(self, menu: Menu, settings: SpeechSettings) -> None:
        self._order, self._translate, self._settings = menu.guesses, in_language(menu.language), settings
        self._names = [menu.name(button) for button in menu.guesses]
        self._odds = [menu.priors[button] for button in menu.guesses]
        self._dwells_s = [dwell_s(text, settings) for text in self._names]
        self._alphabet = [menu.guesses.index(button) for button in menu.priors if is_letter(button)]
        self._moves = [is_key(button) for button in menu.guesses]

    def quickest(self, letters_apart: bool) -> list[Group]:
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
        return [Group(prompt, tuple(self._order[place] for place in places)) for prompt, places in best[0][1]]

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
        cost_s = max(least_s, dwell_s(prompt, self._settings)) * (waiting + MISSED)
        if len(places) == 1:
            return cost_s
        reached_s = chosen = 0.0
        for place in places:
            cost_s += self._odds[place] * (reached_s and reached_s + SETTLE_S)
            reached_s, chosen = reached_s + self._dwells_s[place], chosen + self._odds[place]
        return cost_s + chosen * (_SELECTION_S + MISSED * (reached_s + self._settings.pace_s))
