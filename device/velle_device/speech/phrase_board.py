"""The running phrase board: the scan over the navigator's choices, and what is spoken as it goes."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from velle_device.speech.board import Board
from velle_device.speech.history import add_to_history, read_history
from velle_device.speech.messages import BoardView, OutputAsked, PauseAsked, Prompt, RowView, SpeechMessage, Spoken
from velle_device.speech.navigator import Navigator, Outcome
from velle_device.speech.prediction import Predictor, common_words
from velle_device.speech.scan import Scan, speaking_s
from velle_device.speech.sentence import Sentence
from velle_device.speech.settings import SpeechSettings

# A row or a question that was entered by mistake is left by waiting this many rounds.
_ROUNDS_IN_A_ROW = 2
# The board's phrases have buttons already, so they count for less in prediction than what the wearer spells.
_PHRASE_WEIGHT = 0.1


class Speaker(Protocol):
    """What the board needs of `Voice`."""

    def say(self, text: str) -> str | None: ...

    def prompt(self, text: str) -> None: ...

    def later(self, work: Callable[[], None]) -> None: ...


class PhraseBoard:
    def __init__(
        self, board: Board, settings: SpeechSettings, home: Path, voice: Speaker, emit: Callable[[SpeechMessage], None]
    ) -> None:
        self._settings = settings
        self._home = home
        self._voice = voice
        self._emit = emit
        self._asleep = False
        self._open(board, Sentence(), "")

    def change(self, board: Board) -> None:
        """Keeps what has been spelled, which may have taken minutes."""
        self._open(board, self._place.sentence, self._place.said)

    def advance(self, t: float, seconds: float, scanning: bool) -> None:
        if self._asleep:
            return
        self._scan.advance(seconds, scanning)
        at_rows = self._place.row is None and not self._place.confirming
        if scanning and at_rows and 0 < self._settings.rounds <= self._scan.rounds:
            self._asleep = True
            self._prompt(t, self.board.wording.asleep)
            return
        if scanning and not at_rows and self._scan.rounds >= _ROUNDS_IN_A_ROW:
            self._place.leave()
            self._restart()
        self._prompt(t, self._scan.take_prompt())

    def step(self, t: float) -> None:
        if not self._wake():
            self._scan.step()
        self._prompt(t, self._scan.take_prompt())

    def select(self, t: float, lagging: bool) -> None:
        index = self._scan.meant() if lagging else self._scan.index
        if not self._wake() and index is not None:
            self._restart(self._carry_out(t, self._place.choose(index)))
        self._prompt(t, self._scan.take_prompt())

    def view(self, scanning: bool) -> BoardView:
        place = self._place
        rows = [RowView(line.prompt, tuple(button.label for button in line.buttons)) for line in place.lines]
        row, button = (self._scan.index, None) if place.row is None else (place.row, self._scan.index)
        if place.confirming:
            rows, row, button = [RowView(f"{place.confirming.label}?", tuple(place.prompts))], 0, self._scan.index
        elif place.row is not None:
            rows[row] = RowView(rows[row].name, tuple(place.prompts))
        if self._asleep:
            return BoardView("asleep", place.page, tuple(rows), None, None, place.sentence.text, place.said)
        return BoardView(
            "scanning" if scanning else "stepping",
            place.page,
            tuple(rows),
            row,
            button,
            place.sentence.text,
            place.said,
        )

    def _open(self, board: Board, sentence: Sentence, said: str) -> None:
        self.board = board
        self._predictor = Predictor(common_words(board.language))
        for button in (button for page in board.pages for row in page.rows for button in row.all_buttons):
            self._predictor.learn(button.phrase, _PHRASE_WEIGHT)
        for spelled in read_history(self._home):
            self._predictor.learn(spelled)
        self._place = Navigator(board, self._predictor, sentence, said)
        self._restart()

    def _restart(self, wait_s: float = 0.0) -> None:
        self._scan = Scan(self._place.prompts, self._settings, wait_s)

    def _wake(self) -> bool:
        asleep, self._asleep = self._asleep, False
        if asleep:
            self._restart()
        return asleep

    def _carry_out(self, t: float, outcome: Outcome) -> float:
        """Returns how long the scan should wait for what is being said."""
        if outcome.pause:
            self._emit(PauseAsked(t))
        if outcome.output:
            self._emit(OutputAsked(t, outcome.output))
        if outcome.say:
            self._emit(Spoken(t, outcome.say, outcome.urgent, self._voice.say(outcome.say)))
            if outcome.spelled:
                self._predictor.learn(outcome.say)
                self._voice.later(lambda: add_to_history(self._home, outcome.say))
            return speaking_s(outcome.say, quick=False)
        if outcome.echo and self._settings.prompts:
            self._voice.prompt(outcome.echo)
            return speaking_s(outcome.echo, quick=True)
        return 0.0

    def _prompt(self, t: float, text: str | None) -> None:
        if text:
            self._emit(Prompt(t, text))
            if self._settings.prompts:
                self._voice.prompt(text)
