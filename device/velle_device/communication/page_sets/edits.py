"""Makes one page set of two, so that neither a second editor nor an upload takes away what the wearer had."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from msgspec.structs import replace

from velle_device.communication.page_sets.page_set import Button, Page, PageSet, Row, check_page_set
from velle_device.core.refusal import Refusal
from velle_device.languages import in_language
from velle_shared.core.errors import VelleError

_Line = Row | Button
"""A page is merged as a text is, line by line: each row's heading, and then its buttons."""


class ClashError(Refusal):
    """Two edits have changed the same thing."""

    def __init__(self) -> None:
        super().__init__("Someone else has changed the same phrases meanwhile, so yours were not saved.")


class _Hunk(NamedTuple):
    """The lines that an edit put in place of the base's `start:stop`."""

    start: int
    stop: int
    lines: tuple[_Line, ...]


def merge(base: PageSet, mine: PageSet, theirs: PageSet) -> PageSet:
    """A three-way merge of checked page sets, by page and then by button."""
    if theirs == base:
        return mine
    old, ours, others = ({page.name: page for page in one.pages} for one in (base, mine, theirs))
    pages = (_merge_page(old.get(name), ours.get(name), others.get(name)) for name in others | ours)
    try:
        merged = replace(theirs, pages=tuple(filter(None, pages)))
        return check_page_set(merged, "The board")
    except ClashError:
        raise
    except VelleError as error:
        raise ClashError from error


def keep_lifelines(new: PageSet, former: PageSet) -> tuple[PageSet, list[str], list[str]]:
    """Another aid's pages have no urgent buttons and no pause. They get the former ones, on the first page.

    It also gives the labels that it added, and those of urgent buttons that the new set's own have replaced.
    """
    urgent = list(dict.fromkeys(replace(one, page="") for one in former.buttons if one.urgent))
    own = {(one.phrase, one.output) for one in new.buttons if one.urgent}
    dropped = [one.label for one in urgent if own and (one.phrase, one.output) not in own]
    urgent = [] if own else urgent
    pause = (
        []
        if any(one.action == "pause" for one in new.buttons)
        else [one for one in former.buttons if one.action == "pause"][:1]
    )
    first, *rest = (home := new.pages[0]).rows
    name = in_language(former.language, "pages")("Urgent")
    rows = (first, *([Row(name, tuple(urgent))] if urgent else []), *rest, *(Row(buttons=(one,)) for one in pause))
    kept = replace(new, pages=(replace(home, rows=rows), *new.pages[1:]))
    return kept, [one.label for one in (*urgent, *pause)], dropped


def _merge_page(base: Page | None, mine: Page | None, theirs: Page | None) -> Page | None:
    if mine in (base, theirs):
        return theirs
    if theirs == base:
        return mine
    if not (base and mine and theirs):
        raise ClashError
    lines, merged, reached = _lines(base), list[_Line](), 0
    hunks = dict.fromkeys([*_hunks(lines, _lines(theirs)), *_hunks(lines, _lines(mine))])
    # Where both add at one place, buttons come before a new row, which would otherwise take them in.
    for hunk in sorted(
        hunks, key=lambda hunk: (hunk.start, hunk.stop, any(isinstance(one, Row) for one in hunk.lines))
    ):
        if hunk.start < reached or _is_orphaned(hunk, hunks, lines):
            raise ClashError
        merged += [*lines[reached : hunk.start], *hunk.lines]
        reached = hunk.stop
    rows: list[Row] = []
    for line in [*merged, *lines[reached:]]:
        if isinstance(line, Row):
            rows.append(line)
        elif rows:
            rows[-1] = replace(rows[-1], buttons=(*rows[-1].buttons, line))
        else:
            raise ClashError
    return Page(base.name, tuple(rows))


def _is_orphaned(hunk: _Hunk, hunks: dict[_Hunk, None], lines: Sequence[_Line]) -> bool:
    """It adds a button to the end of a row that the other edit took away."""
    adds_button = hunk.start == hunk.stop and isinstance(hunk.lines[0], Button)
    ends_here = (other for other in hunks if other.start < other.stop == hunk.start and not other.lines)
    return adds_button and any(isinstance(one, Row) for other in ends_here for one in lines[other.start : other.stop])


def _lines(page: Page) -> list[_Line]:
    lines: list[_Line] = []
    for row in page.rows:
        lines += [replace(row, buttons=(), letters=""), *row.all_buttons]
    return lines


def _hunks(base: Sequence[_Line], edit: Sequence[_Line]) -> list[_Hunk]:
    steps = SequenceMatcher(None, base, edit, autojunk=False).get_opcodes()
    return [_Hunk(start, stop, tuple(edit[first:last])) for kind, start, stop, first, last in steps if kind != "equal"]
