"""Where the wearer is in the page set, and what a selection there does. It knows nothing of time or sound."""

from typing import NamedTuple

from velle_device.communication.page_sets.page_set import Action, Button, PageSet
from velle_device.communication.scanning.speller import Line, Speller
from velle_device.communication.spelling.sentence import Sentence

_MOST_PAGES_BACK = 50


class Outcome(NamedTuple):
    """What a selection asks of the voice and the runtime."""

    say: str = ""
    urgent: bool = False
    spelled: bool = False
    echo: str = ""
    """For the wearer's ear alone."""
    pause: bool = False
    output: str = ""
    corrects: bool = False
    """It takes back the selection before."""


class Navigator:
    """The page, the row and the sentence that the wearer has reached."""

    def __init__(self, page_set: PageSet, speller: Speller, sentence: Sentence, said: str = "") -> None:
        self._pages = {page.name: page for page in page_set.pages}
        self.cues = page_set.cues
        self._speller = speller
        self._back = Button(self.cues.back, action="back")
        self._trail = [page_set.pages[0].name]
        self._can_retract = False
        self._spoken: Sentence | None = None
        self.sentence = sentence
        self.said = said
        self.row: int | None = None
        self.confirming: Button | None = None
        self.lines = self._lay_out()

    @property
    def page(self) -> str:
        return self._trail[-1]

    @property
    def prompts(self) -> list[str]:
        """The choices now on offer."""
        if self.confirming:
            # A selection that fires twice lands on the first choice, so that one is the safe one.
            return [self.cues.cancel, self.cues.confirm]
        if self.row is None:
            return [line.prompt for line in self.lines]
        return [*map(self._speller.name, self.lines[self.row].buttons), self.cues.back]

    def choose(self, index: int) -> Outcome:
        button, row = self.confirming, self.row
        self.leave()
        if button:
            return self._press(button) if index else Outcome(corrects=True)
        if row is None and len(self.lines[index].buttons) > 1:
            self.row = index
            return Outcome()
        buttons = self.lines[index].buttons if row is None else self.lines[row].buttons[index:]
        if not buttons:
            return Outcome(corrects=True)
        if buttons[0].urgent:
            self.confirming = buttons[0]
            return Outcome(echo=f"{buttons[0].label}?")
        return self._press(buttons[0])

    def leave(self) -> None:
        """Goes back from a row or a question to the page's rows."""
        self.row = self.confirming = None

    def _press(self, button: Button) -> Outcome:
        sentence = self.sentence
        outcome = self._act(button.action) if button.action else self._use(button)
        if outcome.say and button.action != "undo":
            self.said, self._can_retract = outcome.say, not button.type
            self._spoken = sentence if outcome.spelled else None
        self._speller.note(undone=button.action == "undo")
        self.lines = self._lay_out()
        return outcome._replace(output=button.output, corrects=button.action == "undo")

    def _use(self, button: Button) -> Outcome:
        if button.type:
            self._type(button.type)
        if button.page:
            self._trail = [self._trail[0], *self._trail[1:][-_MOST_PAGES_BACK:], button.page]
        elif not button.type:
            del self._trail[1:]
        echo = self._speller.name(button) if button.type or button.output else ""
        if button.page and any(row.predictions for row in self._pages[button.page].rows):
            # It may be from before a restart, and a wearer who can't see it would spell on behind it.
            echo = self.sentence.text.strip()
        return Outcome(button.phrase, button.urgent, echo=echo)

    def _type(self, letters: str) -> None:
        text, helped = self.sentence.text, self._speller.adds_capitals(self.lines)
        self.sentence.become(self._speller.predictor.extend(text, letters) if helped else text + letters)
        self._can_retract = False

    def _act(self, action: Action) -> Outcome:
        match action:
            case "back":
                self._trail = self._trail[:-1] or self._trail
            case "home":
                del self._trail[1:]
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
                return Outcome(self.said)
            case "speak" | "ask":
                return self._speak("?" if action == "ask" else "." if self._speller.adds_capitals(self.lines) else "")
        return Outcome(pause=action == "pause")

    def _speak(self, mark: str) -> Outcome:
        """The mark ends a sentence that has none."""
        text, self.sentence = self.sentence.text, Sentence()
        if mark and text.rstrip()[-1:].isalnum():
            text = self._speller.predictor.extend(text, mark)
        del self._trail[1:]
        return Outcome(text.strip(), spelled=True)

    def _undo(self) -> Outcome:
        """Speech can't be taken back, so the listener is told. A sentence that was said too soon is there again."""
        if self._can_retract:
            self._can_retract = False
            self.sentence = self._spoken or self.sentence
            return Outcome(self.cues.mistake)
        return Outcome(echo=self.sentence.last_word if self.sentence.undo() else "")

    def _lay_out(self) -> list[Line]:
        lines = self._speller.lay_out(self._pages[self.page], self.sentence.text)
        has_exit = any(button.action in ("back", "home") for line in lines for button in line.buttons)
        if not lines or (len(self._trail) > 1 and not has_exit):
            lines.append(Line(self._back.label, (self._back,)))
        return lines
