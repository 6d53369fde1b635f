"""Reads Open Board Format, in which communication aids exchange page sets.

A `.obf` file is one page as JSON, and a `.obz` is a zip of linked pages and their pictures. Real exports are untidy,
so a fault costs only its own button, link, picture or page. No name in an archive ever reaches the disk.
"""

import posixpath
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from velle_device.communication.page_sets.obf.boards import (
    AGAIN,
    GRIDLESS_COLUMNS,
    Board,
    Export,
    ObfButton,
    explained,
    field_of,
    grid_order,
    is_hidden,
    records,
    text_of,
)
from velle_device.communication.page_sets.obf.meaning import (
    SENTENCE_ACTIONS,
    Meaning,
    is_keyboard,
    link_of,
    meaning_of,
)
from velle_device.communication.page_sets.obf.media import PICTURES, SOUNDS, Keep, MediaFiles
from velle_device.communication.page_sets.page_set import (
    MOST_BUTTONS,
    MOST_CHARACTERS,
    Action,
    Button,
    Page,
    PageSet,
    Row,
    summary,
)
from velle_device.languages import current_language, in_language
from velle_shared.core.archives import Archive
from velle_shared.core.errors import VelleError


class _Loaded(NamedTuple):
    """A board, with the name of its page and its usable buttons."""

    board: Board
    name: str
    buttons: list[ObfButton]


def read_obf(path: Path, keep_picture: Keep | None = None, keep_sound: Keep | None = None) -> tuple[PageSet, list[str]]:
    """The page set, and each thing in it that could not be honoured."""
    with explained(path), path.open("rb") as file:
        if file.read(2) != b"PK" and not zipfile.is_zipfile(file):
            file.seek(0)
            return _Importer(Export(path, file), keep_picture, keep_sound).page_set()
        return _Importer(Export(path, Archive(file)), keep_picture, keep_sound).page_set()


