"""Where the wearer is in the page set, and the one place where a button acts. It knows nothing of time or sound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from velle_device.communication.page_sets.page_set import Action, Button, PageSet
from velle_device.communication.selection.menu import Group, Menu, board_groups, spells
from velle_device.communication.selection.selector import PHRASE, SPELL, UNHEARD, URGENT, WAY_BACK, Stakes
from velle_device.communication.spelling.prediction import Predictor
from velle_device.communication.spelling.sentence import Sentence, add_to_history, read_draft, save_draft
from velle_device.communication.spelling.speller import Speller
from velle_device.voice.settings import SpeechSettings

_MOST_PAGES_BACK = 50
_UNDO_PRIOR = 0.1


class Outcome(NamedTuple):
    """What a button asks of the conversation."""

    say: str = ""
    urgent: bool = False
    echo: str = ""
    """For the wearer's ear alone."""
    pause: bool = False
    output: str = ""
    retracts: bool = False
    """What it says takes back the phrase before."""


class Navigator:
    """The page and the sentence that the wearer has reached. It writes files only through `later`."""

    def __init__(
        self, page_set: PageSet, settings: SpeechSettings, home: Path, later: Callable[[Callable[[], None]], None]
    ) -> None:
        self._home, self._later = home, later
        self.sentence = Sentence(read_draft(home))
        self._trail: list[str] = []
        self._phrase, self._can_retract = "", False
        self._spoken: Sentence | None = None
        self._menus: dict[bool, Menu] = {}
        self._open(page_set, settings)

    @property
    def page(self) -> str:
        return self._trail[-1]

    @property
    def is_spelling(self) -> bool:
        return len(self._trail) > 1 and spells(self._pages[self.page])

    def change(self, page_set: PageSet, settings: SpeechSettings) -> None:
        """Keeps the sentence, which may have taken minutes, and the page if it is still there."""
        if page_set != self.page_set:
            self._open(page_set, settings)
        self._speller.settings = settings
        self._menus.clear()

    def menu(self, whole: bool) -> Menu:
        """The page's choices, or for a paradigm that has no pages, all the phrases or all the keys."""
        if whole not in self._menus:
            self._menus[whole] = self._whole_menu() if whole else self._page_menu()
        return self._menus[whole]

    def words_on_offer(self, echo: str) -> str:
        """The echo, and then the guessed words of the whole menu, for a wearer who has no scan to hear them in."""
        _, groups = self._speller.predictor.translate, self.menu(whole=True).groups
        words = [button.label for button in groups[0].buttons if button.type.endswith(" ")]
        return f"{echo.rstrip('.')}. " + _("Words: {words}.").format(words=", ".join(words)) if words else echo

    def stakes(self, button: Button) -> Stakes:
        if button.urgent:
            return URGENT
        speaks = button.action in ("speak", "ask", "repeat") or (button.action == "undo" and self._can_retract)
        if speaks or button.phrase or button.output or button.action in ("clear", "pause"):
            return PHRASE
        if button.page and spells(self._pages[button.page]):
            return SPELL
        return WAY_BACK if button.action in ("back", "home") else UNHEARD

    def press(self, button: Button) -> Outcome:
        sentence, text = self.sentence, self.sentence.text
        outcome = self._act(button.action) if button.action else self._use(button)
        if outcome.say and not outcome.retracts:
            self._phrase, self._can_retract = outcome.say, not button.type
            self._spoken = None if self.sentence is sentence else sentence
        if self.sentence.text != text:
            self._later(partial(save_draft, self._home, self.sentence.text))
        self._speller.note(
            button, next((menu.priors[button] for menu in self._menus.values() if button in menu.priors), 1.0)
        )
        self._menus.clear()
        return outcome._replace(output=button.output)

    def go_home(self) -> None:
        if len(self._trail) > 1:
            del self._trail[1:]
            self._menus.clear()

    def forget_phrase(self) -> None:
        """It can be neither repeated nor taken back."""
        self._phrase, self._can_retract = "", False
        self._menus.clear()

    def _open(self, page_set: PageSet, settings: SpeechSettings) -> None:
        self.page_set, self._cues = page_set, page_set.cues
        self._pages = {page.name: page for page in page_set.pages}
        self._speller = Speller(Predictor.for_page_set(page_set, self._home), page_set.language, settings)
        self._trail = [page_set.pages[0].name, *(name for name in self._trail[1:] if name in self._pages)]

    def _page_menu(self) -> Menu:
        menu = self._speller.menu(self._pages[self.page], self.sentence.text)
        if len(menu.groups) == 1 and not menu.guesses:
            # With one row there is no row to choose.
            menu = replace(menu, groups=tuple(Group(menu.name(button), (button,)) for button in menu.buttons))
        has_exit = any(button.action in ("back", "home") for button in menu.priors)
        if menu.priors and (has_exit or len(self._trail) == 1):
            return menu
        back = Button(self._cues.back, action="back")
        prior = min(menu.priors.values(), default=1.0)
        return replace(menu, groups=(*menu.groups, Group(back.label, (back,))), priors={**menu.priors, back: prior})

    def _whole_menu(self) -> Menu:
        if self.is_spelling:
            rows = (row for page in self.page_set.pages if spells(page) for row in page.rows)
            return self._speller.whole_menu((button for row in rows for button in row.all_buttons), self.sentence.text)
        can: dict[str | None, bool] = {"undo": self._can_retract, "repeat": bool(self._phrase)}
        rows_now = (
            (name, tuple(one for one in row if can.get(one.action, True))) for name, row in board_groups(self.page_set)
        )
        groups = tuple(Group(name, row) for name, row in rows_now if row)
        buttons = [button for group in groups for button in group.buttons]
        return Menu(groups, {one: _UNDO_PRIOR * len(buttons) if one.action == "undo" else 1.0 for one in buttons})

    def _adds_capitals(self) -> bool:
        return self._speller.adds_capitals(button for row in self._pages[self.page].rows for button in row.all_buttons)

    def _use(self, button: Button) -> Outcome:
        if button.type:
            self._type(button.type)
        if button.page:
            self._trail = [self._trail[0], *self._trail[1:][-_MOST_PAGES_BACK:], button.page]
        elif not button.type:
            self.go_home()
        echo = self._speller.name(button) if button.type or button.output else ""
        if button.page and any(row.predictions for row in self._pages[button.page].rows):
            # It may be from before a restart, and a wearer who can't see it would spell on behind it.
            echo = self.sentence.text.strip()
        # An urgent button is a call, and a call needs words.
        return Outcome(button.phrase or (button.label if button.urgent and button.output else ""), button.urgent, echo)

    def _type(self, letters: str) -> None:
        text = self.sentence.text
        self.sentence.become(self._speller.predictor.extend(text, letters) if self._adds_capitals() else text + letters)
        self._can_retract = False

    def _act(self, action: Action) -> Outcome:
        match action:
            case "back":
                self._trail = self._trail[:-1] or self._trail
            case "home":
                self.go_home()
            case "clear":
                self.sentence.become("")
            case "space":
                if self.sentence.partial_word:
                    self._type(" ")
                return Outcome(echo=self.sentence.last_word)
            case "capital":
                self.sentence.change_case()
                return Outcome(echo=self.sentence.last_word)
            case "undo":
                return self._undo()
            case "repeat":
                return Outcome(self._phrase)
            case "speak" | "ask":
                return self._speak("?" if action == "ask" else "." if self._adds_capitals() else "")
        return Outcome(pause=action == "pause")

    def _speak(self, mark: str) -> Outcome:
        """The mark ends a sentence that has none."""
        text, self.sentence = self.sentence.text, Sentence()
        if mark and text.rstrip()[-1:].isalnum():
            text = self._speller.predictor.extend(text, mark)
        self.go_home()
        if text := text.strip():
            self._speller.predictor.learn(text)
            self._later(partial(add_to_history, self._home, text))
        return Outcome(text)

    def _undo(self) -> Outcome:
        """Speech can't be taken back, so the listener is told. A sentence that was said too soon is there again."""
        if not self._can_retract:
            return Outcome(echo=self.sentence.last_word if self.sentence.undo() else "")
        self.sentence = self._spoken or self.sentence
        self.forget_phrase()
        return Outcome(self._cues.mistake, retracts=True)
