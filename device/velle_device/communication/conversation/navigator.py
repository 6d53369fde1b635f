"""Where the wearer is in the page set, and the one place where a button acts. It knows nothing of time or sound."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from velle_device.communication.conversation.recall import Recall, guessing, leading_with
from velle_device.communication.page_sets.page_set import CLOSING_MARKS, Action, Button, PageSet
from velle_device.communication.selection.menu import Group, Menu, board_groups, spells
from velle_device.communication.selection.selector import (
    FIRST_KEY,
    LAST_KEY,
    PHRASE,
    SPELL,
    UNHEARD,
    URGENT,
    WAY_BACK,
    Stakes,
)
from velle_device.communication.spelling.history import History
from velle_device.communication.spelling.keying import MOST_OPEN_KEYS, SPACE, Keying, plain
from velle_device.communication.spelling.prediction import Predictor
from velle_device.communication.spelling.sentence import Sentence, read_draft, save_draft
from velle_device.communication.spelling.speller import Speller
from velle_device.communication.spelling.writing import written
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
    sound: str = ""
    """The key of a recording of what it says."""


class Navigator:
    """The page and the sentence that the wearer has reached. It writes files only through `later`."""

    def __init__(
        self, page_set: PageSet, settings: SpeechSettings, home: Path, later: Callable[[Callable[[], None]], None]
    ) -> None:
        self._home, self._later = home, later
        self.sentence = Sentence(read_draft(home))
        self._history = History(home)
        self._trail: list[str] = []
        self._phrase, self._sound, self._can_retract = "", "", False
        self._spoken: Sentence | None = None
        self._menus: dict[bool, Menu] = {}
        self._keying: Keying | None = None
        self._is_keyed = False
        self._open(page_set, settings)

    @property
    def page(self) -> str:
        return self._trail[-1]

    @property
    def is_spelling(self) -> bool:
        return self._is_keyed or (len(self._trail) > 1 and spells(self._pages[self.page]))

    def change(self, page_set: PageSet, settings: SpeechSettings) -> None:
        """Keeps the sentence, which may have taken minutes, and the page if it is still there."""
        if page_set != self.page_set:
            self._open(page_set, settings)
        self._speller.settings = settings
        self._recall_afresh()

    def reread_history(self) -> None:
        """A carer has changed its files."""
        self._history = History(self._home)
        self._open(self.page_set, self._speller.settings)

    def store_history(self) -> None:
        """Call it once the phrase is on its way, since writing to the card would hold the voice up."""
        for write in self._history.take_writes():
            self._later(write)

    def use(self, vocabulary: Sequence[str]) -> None:
        """Takes the words that stand for the keys, or none."""
        if tuple(vocabulary) != (self._keying.vocabulary if self._keying else ()):
            self._keying = Keying(self._speller.predictor, self.page_set, vocabulary) if vocabulary else None
            self._is_keyed = False
            self._menus.clear()

    def menu(self, whole: bool) -> Menu:
        """The page's choices, or for a paradigm that has no pages, all the phrases or all the keys."""
        if whole not in self._menus:
            if self._keying and whole:
                self._menus[whole] = self._keyed_menu(self._keying)
            else:
                menu = self._whole_menu() if whole else self._page_menu()
                self._menus[whole] = leading_with(menu, self._expansions() if self.is_spelling else ())
        return self._menus[whole]

    def keep_open(self, chances: Mapping[Button, float]) -> bool:
        """Whether the wearer is to go on to the next key, with this one still in doubt."""
        if not (self._keying and self._is_keyed and self._keying.keep_open(chances)):
            return False
        self._menus.clear()
        return True

    def words_on_offer(self, echo: str) -> str:
        """The echo, and then the guessed words of the whole menu, for a wearer who has no scan to hear them in."""
        _, menu = self._speller.predictor.translate, self.menu(whole=True)
        groups = menu.groups
        if self._keying:
            return f"{echo.rstrip('.')}. {self._keying.guess}?".lstrip(". ") if self._keying.guess else echo
        words = [
            one.label
            for group in groups[: menu.n_leading + 1]
            for one in group.buttons
            if one.say or one.type.endswith(" ")
        ]
        return f"{echo.rstrip('.')}. " + _("Words: {words}.").format(words=", ".join(words)) if words else echo

    def stakes(self, button: Button) -> Stakes:
        if (
            button.urgent
            or button.action == "forget"
            or (button.action in ("speak", "ask") and self._is_call(self.sentence.text))
        ):
            return URGENT
        speaks = button.action in ("speak", "ask", "repeat") or (button.action == "undo" and self._can_retract)
        if speaks or button.phrase or button.output or button.action in ("clear", "pause", "keep"):
            return PHRASE
        if self._keying and not self._is_keyed and button.action != "home":
            return FIRST_KEY
        if self._keying and (button.type.endswith(" ") or len(button.type) >= MOST_OPEN_KEYS):
            return LAST_KEY
        if button.page and spells(self._pages[button.page]):
            return SPELL
        return WAY_BACK if button.action in ("back", "home") else UNHEARD

    def press(self, button: Button) -> Outcome:
        sentence, text = self.sentence, self.sentence.text
        outcome = self._key(self._keying, button) if self._keying else self._do(button)
        if outcome.say and not outcome.retracts:
            self._phrase, self._can_retract = outcome.say, not button.type or bool(self.sentence is not sentence)
            self._spoken, self._sound = None if self.sentence is sentence else sentence, outcome.sound
            if self._can_retract and button.action != "repeat":
                self._remember(outcome.say, is_own=self._spoken is not None or outcome.say in self._history.sentences)
        if self.sentence.text != text:
            self._later(partial(save_draft, self._home, self.sentence.text))
        self._speller.note(
            button, next((menu.priors[button] for menu in self._menus.values() if button in menu.priors), 1.0)
        )
        self._menus.clear()
        return outcome._replace(output=button.output)

    def go_home(self) -> None:
        if len(self._trail) > 1 or self._is_keyed:
            del self._trail[1:]
            self._is_keyed = False
            if self._keying:
                self._keying.clear()
            self._menus.clear()

    def forget_phrase(self) -> None:
        """It can be neither repeated nor taken back."""
        self._phrase, self._sound, self._can_retract = "", "", False
        self._history.take_back()
        self._recall_afresh()

    def _remember(self, text: str, is_own: bool) -> None:
        if is_own or self._keying:
            self._speller.predictor.learn(text)
        self._history.note(text, is_own)
        self._recall_afresh()

    def _recall_afresh(self) -> None:
        self._recall = Recall(self.page_set, self._history) if self._speller.settings.recall else None
        self._pages = self._recall.pages() if self._recall else {page.name: page for page in self.page_set.pages}
        self._trail = [self.page_set.pages[0].name, *(name for name in self._trail[1:] if name in self._pages)]
        self._menus.clear()

    def _expansions(self) -> list[Button]:
        return self._recall.expansions(self.sentence.text) if self._recall else []

    def _keyed_menu(self, keying: Keying) -> Menu:
        """After initials and a space, a second space takes the sentence, as it would a guessed word."""
        menu = keying.menu(self.sentence.text, self._can_retract)
        if self.sentence.text.endswith(" ") and not keying.open and (expansions := self._expansions()):
            space = next(word for word in menu.words if word.casefold() == SPACE)
            menu, keying.guess = guessing(menu, space, expansions[0]), expansions[0].label.rstrip(".?!")
        return self._named(menu)

    def _open(self, page_set: PageSet, settings: SpeechSettings) -> None:
        self.page_set, self._cues = page_set, page_set.cues
        self._speller = Speller(Predictor.for_page_set(page_set, self._home), page_set.language, settings)
        if self._keying:
            self._keying = Keying(self._speller.predictor, page_set, self._keying.vocabulary)
        self._recall_afresh()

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
        menu = Menu(groups, {one: _UNDO_PRIOR * len(buttons) if one.action == "undo" else 1.0 for one in buttons})
        return self._recall.by_turns(menu) if self._recall else menu

    def _named(self, menu: Menu) -> Menu:
        names = {button: self._spelled(button.type) for button in menu.buttons if button.type}
        sentence = {button: self.sentence.text.strip() for button in menu.buttons if button.action == "speak"}
        return replace(menu, names=names | sentence)

    def _spelled(self, letters: str) -> str:
        if letters.endswith(" "):
            return written(self.sentence.partial_word, letters).strip()
        return ", ".join(map(self._speller.predictor.name, letters))

    def _is_call(self, text: str) -> bool:
        """Whether a sentence is the label or the words of an urgent button."""
        urgent = (button for button in self.page_set.buttons if button.urgent)
        return bool(plain(text)) and any(plain(text) in (plain(one.label), plain(one.phrase)) for one in urgent)

    def _do(self, button: Button) -> Outcome:
        if button.type:
            self._add(button)
        outcome = self._act(button.action) if button.action else Outcome()
        if not (button.action or button.page or button.type):
            self.go_home()
        # An urgent button is a call, and a call needs words.
        words = button.phrase or (button.label if button.urgent and button.output else "")
        if words and not (outcome.say and button.type):
            outcome = Outcome(
                f"{words} {outcome.say}".strip(),
                button.urgent or outcome.urgent,
                pause=outcome.pause,
                sound="" if outcome.say else button.sound,
            )
        echo = self._go_to(button.page) if button.page else ""
        named = self._speller.name(button) if (button.type or button.output) and not button.action else ""
        return outcome._replace(echo=echo or outcome.echo or named)

    def _key(self, keying: Keying, button: Button) -> Outcome:
        """Undo first drops the letters that are still in doubt."""
        was_open, was_keyed, keying.open, text = bool(keying.open), self._is_keyed, {}, self.sentence.text
        if button.type:
            echo, self._is_keyed = self._spelled(button.type), True
            self._type(button.type)
            # The sentence may be from before a rest, and a wearer who can't see it would spell on behind it.
            return Outcome(echo=echo if was_keyed or not text else self.sentence.text.strip())
        if button.action != "undo":
            return self._do(button)
        outcome = Outcome() if was_open else self._undo()
        if not (was_open or outcome.retracts):
            keying.reject(text)
        self._is_keyed = bool(self.sentence.text) or was_keyed
        return outcome._replace(echo=f"{button.label}. {self.sentence.last_word}".strip())

    def _adds_capitals(self) -> bool:
        if self._keying:
            return self._speller.settings.auto_capitals
        return self._speller.adds_capitals(button for row in self._pages[self.page].rows for button in row.all_buttons)

    def _go_to(self, page: str) -> str:
        """Gives any sentence that is waiting there, for a wearer who can't see it would spell on behind it."""
        if page == self._trail[0]:
            self.go_home()
        elif page != self.page:
            self._trail = [self._trail[0], *self._trail[1:][-_MOST_PAGES_BACK:], page]
        return self.sentence.text.strip() if spells(self._pages[page]) else ""

    def _add(self, button: Button) -> None:
        """A word starts after a space, and a mark or a suffix closes up to the word before it."""
        text, keys = self.sentence.text, button.type
        closes_up = button.suffix or (keys[0] in CLOSING_MARKS + "'" and not self._adds_capitals())
        if closes_up and text.endswith(" "):
            self.sentence.become(text.rstrip() + keys.rstrip() + " " * (keys != "'"))
            self._can_retract = False
        else:
            self._type(f" {keys}" if button.say and self.sentence.partial_word else keys)

    def _type(self, letters: str) -> None:
        text = self.sentence.text
        self.sentence.become((self._speller.predictor.extend if self._adds_capitals() else written)(text, letters))
        self._can_retract = False

    def _act(self, action: Action) -> Outcome:
        match action:
            case "back":
                self._trail = self._trail[:-1] or self._trail
            case "home":
                self.go_home()
            case "clear" | "delete_word" | "space" | "capital":
                return self._edit(action)
            case "keep" | "forget":
                return self._change_history(action)
            case "undo":
                return self._undo()
            case "repeat":
                return Outcome(self._phrase, sound=self._sound)
            case "speak" | "ask":
                return self._speak("?" if action == "ask" else "." if self._adds_capitals() else "")
        return Outcome(pause=action == "pause")

    def _change_history(self, action: Action) -> Outcome:
        predictor, history = self._speller.predictor, self._history
        _ = predictor.translate
        self.go_home()
        if action == "forget":
            history.erase()
            predictor.forget()
        elif history.sentences:
            history.keep(history.sentences[0])
        self._recall_afresh()
        return Outcome(echo=_("Erased.") if action == "forget" else _("Kept.") if history.sentences else "")

    def _edit(self, action: Action) -> Outcome:
        sentence = self.sentence
        if action == "capital":
            sentence.change_case()
        elif action != "space":
            sentence.become("" if action == "clear" else sentence.text.rstrip().removesuffix(sentence.last_word))
        elif sentence.partial_word:
            self._type(" ")
        return Outcome(echo=sentence.last_word)

    def _speak(self, mark: str) -> Outcome:
        """The mark ends a sentence that has none."""
        text, self.sentence = self.sentence.text, Sentence()
        if mark and text.rstrip()[-1:].isalnum():
            text = self._speller.predictor.extend(text, mark)
        self.go_home()
        return Outcome(text.strip(), self._is_call(text))

    def _undo(self) -> Outcome:
        """Speech can't be taken back, so the listener is told. A sentence that was said too soon is there again."""
        if not self._can_retract:
            return Outcome(echo=self.sentence.last_word if self.sentence.undo() else "")
        self.sentence = self._spoken or self.sentence
        self.forget_phrase()
        return Outcome(self._cues.mistake, retracts=True)
