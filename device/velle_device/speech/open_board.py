"""Turns the boards that another communication aid exported into a phrase board. Pictures and sounds are left out."""

import logging
from pathlib import Path

from msgspec.structs import replace

from velle_device.speech.board import MOST_BUTTONS, Action, Board, Button, Page, Row
from velle_device.speech.obf import ObfBoard, ObfButton, member_name, read_boards
from velle_shared.errors import VelleError

_log = logging.getLogger(__name__)
_ACTIONS: dict[str, Action] = {
    ":back": "back",
    ":backspace": "undo",
    ":clear": "clear",
    ":home": "home",
    ":space": "space",
    ":speak": "speak",
}
# Other aids have these in a bar above the board, so their exports often lack them.
_SENTENCE_BAR = Row("Sentence", (Button("Say it", action="speak"), Button("Undo", action="undo")))
_GRIDLESS_COLUMNS = 5


def read_open_board(path: Path) -> Board:
    boards = read_boards(path)
    importer = _Importer(boards, path)
    pages = [importer.page(member, board) for member, board in boards.items()]
    if importer.unlinked:
        _log.warning(
            "%s: these lead to boards outside the file, and only say their labels: %s", path, importer.unlinked[:10]
        )
    return Board(tuple(pages), next(iter(boards.values())).locale or "en")


class _Importer:
    def __init__(self, boards: dict[str, ObfBoard], path: Path) -> None:
        self._path = path
        self._names: dict[str, str] = {}
        for number, (member, board) in enumerate(boards.items(), 1):
            name = (board.name or "").strip() or "Page"
            self._names[member] = f"{name} ({number})" if name in self._names.values() else name
        self._by_id = {str(board.id): self._names[member] for member, board in boards.items() if board.id is not None}
        self._has_speak = any(_action(button) == ":speak" for board in boards.values() for button in board.buttons)
        self._n_buttons = 0
        self.unlinked: list[str] = []

    def page(self, member: str, board: ObfBoard) -> Page:
        place = f"{self._path}, page {self._names[member]!r}"
        grid = [[self._button(cell, place) for cell in cells] for cells in self._grid(board, place)]
        rows = [Row(buttons=tuple(filter(None, buttons))) for buttons in grid if any(buttons)]
        if not self._has_speak and any(button.type for row in rows for button in row.all_buttons):
            rows.append(_SENTENCE_BAR)
        if not rows and member != next(iter(self._names)):
            rows.append(Row(buttons=(Button("Back", action="back"),)))
        return Page(self._names[member], tuple(rows))

    def _grid(self, board: ObfBoard, place: str) -> list[list[ObfButton]]:
        buttons = {str(button.id): button for button in board.buttons}
        ids = list(buttons)
        order = [[str(id_) for id_ in row if id_ not in (None, "")] for row in (board.grid.order if board.grid else ())]
        order = order or [ids[start : start + _GRIDLESS_COLUMNS] for start in range(0, len(ids), _GRIDLESS_COLUMNS)]
        self._n_buttons += sum(map(len, order))
        if self._n_buttons > MOST_BUTTONS:
            raise VelleError(f"{self._path} has more than {MOST_BUTTONS} buttons. Export fewer boards.")
        for id_ in (id_ for row in order for id_ in row if id_ not in buttons):
            raise VelleError(f"{place}: the grid names a button {id_!r} that is not there. Export the board again.")
        # A wide button fills several cells.
        return [[buttons[id_] for id_ in dict.fromkeys(row)] for row in order]

    def _button(self, given: ObfButton, place: str) -> Button | None:
        """None for a button that is hidden, has only a picture, or does what only its own aid can."""
        action, say = _action(given), (given.vocalization or "").strip()
        label = ("" if given.label is None else str(given.label)).strip() or say or action[1:].strip()
        if given.hidden or not label:
            return None
        if action in _ACTIONS:
            return Button(label, action=_ACTIONS[action])
        if action.startswith("+") and action[1:]:
            return Button(label, type=action[1:])
        if page := self._linked_page(given, f"{place}, button {given.id!r} ({label[:40]!r})"):
            return Button(label, say, page=page)
        if action:
            return None
        if given.load_board:
            self.unlinked.append(label)
        button = Button(label, "" if say == label else say)
        return replace(button, say=button.phrase, type=f"{button.phrase} ") if self._has_speak else button

    def _linked_page(self, given: ObfButton, place: str) -> str:
        if not (link := given.load_board):
            return ""
        page = self._names.get(member_name(link.path or "")) or self._by_id.get(str(link.id), "")
        if not page and link.path and "" not in self._names:
            raise VelleError(f"{place}: its board {link.path!r} is not in the archive. Export all the boards again.")
        return page


def _action(button: ObfButton) -> str:
    """`action` is the format's fallback for aids that do one thing a button."""
    return button.action or next(iter(button.actions or ()), "")
