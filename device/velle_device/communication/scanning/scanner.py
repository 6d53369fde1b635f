"""Row-column scanning of a page set: the scan over the navigator's choices, and what is spoken as it goes."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from velle_device.communication.messages import (
    OutputAsked,
    PageView,
    PauseAsked,
    Prompt,
    RowView,
    SpeechMessage,
    Spoken,
)
from velle_device.communication.page_sets.page_set import Button, PageSet
from velle_device.communication.scanning.navigator import Navigator, Outcome
from velle_device.communication.scanning.scan import Pace, Scan, speaking_s
from velle_device.communication.scanning.speller import Line, Speller
from velle_device.communication.spelling.prediction import Predictor
from velle_device.communication.spelling.sentence import Sentence, add_to_history, read_draft, save_draft
from velle_device.voice.settings import SpeechSettings

# A row or a question that was entered by mistake is left by waiting this many rounds.
_ROUNDS_IN_A_ROW = 2


class Speaker(Protocol):
    """What scanning needs of `Voice`."""

    def say(self, text: str) -> str | None: ...

    def prompt(self, text: str) -> None: ...

    def later(self, work: Callable[[], None]) -> None: ...


class Scanner:
    """Works a page set by scanning or stepping. It writes files only through the voice's `later`."""

    def __init__(
        self,
        page_set: PageSet,
        settings: SpeechSettings,
        home: Path,
        voice: Speaker,
        emit: Callable[[SpeechMessage], None],
    ) -> None:
        self._settings = settings
        self._home = home
        self._voice = voice
        self._emit = emit
        self._asleep = False
        self._pace = Pace(settings.pace_s)
        self._open(page_set, Sentence(read_draft(home)), "")

    def change(self, page_set: PageSet) -> None:
        """Keeps what has been spelled, which may have taken minutes."""
        self._open(page_set, self._place.sentence, self._place.said)

    def advance(self, t: float, seconds: float, scanning: bool) -> None:
        if self._asleep:
            return
        self._scan.advance(seconds, scanning)
        at_rows = self._place.row is None and not self._place.confirming
        if scanning and at_rows and 0 < self._settings.rounds <= self._scan.rounds:
            self._asleep = True
            self._prompt(t, self._place.cues.asleep)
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
            text = self._place.sentence.text
            outcome = self._place.choose(index)
            if lagging and self._settings.adapt_pace:
                self._follow(outcome)
            if (draft := self._place.sentence.text) != text:
                # Before the next prompt is asked for, which anything newer would cut short.
                self._voice.later(lambda: save_draft(self._home, draft))
            self._restart(self._carry_out(t, outcome))
        self._prompt(t, self._scan.take_prompt())

    def view(self, scanning: bool) -> PageView:
        place = self._place
        rows = list(map(_row_view, place.lines))
        row, button = (self._scan.index, None) if place.row is None else (place.row, self._scan.index)
        if place.confirming:
            rows, row, button = [RowView(f"{place.confirming.label}?", tuple(place.prompts))], 0, self._scan.index
        elif place.row is not None:
            rows[row] = _row_view(Line(rows[row].name, (*place.lines[row].buttons, Button(place.cues.back))))
        if self._asleep:
            return PageView("asleep", place.page, tuple(rows), None, None, place.sentence.text, place.said)
        return PageView(
            "scanning" if scanning else "stepping",
            place.page,
            tuple(rows),
            row,
            button,
            place.sentence.text,
            place.said,
        )

    def _open(self, page_set: PageSet, sentence: Sentence, said: str) -> None:
        self.page_set = page_set
        self._predictor = Predictor.for_page_set(page_set, self._home)
        self._place = Navigator(page_set, Speller(self._predictor, self._settings), sentence, said)
        self._restart()

    def _restart(self, wait_s: float = 0.0) -> None:
        self._scan = Scan(self._place.prompts, self._settings, wait_s)

    def _follow(self, outcome: Outcome) -> None:
        if outcome.corrects:
            self._pace.corrected()
        elif (reaction_s := self._scan.reaction_s()) is not None:
            # A command that is late by less than the lag still takes its choice. Half is left as a margin.
            self._pace.reacted(reaction_s - self._settings.lag_s / 2)
        self._settings = replace(self._settings, pace_s=self._pace.seconds)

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


def _row_view(line: Line) -> RowView:
    images = tuple(button.image for button in line.buttons)
    return RowView(line.prompt, tuple(button.label for button in line.buttons), images if any(images) else ())
