"""How fast a simulated wearer, who misses one selection in ten, talks with the default phrase board.

    python -m tools.bench_board

Times are seconds of signal, from a sleeping board to the phrase, so they do not depend on the machine.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace

from velle_device.speech.board import Board, Button
from velle_device.speech.board_file import DEFAULT_BOARD, read_board
from velle_device.speech.messages import BoardView, Prompt, SpeechMessage, Spoken
from velle_device.speech.phrase_board import PhraseBoard
from velle_device.speech.scan import speaking_s
from velle_device.speech.settings import SpeechSettings
from velle_host.demo.chooser import is_wanted, next_in_spelling
from velle_shared.stage import STEP_S

MISSED = 0.1
# From a prompt's start to the command: a reaction, and the 0.5 s that the switch takes.
ANSWER_S = (0.65, 0.95)
# The jaw must relax between two clenches.
_SOONEST_AGAIN_S = 1.25
# Written for this benchmark, by the author of the word list, so prediction does better on them than it may in life.
SENTENCES = (
    "could you ring margaret about thursday",
    "the strap behind my ear is rubbing",
    "i dreamt we were back in lisbon",
    "what did the physio say about my shoulder",
    "put the cricket on after lunch",
    "tell margaret i liked her letter",
    "my left heel is sore again",
    "i want to go outside if it stays dry",
    "is the physio coming on thursday",
    "that soup needed more pepper",
)


class _Mute:
    def say(self, text: str) -> None: ...

    def prompt(self, text: str) -> None: ...

    def later(self, work: Callable[[], None]) -> None: ...


class Wearer:
    def __init__(self, board: Board, settings: SpeechSettings, home: Path, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)
        self._heard: list[SpeechMessage] = []
        self._board = PhraseBoard(board, settings, home, _Mute(), self._heard.append)

    def say(self, text: str, aim: Callable[[BoardView], str]) -> float:
        """The seconds that it takes. Saying anything else is an error."""
        while self._board.view(scanning=True).state != "asleep":
            self._board.advance(0.0, 60.0, scanning=True)
        t, due_s, selected_s = 0.0, np.inf, -np.inf
        while True:
            for message in self._heard:
                if isinstance(message, Spoken):
                    assert message.text == text, (message.text, text)
                    self._heard.clear()
                    return t
                assert isinstance(message, Prompt)
                view = self._board.view(scanning=True)
                if is_wanted(view, aim(view)):
                    # Nobody can choose from a list of guesses before hearing it.
                    due_s = t + self._answer_s(view, speaking_s(message.text, quick=True))
                    due_s = max(due_s, selected_s + _SOONEST_AGAIN_S)
            self._heard.clear()
            t += STEP_S
            self._board.advance(t, STEP_S, scanning=True)
            if t >= due_s:
                due_s, selected_s = np.inf, t
                self._board.select(t, lagging=True)

    def _answer_s(self, view: BoardView, hearing_s: float) -> float:
        seconds = max(self._rng.uniform(*ANSWER_S), hearing_s + 0.25)
        if self._rng.random() >= MISSED:
            return seconds
        # A board that did not wake is tried again. A missed choice must come round.
        return seconds + 1 + self._answer_s(view, 0) if view.state == "asleep" else np.inf


def phrases(board: Board) -> Iterator[tuple[Button, Callable[[BoardView], str]]]:
    """Every button that says a phrase, with the way to it."""
    links = {button.page: button.label for row in board.pages[0].rows for button in row.all_buttons}
    for page in board.pages:
        for button in (button for row in page.rows for button in row.all_buttons if button.phrase):

            def aim(view: BoardView, page: str = page.name, label: str = button.label) -> str:
                if board.wording.confirm in view.rows[0].buttons:
                    return board.wording.confirm
                return label if view.page == page else links[page]

            yield button, aim


def letters_per_min(wearer: Wearer) -> float:
    seconds = [wearer.say(text, partial(next_in_spelling, text=text)) for text in SENTENCES]
    return 60 * sum(map(len, SENTENCES)) / sum(seconds)


def without_prediction(board: Board) -> Board:
    pages = [replace(page, rows=tuple(row for row in page.rows if not row.predictions)) for page in board.pages]
    return replace(board, pages=tuple(pages))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200, help="of each phrase")
    args = parser.parse_args()
    board, settings = read_board(DEFAULT_BOARD), SpeechSettings()
    with TemporaryDirectory() as folder:
        home = Path(folder)
        wearer = Wearer(board, settings, home)
        times_s = {
            button.phrase: mean(wearer.say(button.phrase, aim) for _ in range(args.repeats))
            for button, aim in phrases(board)
        }
        ranked = sorted(times_s, key=times_s.__getitem__)
        print(f"{len(ranked)} phrases, {mean(times_s.values()):.1f} s on average. The quickest and the slowest:")
        for phrase in (*ranked[:2], *ranked[-5:]):
            print(f"  {times_s[phrase]:5.1f} s  {phrase}")
        seeds = range(max(1, args.repeats // 20))
        plain = [letters_per_min(Wearer(without_prediction(board), settings, home, seed)) for seed in seeds]
        learners = [Wearer(board, settings, home, seed) for seed in seeds]
        print(f"Letters a minute without prediction: {mean(plain):.1f}")
        print(f"With prediction: {mean(map(letters_per_min, learners)):.1f}")
        print(f"The same sentences again, now learned: {mean(map(letters_per_min, learners)):.1f}")


if __name__ == "__main__":
    main()
