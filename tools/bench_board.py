"""How fast a simulated wearer, who misses one selection in ten, talks with the default phrase board.

    python -m tools.bench_board
    python -m tools.bench_board --sentences $VELLE_DATA/sentences/dev.txt --json

Times are seconds of signal, from a sleeping board to the phrase, so they do not depend on the machine. Each sentence
is spelled on a new board with no history, with its capitals and marks. Every character counts as a letter.
"""

import argparse
import json
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from velle_device.communication.conversation import Conversation, Senses
from velle_device.communication.conversation.views import page_view
from velle_device.communication.messages import PageView, Prompt, Spoken
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.page_sets.page_set import MOST_CHARACTERS, Button, PageSet
from velle_device.communication.paradigms.paradigm import Coin, Context, Gesture
from velle_device.communication.presenter import Presenter, speaking_s
from velle_device.voice.settings import Roles, SpeechSettings
from velle_device.voice.voice import Silence
from velle_host.simulation.talking import is_spelled, is_wanted, next_in_spelling, reaction_s
from velle_shared.core.stage import STEP_S

MISSED = 0.1
WRONG = 0.05
# From a clench's start to its command.
_SWITCH_S = 0.5
# The jaw must relax between two clenches.
_SOONEST_AGAIN_S = 1.25
_LONGEST_S, _QUIET_S = 36_000.0, 60.0
# With a usual reaction, the command comes a quarter of a second after a long prompt has ended.
_FORESEEN_S = 0.05


class Wearer:
    """Works a real board. A share `wrong` of their selections comes a whole choice late, and so takes the next."""

    def __init__(
        self, page_set: PageSet, settings: SpeechSettings, home: Path, seed: int = 0, wrong: float = 0.0
    ) -> None:
        self._rng = np.random.default_rng(seed)
        self._heard: list[Struct] = []
        presenter = Presenter(Silence(), self._heard.append)
        context = Context(presenter, home, settings, Coin(seed), roles=Roles("select"), switches=(("select",),))
        self._conversation = Conversation(context)
        self._conversation.configure(settings, page_set)
        self._cues, self._wrong = page_set.cues, wrong
        self.selections = 0
        self.unmeant: list[str] = []
        """What the board said that the wearer did not mean."""

    def say(self, text: str, aim: Callable[[PageView], str]) -> float:
        """The seconds that it takes, after a quiet spell."""
        conversation = self._conversation
        conversation.bell.end("acknowledged")
        while conversation.slot:
            conversation.tick(conversation.presenter.t + _QUIET_S, Senses())
        began_s, due_s, selected_s, late = conversation.presenter.t, np.inf, -np.inf, False
        while (t := conversation.presenter.t) < began_s + _LONGEST_S:
            for message in self._heard:
                if isinstance(message, Spoken) and is_spelled(message.text, text):
                    self._heard.clear()
                    return t - began_s
                if isinstance(message, Spoken) and message.text != self._cues.mistake:
                    self.unmeant.append(message.text)
                if not isinstance(message, Prompt) or due_s < np.inf or not (view := page_view(conversation)):
                    continue
                if late or is_wanted(view, aim(view)):
                    can_slip = view.state == "scanning" and not late
                    if late := bool(self._wrong and can_slip and self._rng.random() < self._wrong):
                        continue
                    due_s = max(t + self._answer_s(view, message.text), selected_s + _SOONEST_AGAIN_S)
            self._heard.clear()
            conversation.tick(t := t + STEP_S, Senses())
            if t >= due_s:
                due_s, selected_s = np.inf, t
                self.selections += 1
                # A prompt that began in this very step is one that the command was not an answer to.
                self._heard.clear()
                conversation.hear([Gesture(t, "select")])
        raise RuntimeError(f"The wearer could not say {text!r}.")

    def spell(self, text: str) -> float:
        """A sentence that was said too soon is fetched back with Undo."""
        retracted = len(self.unmeant)

        def aim(view: PageView) -> str:
            nonlocal retracted
            if view.sentence or view.said == self._cues.mistake:
                retracted = len(self.unmeant)
            return "Undo" if retracted < len(self.unmeant) and view.page == "Spelling" else next_in_spelling(view, text)

        return self.say(text, aim)

    def _answer_s(self, view: PageView, prompt: str) -> float:
        """Nobody can choose from a list of guesses before hearing it."""
        seconds = reaction_s(self._rng) + max(_SWITCH_S, speaking_s(prompt, quick=True) - _FORESEEN_S)
        if self._rng.random() >= MISSED:
            return seconds
        # A board that did not wake is tried again. A missed choice must come round.
        return seconds + 1 + self._answer_s(view, "") if view.state == "asleep" else np.inf