class _Importer:
    """Turns an export's boards into pages, and notes what it had to mend or leave out."""

    def __init__(self, export: Export, keep_picture: Keep | None, keep_sound: Keep | None) -> None:
        self._export, self._faults = export, export.faults
        self._n_buttons = 0
        self._count(sum(len(board.buttons or ()) for board in export.boards.values()))
        self._pages: dict[str, _Loaded] = {}
        self._by_key: dict[tuple[str, str], str] = {}
        self._pictures = MediaFiles(export, PICTURES, keep_picture)
        self._sounds = MediaFiles(export, SOUNDS, keep_sound)
        self._n_wordless = 0
        names = set[str]()
        for member, board in export.boards.items():
            name = text_of(board.name)[:MOST_CHARACTERS] or "Page"
            while name in names:
                name += f" ({len(names) + 1})"
            names.add(name)
            self._pages[member] = _Loaded(board, name, list(self._buttons(board, name)))
            for field in ("id", "url", "data_url", "name"):
                self._by_key.setdefault((field, text_of(getattr(board, field))), member)
        shown = {member: [one for one in page.buttons if not is_hidden(one)] for member, page in self._pages.items()}
        foreign = {member: some for member, some in shown.items() if self._pages[member].board.ext_velle_rows is None}
        has_keyboard = any(map(is_keyboard, foreign.values()))
        self._keyboards = {member for member, some in foreign.items() if is_keyboard(some, has_keyboard)}
        self._builds = False
        meanings = [self._meaning(one, member) for member, some in shown.items() for one in some]
        actions = {action for meaning in meanings for action in meaning.actions}
        self._has_speak = "speak" in actions
        # Most aids gather each button's words in a bar. Only a set that can edit or extend those needs that here.
        has_keys = any(meaning.keys for meaning in meanings)
        self._builds = has_keys or not actions.isdisjoint(SENTENCE_ACTIONS)
        self._root = export.root or self._likeliest_root()
        self._language = text_of(self._pages[self._root].board.locale) or current_language()
        self._translate = in_language(self._language)
        self._n_buttons = 0

    def page_set(self) -> tuple[PageSet, list[str]]:
        pages = [self._page(member) for member in dict.fromkeys([self._root, *self._pages])]
        faults = list(dict.fromkeys([*self._faults, *self._sounds.absences(), *self._pictures.absences()]))
        if not pages[0].rows:
            told = summary(faults)
            raise VelleError(
                f"{self._export.path} has no button to use on its first page{told and ': '}{told}. {AGAIN}"
            )
        return PageSet(tuple(pages), self._language, self._pages[self._root].board.ext_velle_wording), faults

    def _count(self, n_buttons: int) -> None:
        self._n_buttons += n_buttons
        if self._n_buttons > MOST_BUTTONS:
            raise VelleError(f"{self._export.path} has more than {MOST_BUTTONS} buttons. Export fewer boards.")

    def _buttons(self, board: Board, name: str) -> Iterator[ObfButton]:
        for number, button in records(board.buttons, ObfButton):
            if button:
                yield button
            else:
                self._faults.append(f"button {number} of {name[:40]!r} is damaged, and is left out")

    def _likeliest_root(self) -> str:
        """With no manifest: of the boards that fewest others link to, the one with most links of its own."""
        links = {
            member: {self._target(button, member) for button in page.buttons} - {None, member}
            for member, page in self._pages.items()
        }
        linked = Counter(target for targets in links.values() for target in targets)
        return min(links, key=lambda member: (linked[member] > 0, -len(links[member])))

    def _page(self, member: str) -> Page:
        _, (board, name, _buttons) = self._translate, self._pages[member]
        grid = [tuple(filter(None, (self._button(cell, member) for cell in cells))) for cells in self._grid(member)]
        typed = "".join(one.type for cells in grid for one in cells if len(one.type) == 1)
        if member in self._keyboards and typed.isupper():
            # Keys are labelled in capitals, as on any keyboard, and do not shout.
            grid = [
                tuple(replace(one, type=one.type.lower()) if len(one.type) == 1 else one for one in row) for row in grid
            ]
        own = [*(board.ext_velle_rows or ()), *[Row()] * len(grid)]
        rows = [replace(row, buttons=buttons, letters="") for row, buttons in zip(own, grid, strict=False)]
        rows = [row for row in rows if row.buttons or row.predictions]
        needs_bar = self._builds and not self._has_speak and board.ext_velle_rows is None
        if needs_bar and rows and (member == self._root or any(one.type for cells in grid for one in cells)):
            # Other aids have these in a bar above the board, so their exports often lack them.
            bar = (
                Button(_("Say it"), action="speak"),
                Button(_("Undo"), action="undo"),
                Button(_("Clear"), action="clear"),
            )
            has = {one.action for cells in grid for one in cells}
            rows.append(Row(_("Sentence"), tuple(one for one in bar if one.action not in has)))
        if not rows and member != self._root:
            rows.append(Row(buttons=(Button(_("Back"), action="back"),)))
        return Page(name, tuple(rows))

    def _grid(self, member: str) -> list[list[ObfButton]]:
        """The rows that the grid gives, and then rows of the buttons that it leaves out."""
        board, name, buttons = self._pages[member]
        places: dict[str, list[int]] = {}
        for place, button in enumerate(buttons):
            places.setdefault(text_of(button.id), []).append(place)
        rows = []
        for ids in grid_order(board.grid):
            gone = (id_ for id_ in ids if id_ not in places)
            self._faults += [f"the grid of {name[:40]!r} names a button {id_[:40]!r} that is gone" for id_ in gone]
            # Buttons that share an id take its cells in turn. A wide button fills several cells.
            shared = [places[id_] for id_ in ids if id_ in places]
            rows.append(list(dict.fromkeys(same.pop(0) if len(same) > 1 else same[0] for same in shared)))
            self._count(len(rows[-1]))
        placed = {place for row in rows for place in row}
        outside = [place for place, button in enumerate(buttons) if place not in placed and not is_hidden(button)]
        if placed:
            labels = (text_of(buttons[place].label)[:40] for place in outside)
            self._faults += [f"{label!r} is outside the grid of {name[:40]!r}, and goes last" for label in labels]
        rows += [outside[start : start + GRIDLESS_COLUMNS] for start in range(0, len(outside), GRIDLESS_COLUMNS)]
        return [[buttons[place] for place in row] for row in rows]

    def _meaning(self, given: ObfButton, member: str) -> Meaning:
        meaning = meaning_of(given, member in self._keyboards, self._target(given, member) is not None, self._builds)
        if self._pages[member].board.ext_velle_rows is None:
            return meaning
        # Velle's own export says all that it means.
        keys = meaning.keys if given.action else given.ext_velle_type
        return Meaning(
            text_of(given.vocalization), keys or given.ext_velle_type, given.ext_velle_suffix, meaning.actions
        )

    def _button(self, given: ObfButton, member: str) -> Button | None:
        """None for a button that is hidden, has no words, or does nothing but what only its own aid can."""
        meaning, target = self._meaning(given, member), self._target(given, member)
        page = self._pages[target].name if target is not None else ""
        label = text_of(given.label) or meaning.words or meaning.keys.strip() or page or "".join(meaning.actions[:1])
        if is_hidden(given) or not (label or text_of(given.image_id) or text_of(given.sound_id) or meaning.unknown):
            return None
        sound = self._sounds.key(member, text_of(given.sound_id), label or text_of(given.id))
        if sound and not label:
            _, self._n_wordless = self._translate, self._n_wordless + 1
            label = _("Sound {n}").format(n=self._n_wordless)
        place = f"button {text_of(given.id)[:40]!r} ({label[:40]!r}) of {self._pages[member].name[:40]!r}"
        if not label or max(map(len, (label, meaning.words, meaning.keys, given.ext_velle_output))) > MOST_CHARACTERS:
            self._faults.append(f"{place} has {'too many' if label else 'no'} words, and is left out")
            return None
        action, page, lost = self._actions(meaning, page)
        is_own = self._pages[member].board.ext_velle_rows is not None
        if lost and not (meaning.words or meaning.keys or action or page or sound or is_own):
            self._faults.append(f"{place} does what only its own aid can ({lost}), and is left out")
            return None
        if lost:
            self._faults.append(f"{place} also does what only its own aid can ({lost}), which is left out")
        if link_of(given) and target is None:
            self._faults.append(f"{place} leads to a board that is not there, and only says its words")
        output = given.ext_velle_output if given.ext_velle_output.isprintable() else ""
        image = self._pictures.key(member, text_of(given.image_id), label)
        button = Button(label, meaning.words, given.ext_velle_urgent, meaning.keys, page, action, output, image)
        button = replace(button, suffix=meaning.is_suffix) if is_own or meaning.keys else self._worded(button)
        return self._with_sound(button, sound, place) if sound else button

    def _with_sound(self, button: Button, sound: str, place: str) -> Button:
        """A sound is played in place of a phrase, so a link that has one says its label."""
        if button.phrase or (button.urgent and button.output):
            return replace(button, sound=sound)
        if button.type or button.action:
            self._faults.append(f"{place} is a key or a control, so its sound is left out")
            return button
        return replace(button, say=button.label, sound=sound)

    def _worded(self, button: Button) -> Button:
        """Where sentences are built, its words are said and also added to the sentence."""
        if button.say and self._builds:
            return replace(button, type=f"{button.say[: MOST_CHARACTERS - 1]} ")
        return replace(button, say="") if button.say == button.label and not (button.page or button.action) else button

    def _actions(self, meaning: Meaning, page: str) -> tuple[Action | None, str, str]:
        """A button has one action, and then may go to a page. It also gives the names of what does not fit that."""
        actions = list(meaning.actions)
        if "speak" in actions:
            # Speaking clears the sentence and goes home in any case.
            actions = [action for action in actions if action not in ("clear", "home", "space")]
        if "home" in actions and (page or len(actions) > 1):
            actions.remove("home")
            page = page or self._pages[self._root].name
        lost = ", ".join(name[:40] for name in (*meaning.unknown, *actions[1:]))
        return next(iter(actions), None), page, lost

    def _target(self, button: ObfButton, member: str) -> str | None:
        if not (link := link_of(button)):
            return None
        found = self._export.find("boards", field_of(link, "id"), field_of(link, "path"), posixpath.dirname(member))
        if found in self._pages:
            return found
        keys = [(field, text_of(field_of(link, field))) for field in ("id", "data_url", "url")]
        # Two boards may share a name, so it counts only where the link gives nothing better.
        if not (field_of(link, "path") or any(key for _field, key in keys)):
            keys = [("name", text_of(field_of(link, "name")))]
        return next((self._by_key[key] for key in keys if key[1] and key in self._by_key), None)
