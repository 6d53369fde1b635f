"""The choices that are on offer at one time, and the split of them that is most worth asking about."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from velle_device.communication.page_sets.page_set import Button, Page, PageSet, Row
from velle_device.languages import _
from velle_shared.core.stage import Array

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

    held: Sequence[Button]
    """The choices that the words name. The other side is everything else."""
    words: str


@dataclass(frozen=True)
class Menu:
    """Choices in the order of the board."""

    groups: tuple[Group, ...]
    priors: Mapping[Button, float]
    """How likely each choice is, in proportion. It has those of `groups` and of `guesses`, in the page's order."""
    names: Mapping[Button, str] = field(default_factory=dict)
    """What a choice is called aloud, where that is not its label."""
    guesses: tuple[Button, ...] = ()
    """What may come next in spelling, the likeliest first. These come before the groups, in any rows that suit."""
    n_leading: int = 0
    """So many of the groups come before the guesses."""
    starts_word: bool = False
    spans_rows: bool = True
    """Whether the groups' names say enough for a split to take several of them."""
    language: str = ""
    words: Mapping[str, tuple[Button, ...]] = field(default_factory=dict)
    """Where each choice is made by a word of its own: what each of the model's commands stands for."""

    @classmethod
    def of(cls, *buttons: Button) -> "Menu":
        """Equally likely choices, each a group of its own."""
        return cls(tuple(Group(button.label, (button,)) for button in buttons), dict.fromkeys(buttons, 1.0))

    @cached_property
    def buttons(self) -> list[Button]:
        return [button for group in self.groups for button in group.buttons]

    @cached_property
    def _edges(self) -> NDArray[np.intp]:
        return np.cumsum([0, *(len(group.buttons) for group in self.groups)])

    def name(self, button: Button) -> str:
        return self.names.get(button, button.label)

    def split(self, chances: Mapping[Button, float]) -> Split:
        """The one that tells most in the time that it takes, which is one that holds about half of the probability.

        It is a run of rows, or a run within one, so a few words can say it.
        """
        probabilities = np.array([chances[button] for button in self.buttons])
        below = np.append(0, np.cumsum(probabilities))

        def worth(run: tuple[int, int, str]) -> float:
            share = below[run[1]] - below[run[0]]
            return share * (1 - share) / (1 + _COST_PER_LETTER * len(run[2]))

        first, end, words = max(self._runs(below, int(probabilities.argmax())), key=worth)
        return Split(self.buttons[first:end], words)

    def deal(self, chances: Mapping[Button, float], n_shares: int) -> list[Split]:
        """Up to this many runs of choices, in their order, with probabilities as even as can be."""
        probabilities = np.array([chances[button] for button in self.buttons])
        below, leader, end = np.append(0, np.cumsum(probabilities)), int(probabilities.argmax()), len(probabilities)
        near = below.searchsorted(np.linspace(0, 1, 2 * n_shares + 1)[1:-1]).tolist()
        cuts = sorted(
            {leader, leader + 1, *near, *(cut - 1 for cut in near), *range(min(n_shares, end))} & set(range(1, end))
        )
        options = ((0, *some, end) for some in combinations(cuts, min(n_shares - 1, len(cuts))))
        edges = min(options, key=lambda edges: np.square(np.diff(below[list(edges)])).sum())
        runs = (self.buttons[first:last] for first, last in pairwise(edges))
        return [Split(run, _run_of([self.name(button) for button in run])) for run in runs]

    def _runs(self, below: Array, leader: int) -> Iterator[tuple[int, int, str]]:
        yield leader, leader + 1, _short(self.name(self.buttons[leader]))
        if self.spans_rows:
            for first, end in _near_half(below[self._edges]):
                yield self._edges[first], self._edges[end], _run_of([group.name for group in self.groups[first:end]])
        for number in np.argsort(-np.diff(below[self._edges]), kind="stable")[:2]:
            offset, buttons = self._edges[number], self.groups[number].buttons
            for first, end in _near_half(below[offset : offset + len(buttons) + 1]):
                yield offset + first, offset + end, _run_of([self.name(button) for button in buttons[first:end]])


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


def text_of(button: Button) -> str:
    """What a choice is called in a turn's `options`."""
    return button.phrase or button.label


def is_letter(button: Button) -> bool:
    return len(button.type) == 1 and button.type.isalpha() and not (button.say or button.page or button.output)


def is_key(button: Button) -> bool:
    """Letters, marks and the space go where their likelihood puts them. All else keeps its place, at the end."""
    return is_letter(button) or button.action == "space" or button.type in (*".?!,'-",)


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
            to_spelling = bool(button.page) and spells(pages[button.page])
            if button.page and button.page not in reached:
                reached.add(button.page)
                beyond += pages[button.page].rows
            is_choice = button.phrase or button.output or to_spelling or button.action in ("undo", "repeat", "pause")
            if (
                is_choice
                and (text := button.phrase or button.action or ("" if to_spelling else button.label)) not in texts
            ):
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


def spells(page: Page) -> bool:
    return any(row.predictions or any(one.type and not one.phrase for one in row.all_buttons) for row in page.rows)
