"""Offers again what the wearer has said: as a row and a page for a scan, as odds for turns, and by its initials."""

from collections.abc import Mapping, Sequence
from dataclasses import replace as replace_menu
from functools import cached_property

from msgspec.structs import replace

from velle_device.communication.page_sets.page_set import Button, Page, PageSet, Row
from velle_device.communication.selection.menu import Group, Menu
from velle_device.communication.spelling.history import History
from velle_device.communication.spelling.keying import plain
from velle_device.languages import in_language

# The rows before it keep their places, for a first page starts with its answers and its calls for help.
_PLACE_OF_ROW = 2
_MOST_IN_A_ROW, _MOST_ON_THE_PAGE, _MOST_FREQUENT, _MOST_BY_TURNS = 4, 48, 8, 16
# A phrase is a habit once it has been said about three times lately.
_OFTEN = 2.5
_WORDS_OF_A_NAME = 2
# Habits come to hold half of the probability, and a quarter after this many phrases.
_HALF_TRUSTED = 10.0
_CONTROL_PRIOR, _INITIALS_PRIOR = 0.2, 0.3
# So many initials are enough for a longer sentence.
_ENOUGH_INITIALS, _MOST_EXPANSIONS = 4, 3


class Recall:
    """One page set with one history, as that stands now."""

    def __init__(self, page_set: PageSet, history: History) -> None:
        self._page_set, self._translate = page_set, in_language(page_set.language)
        self._phrases = {one.phrase: one for one in reversed(page_set.buttons) if one.phrase and not one.output}
        self._uses, self._kept = history.uses(), history.kept
        calls = {plain(text) for one in page_set.buttons if one.urgent for text in (one.label, one.phrase)}
        self._sentences = [text for text in history.sentences if plain(text) not in calls]
        _, names = self._translate, {page.name for page in page_set.pages}
        self._name = _("My sentences")
        while self._name in names:
            self._name += " "

    def pages(self) -> dict[str, Page]:
        """The page set's, with a row of habits on the first, and a page of the wearer's own sentences."""
        home, *others = self._page_set.pages
        own = list(map(self._button, self._own(_MOST_ON_THE_PAGE)))
        link = [Button(self._name.strip(), page=self._name)] if own else []
        rows = list(home.rows)
        if len(rows) == 1:
            rows[0] = replace(rows[0], buttons=(*rows[0].buttons, *link))
        elif buttons := (*self._habits(home), *link):
            _ = self._translate
            rows.insert(_PLACE_OF_ROW, Row(_("Often") if len(buttons) > 1 else "", buttons))
        if own:
            cut = (own[start : start + _MOST_IN_A_ROW] for start in range(0, len(own), _MOST_IN_A_ROW))
            others.append(Page(self._name, (*(Row(_beginnings(row), tuple(row)) for row in cut), self._controls())))
        return {page.name: page for page in (replace(home, rows=tuple(rows)), *others)}

    def by_turns(self, menu: Menu) -> Menu:
        """Adds the wearer's sentences, and makes each choice as likely as its use. A call never grows less likely."""
        known = {button.phrase for button in menu.priors}
        own = tuple(self._button(text) for text in self._own(_MOST_BY_TURNS) if text not in known)
        groups, priors = menu.groups, dict(menu.priors)
        if own:
            controls = self._controls()
            groups += (Group(self._name.strip(), own), Group(controls.name, controls.all_buttons))
            priors |= dict.fromkeys(own, 1.0) | dict.fromkeys(controls.all_buttons, _CONTROL_PRIOR)
        n_uses = sum(self._uses.get(button.phrase, 0.0) for button in priors)
        per_use = sum(priors.values()) / (n_uses + 2 * _HALF_TRUSTED)
        growth = 1 + per_use * n_uses / (sum(priors.values()) or 1)
        for button, prior in priors.items():
            priors[button] = max(prior + per_use * self._uses.get(button.phrase, 0.0), prior * growth * button.urgent)
        return replace_menu(menu, groups=groups, priors=priors)

    def expansions(self, text: str) -> list[Button]:
        """What a first word may be the initials of. Each says its sentence in place of those letters."""
        letters, home = plain(text), self._page_set.pages[0].name
        if len(letters) < 2 or not letters.isalpha():
            return []
        is_long = len(letters) >= _ENOUGH_INITIALS
        found = (
            text for text, own in self._initials.items() if own == letters or (is_long and own.startswith(letters))
        )
        buttons = (self._button(text) for text, _ in zip(found, range(_MOST_EXPANSIONS), strict=False))
        return [replace(one, label=one.phrase, say=one.phrase, action="clear", page=home) for one in buttons]

    @cached_property
    def _initials(self) -> Mapping[str, str]:
        texts = sorted(
            dict.fromkeys([*self._kept, *self._sentences, *self._phrases]), key=lambda text: -self._uses.get(text, 0.0)
        )
        return {text: "".join(word[0] for word in plain(text).split()) for text in texts}

    def _own(self, most: int) -> list[str]:
        """The kept, the commonest and the latest."""
        sentences = set(self._sentences)
        frequent = [text for text, n in self._uses.items() if n > 1 and text in sentences][:_MOST_FREQUENT]
        return list(dict.fromkeys([*self._kept, *frequent, *self._sentences]))[:most]

    def _habits(self, home: Page) -> list[Button]:
        sooner = {one.phrase for row in home.rows[:_PLACE_OF_ROW] for one in row.all_buttons}
        offered = {*self._sentences, *(text for text, one in self._phrases.items() if not (one.urgent or one.type))}
        often = [text for text, n in self._uses.items() if n >= _OFTEN and text in offered and text not in sooner]
        chosen = list(dict.fromkeys([*self._kept[: _MOST_IN_A_ROW // 2], *often]))[:_MOST_IN_A_ROW]
        # In an order that use does not change, so that the wearer can learn it.
        return sorted(map(self._button, chosen), key=lambda button: button.label.casefold())

    def _button(self, text: str) -> Button:
        """The page set's own, if it has one of these words, for that may have a recording."""
        own = self._phrases.get(text)
        return replace(own, type="", page="", action=None) if own else Button(text)

    def _controls(self) -> Row:
        _ = self._translate
        keep, forget = Button(_("Keep the last one"), action="keep"), Button(_("Erase them all"), action="forget")
        return Row(_("Keep or erase"), (keep, forget))


def leading_with(menu: Menu, expansions: Sequence[Button]) -> Menu:
    """Each in a row of its own, before all else."""
    if not expansions:
        return menu
    share = _INITIALS_PRIOR * sum(menu.priors.values()) / len(expansions)
    groups = (*(Group(button.label, (button,)) for button in expansions), *menu.groups)
    priors = dict.fromkeys(expansions, share) | dict(menu.priors)
    return replace_menu(menu, groups=groups, priors=priors, n_leading=len(expansions))


def guessing(menu: Menu, word: str, expansion: Button) -> Menu:
    """Where each choice has a word of its own: with this word standing for the expansion."""
    kept = {button: prior for button, prior in menu.priors.items() if button not in menu.words[word]}
    priors = kept | {expansion: _INITIALS_PRIOR}
    return replace_menu(
        menu, groups=(Group("", tuple(priors)),), priors=priors, words={**menu.words, word: (expansion,)}
    )


def _beginnings(buttons: Sequence[Button]) -> str:
    return ", ".join(" ".join(button.label.split()[:_WORDS_OF_A_NAME]).strip(".,?!") for button in buttons)