def phrases(page_set: PageSet) -> Iterator[tuple[Button, Callable[[PageView], str]]]:
    """Every phrase, with the way to its first button."""
    links = {button.page: button.label for row in page_set.pages[0].rows for button in row.all_buttons}
    home, seen = page_set.pages[0].name, set[str]()
    for page in page_set.pages:
        for button in (button for row in page.rows for button in row.all_buttons if button.phrase):
            if button.phrase in seen:
                continue
            seen.add(button.phrase)

            def aim(view: PageView, page: str = page.name, label: str = button.label) -> str:
                way_back = "Leave" if view.page == "Spelling" else page_set.cues.back
                return label if view.page == page else links[page] if view.page == home else way_back

            yield button, aim


def typeable(line: str) -> str:
    """A message in the board's characters, spaced as the speller spaces it."""
    text = unicodedata.normalize("NFKD", line.replace("\u2019", "'")).encode("ascii", "ignore").decode()
    text = re.sub(r"[^A-Za-z0-9.?!,'-]+", " ", text)
    text = re.sub(r" ?([.?!,]+) ?", r"\1 ", text).lstrip(" .?!,")
    return text[: MOST_CHARACTERS - 1].strip()


def spelling(texts: Sequence[str], wearer_for: Callable[[int], Wearer]) -> dict[str, float]:
    seconds, selections, unmeant, letters = 0.0, 0, 0, sum(map(len, texts))
    for number, text in enumerate(texts):
        wearer = wearer_for(number)
        seconds += wearer.spell(text)
        selections, unmeant = selections + wearer.selections, unmeant + len(wearer.unmeant)
        wearer.selections, wearer.unmeant = 0, []
    return {
        "letters_per_min": round(60 * letters / seconds, 2),
        "selections_per_letter": round(selections / letters, 3),
        "unmeant_phrases": unmeant,
    }


def spelling_results(texts: list[str], page_set: PageSet, home: Path, everything: bool) -> dict[str, dict[str, float]]:
    settings = SpeechSettings()
    results = {
        "as_written": spelling(texts, lambda seed: Wearer(page_set, settings, home, seed)),
        "with_wrong_selections": spelling(texts, lambda seed: Wearer(page_set, settings, home, seed, WRONG)),
    }
    if everything:
        alphabet = replace(settings, spelling="alphabet")
        learner, paced = Wearer(page_set, settings, home), Wearer(page_set, replace(settings, adapt_pace=True), home)
        results |= {
            "fixed_alphabet": spelling(texts, lambda seed: Wearer(page_set, alphabet, home, seed)),
            "with_history": spelling(texts, lambda seed: learner),
            "with_history_and_adapted_pace": spelling(texts, lambda seed: paced),
        }
    return results


def print_phrases(page_set: PageSet, home: Path, repeats: int) -> None:
    # Each phrase is said many times, and must not become a habit.
    wearer = Wearer(page_set, SpeechSettings(recall=False), home)
    times_s = {
        button.phrase: mean(wearer.say(button.phrase, aim) for _ in range(repeats)) for button, aim in phrases(page_set)
    }
    ranked = sorted(times_s, key=times_s.__getitem__)
    print(f"{len(ranked)} phrases, {mean(times_s.values()):.1f} s on average. The quickest and the slowest:")
    for phrase in (*ranked[:2], *ranked[-5:]):
        print(f"  {times_s[phrase]:5.1f} s  {phrase}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=200, help="of each phrase")
    parser.add_argument("--sentences", type=Path, metavar="FILE", help="spell each line, in place of the phrases")
    parser.add_argument("--all", action="store_true", help="also spell in the fixed alphabet, with history, and so on")
    parser.add_argument("--json", action="store_true", help="print the spelling figures as one JSON object")
    args = parser.parse_args()
    if (args.json or args.all) and not args.sentences:
        parser.error("--json and --all need --sentences")
    page_set = read_page_set(DAILY_NEEDS)
    with TemporaryDirectory() as folder:
        if not args.sentences:
            print_phrases(page_set, Path(folder), args.repeats)
            return
        try:
            texts = list(filter(None, map(typeable, args.sentences.read_text(encoding="utf-8-sig").splitlines())))
        except (OSError, ValueError) as error:
            parser.error(f"can't read {args.sentences}: {error}")
        if not texts:
            parser.error(f"{args.sentences} has no sentences")
        results = spelling_results(texts, page_set, Path(folder), args.all)
    if args.json:
        print(json.dumps({"simulated": True, "sentences": len(texts), **results.pop("as_written"), **results}))
        return
    print(f"A simulated wearer spells {len(texts)} sentences: letters a minute, selections a letter, unmeant phrases")
    for name, figures in results.items():
        print("  {:30} {:5.1f} {:5.2f} {:4}".format(name.replace("_", " "), *figures.values()))


if __name__ == "__main__":
    main()
