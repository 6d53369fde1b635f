"""Where the wearer is on the board, and what a selection there does. It knows nothing of time or sound."""

from typing import NamedTuple

from velle_device.speech.board import Action, Board, Button
from velle_device.speech.prediction import Predictor
from velle_device.speech.sentence import Sentence

_MOST_PAGES_BACK = 50


class Line(NamedTuple):
    """A row as it is offered now, with its guesses filled in."""

    prompt: str
    buttons: tuple[Button, ...]


class Outcome(NamedTuple):
    say: str = ""
    urgent: bool = False
    spelled: bool = False
    echo: str = ""
    """For the wearer's ear alone."""
    pause: bool = False
    output: str = ""


class Navigator:
    def __init__(self, board: Board, predictor: Predictor, sentence: Sentence, said: str = "") -> None:
        self._pages = {page.name: page for page in board.pages}
        self._wording = board.wording
        self._predictor = predictor
        self._back = Button(board.wording.back, action="back")
        self._trail = [board.pages[0].name]
        self._can_retract = False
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
            return [self._wording.cancel, self._wording.confirm]
        if self.row is None:
            return [line.prompt for line in self.lines]
        return [*(button.label for button in self.lines[self.row].buttons), self._wording.back]

    def choose(self, index: int) -> Outcome:
        button, row = self.confirming, self.row
        self.leave()
        if button:
            return self._press(button) if index else Outcome()
        if row is None and len(self.lines[index].buttons) > 1:
            self.row = index
            return Outcome()
        buttons = self.lines[index].buttons if row is None else self.lines[row].buttons[index:]
        if not buttons:
            return Outcome()
        if buttons[0].urgent:
            self.confirming = buttons[0]
            return Outcome(echo=f"{buttons[0].label}?")
        return self._press(buttons[0])

    def leave(self) -> None:
        """Goes back from a row or a question to the page's rows."""
        self.row = self.confirming = None

    def _press(self, button: Button) -> Outcome:
        outcome = self._act(button.action) if button.action else self._use(button)
        if outcome.say and button.action != "undo":
            self.said, self._can_retract = outcome.say, not button.type
        self.lines = self._lay_out()
        return outcome._replace(output=button.output)

    def _use(self, button: Button) -> Outcome:
        if button.type:
            self.sentence.type(button.type)
            self._can_retract = False
        if button.page:
            self._trail = [self._trail[0], *self._trail[1:][-_MOST_PAGES_BACK:], button.page]
        elif not button.type:
            del self._trail[1:]
        return Outcome(button.phrase, button.urgent, echo=button.label if button.type or button.output else "")

    def _act(self, action: Action) -> Outcome:
        match action:
            case "back":
                self._trail = self._trail[:-1] or self._trail
            case "home":
                del self._trail[1:]
            case "clear":
                self.sentence.clear()
            case "space":
                self.sentence.type(" " if self.sentence.partial_word else "")
                return Outcome(echo=self.sentence.last_word)
            case "undo":
                return self._undo()
            case "repeat":
                return Outcome(self.said)
            case "speak":
                del self._trail[1:]
                return Outcome(self.sentence.take(), spelled=True)
        return Outcome(pause=action == "pause")

    def _undo(self) -> Outcome:
        """Speech can't be taken back, so the listener is told."""
        if self._can_retract:
            self._can_retract = False
            return Outcome(self._wording.mistake)
        return Outcome(echo=self.sentence.last_word if self.sentence.undo() else "")

    def _lay_out(self) -> list[Line]:
        lines = []
        for row in self._pages[self.page].rows:
            words = self._predictor.guesses(self.sentence.text, row.predictions) if row.predictions else []
            typed = len(self.sentence.partial_word.lower())
            buttons = (*(Button(word, type=f"{word[typed:]} ") for word in words), *row.all_buttons)
            if buttons:
                lines.append(Line(row.name or ", ".join(words) or buttons[0].label, buttons))
        has_exit = any(button.action in ("back", "home") for line in lines for button in line.buttons)
        if not lines or (len(self._trail) > 1 and not has_exit):
            lines.append(Line(self._back.label, (self._back,)))
        return lines
