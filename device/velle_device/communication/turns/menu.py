"""The choices that turns decide among, and the split of them that is most worth asking about."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from velle_device.communication.page_sets.page_set import Button, Page, PageSet, Row
from velle_device.languages import _
from velle_shared.core.stage import Array, Mask

# Each letter of a prompt lengthens its turn by about this share.
_COST_PER_LETTER = 0.006
_MOST_LISTED = 3
_LONGEST_NAME = 40


class Group(NamedTuple):
    """A row that the wearer knows by its name."""

    name: str
    buttons: tuple[Button, ...]


class Split(NamedTuple):
    """The choices of one turn, parted in two."""

    held: Mask
    """The choices that the words name. The other side is everything else."""
    words: str


class Menu:
    """Choices in the order of the board. A split is a run of rows, or a run within one, so a few words can say it."""

    def __init__(self, groups: Sequence[Group], spans_rows: bool = True) -> None:
        self._groups = [group for group in groups if group.buttons]
        self._spans_rows = spans_rows
        self._edges = np.cumsum([0, *(len(group.buttons) for group in self._groups)])
        self.buttons = [button for group in self._groups for button in group.buttons]
        self.texts = [button.phrase or button.label for button in self.buttons]

    def split(self, probabilities: Array) -> Split:
        """The one that tells most in the time that it takes, which is one that holds about half of the probability."""
        below = np.append(0, np.cumsum(probabilities))

        def worth(run: tuple[int, int, str]) -> float:
            share = below[run[1]] - below[run[0]]
            return share * (1 - share) / (1 + _COST_PER_LETTER * len(run[2]))

        first, end, words = max(self._runs(below, int(probabilities.argmax())), key=worth)
        places = np.arange(len(self.buttons))
        return Split((first <= places) & (places < end), words)

    def _runs(self, below: Array, leader: int) -> Iterator[tuple[int, int, str]]:
        yield leader, leader + 1, _short(self.buttons[leader].label)
        if self._spans_rows:
            for first, end in _near_half(below[self._edges]):
                yield self._edges[first], self._edges[end], _run_of([group.name for group in self._groups[first:end]])
        for number in np.argsort(-np.diff(below[self._edges]), kind="stable")[:2]:
            offset, buttons = self._edges[number], self._groups[number].buttons
            for first, end in _near_half(below[offset : offset + len(buttons) + 1]):
                yield offset + first, offset + end, _run_of([button.label for button in buttons[first:end]])


def _near_half(below: Array) -> list[tuple[int, int]]:
    """The few runs, as their first and their end, whose probability is nearest a half. `below` is its running sum."""
    firsts = np.arange(len(below) - 1).repeat(2)
    ends = (below.searchsorted(below[firsts] + 0.5) - np.tile([0, 1], len(below) - 1)).clip(firsts + 1, len(below) - 1)
    best = np.argsort(np.abs(below[ends] - below[firsts] - 0.5), kind="stable")[:8]
    return list(zip(firsts[best].tolist(), ends[best].tolist(), strict=True))


def _run_of(names: Sequence[str]) -> str:
    if len(names) > _MOST_LISTED:
        return _("{first} to {last}").format(first=_short(names[0]), last=_short(names[-1]))
    return ", ".join(map(_short, names))


def _short(name: str) -> str:
    return name[:_LONGEST_NAME].strip(" .?!") or name[:_LONGEST_NAME]


def board_groups(board: PageSet) -> list[Group]:
    """Every row that can be reached, with a page's rows where the button to it stands, and each phrase once.

    Turns need no pages and no way back, so those buttons go. The pages for spelling stay as one choice.
    """
    pages = {page.name: page for page in board.pages}
    reached, texts, groups = {board.pages[0].name}, set[str](), []
    rows = list(reversed(board.pages[0].rows))
    while rows:
        row, buttons, beyond = rows.pop(), list[Button](), list[Row]()
        for button in row.all_buttons:
            spells = bool(button.page) and _spells(pages[button.page])
            if button.page and button.page not in reached:
                reached.add(button.page)
                beyond += pages[button.page].rows
            is_choice = button.phrase or button.output or spells or button.action in ("undo", "repeat", "pause")
            if is_choice and (text := button.phrase or button.action or ("" if spells else button.label)) not in texts:
                texts.add(text)
                buttons.append(button)
        if buttons:
            groups.append(Group(row.name or buttons[0].label, tuple(buttons)))
        rows += reversed(beyond)
    return groups


def board_phrases(board: PageSet | None) -> list[str]:
    return [
        button.phrase for group in (board_groups(board) if board else ()) for button in group.buttons if button.phrase
    ]


def _spells(page: Page) -> bool:
    return any(row.predictions or any(one.type and not one.phrase for one in row.all_buttons) for row in page.rows)
