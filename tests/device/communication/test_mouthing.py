"""Talking by mouthed words, with a model that reads whatever a test likes."""

import os
from pathlib import Path
from string import ascii_lowercase

import numpy as np
import pytest

from velle_device.communication.conversation import Conversation, Senses
from velle_device.communication.messages import Answer, Prompt, Spoken, Turn
from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.paradigms.paradigm import Context, Gesture
from velle_device.communication.presenter import Presenter
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.voice import Silence

ALPHABET = (*ascii_lowercase, "space", "undo", "speak", "leave")
PAGES = read_page_set(DAILY_NEEDS)


class Mouth:
    """A word such as `a|o` is read as either."""

    paradigm, has_rest, reads_turns, checksum, turn_s, after_s = "mouthing", True, False, 0, 2.375, 0.0

    def __init__(self, commands=(*ALPHABET, "toilet", "good_night", "help"), pages=PAGES):
        self.commands, self.told, self.t, self._word, self._word_s = commands, [], 0.0, "", -np.inf
        self.conversation = Conversation(Context(Presenter(Silence(), self.told.append), Path(os.devnull)))
        self.conversation.use([self])
        self.conversation.configure(SpeechSettings(speak_labels=True), pages)

    @property
    def sentence(self):
        return self.conversation.navigator.sentence.text

    def texts(self, kind):
        return [message.text for message in self.told if isinstance(message, kind)]

    def read(self, go_s, stop_s):
        heard = go_s - 0.4 <= self._word_s <= stop_s - 1.4
        return heard * np.where(np.isin(self.commands, self._word.split("|")), 0.0, -9.0)

    def wait(self, seconds):
        for _ in range(round(8 * seconds)):
            self.t += 0.125
            self.conversation.tick(self.t, Senses())

    def mouth(self, *words):
        """Each in the next turn, or with none on offer, unasked."""
        for word in words:
            self.wait(0.125)
            if turn := self.conversation.presenter.turn:
                self._word, self._word_s = word, turn.go_s + 0.3
                while self.conversation.presenter.turn is turn:
                    self.wait(0.125)
            else:
                self.wait(3)
                self._word, self._word_s = word, self.t - 1.5
                self.conversation.hear([Gesture(self.t, word.split("|")[0])])
                self.wait(0.625)


def test_a_sentence_is_spelled_and_said_once_it_is_confirmed():
    mouth = Mouth()
    mouth.mouth("n", *"now", "space", *"zoe", "space", "speak")
    mouth.wait(0.125)
    assert (mouth.texts(Spoken), mouth.texts(Prompt)[-1]) == ([], "Now Zoe? Again.")
    mouth.mouth("speak")
    assert mouth.texts(Spoken) == ["Now Zoe."]
    assert all(turn.go_s - turn.t >= 1 for turn in mouth.told if isinstance(turn, Turn))


@pytest.mark.parametrize(("ending", "word"), [("t|d er", "water"), ("t|d ch", "watch"), ("l|q k", "walk")])
def test_a_doubtful_letter_is_settled_by_the_letters_around_it(ending, word):
    mouth, (doubtful, rest) = Mouth(), ending.split()
    mouth.mouth("w", "w", "a", doubtful, *rest, "space")
    assert mouth.sentence == f"{word.capitalize()} "


def test_the_letters_after_it_settle_a_letter_that_those_before_could_not():
    for rest, word in (("ad", "bad"), ("lease", "please")):
        mouth = Mouth()
        mouth.mouth("s", "s", "o", "space")
        n_prompts = len(mouth.texts(Prompt))
        mouth.mouth("b|p")
        assert (mouth.sentence, len(mouth.texts(Prompt))) == ("So ", n_prompts)
        mouth.mouth(*rest, "space")
        assert mouth.sentence == f"So {word} "


def test_space_takes_a_guess_and_one_that_was_undone_is_not_guessed_again():
    mouth = Mouth()
    mouth.mouth("p", "p")
    assert mouth.texts(Prompt)[-1] == "P. please?"
    mouth.mouth("space")
    assert mouth.sentence == "Please "
    mouth.mouth("undo", "space")
    assert mouth.sentence != "Please "


def test_a_letter_that_a_fault_hits_is_asked_for_again():
    mouth = Mouth()
    mouth.mouth("t", "t")
    mouth.wait(1.5)
    mouth.conversation.tick(mouth.t, Senses(listening=False))
    mouth.wait(0.125)
    assert mouth.texts(Prompt)[-1] == "Again."


def test_an_apostrophe_comes_with_its_letter():
    mouth = Mouth()
    mouth.mouth("d", *"dont", "space")
    assert mouth.sentence == "Don't "


@pytest.mark.parametrize(("word", "text"), [("toilet", "I need the toilet."), ("good_night", "Good night")])
def test_a_trained_phrase_is_said_as_the_pages_say_it(word, text):
    mouth = Mouth()
    mouth.mouth(word, word)
    assert [said.casefold() for said in mouth.texts(Spoken)] == [text.casefold()]


@pytest.mark.parametrize(
    ("vocabulary", "pages", "words"),
    [
        (ALPHABET, PAGES, ("h", *"help", "speak")),
        (("help", "tea"), None, ("help",)),
        ((*ALPHABET, "help"), PAGES, ("help",)),
    ],
)
def test_help_calls_whether_it_is_mouthed_or_spelled(vocabulary, pages, words):
    mouth = Mouth(vocabulary, pages)
    mouth.mouth(*words)
    assert mouth.conversation.bell.text is None
    mouth.mouth(words[-1], words[-1])
    assert mouth.conversation.bell.text.lower().startswith("help")


@pytest.mark.parametrize(("vocabulary", "word"), [(ALPHABET, "n"), (("tea", "no", "yes"), "no")])
def test_a_question_is_answered_by_its_word_or_its_letter_and_not_by_silence(vocabulary, word):
    mouth = Mouth(vocabulary)
    mouth.conversation.ask()
    while not mouth.texts(Answer):
        mouth.mouth(word)
    mouth.conversation.ask()
    mouth.wait(240)
    assert mouth.texts(Answer) == ["no", None]


@pytest.mark.parametrize("stray", ["k", "toilet", "help", "|".join(ALPHABET[:12])], ids=lambda stray: stray[:6])
def test_one_stray_word_or_a_swallow_types_and_says_nothing(stray):
    mouth = Mouth()
    mouth.mouth(stray)
    mouth.wait(60)
    assert (mouth.texts(Spoken), mouth.sentence, mouth.conversation.slot) == ([], "", None)
    assert ("|" in stray) == (not mouth.texts(Prompt))


def test_silence_rests_the_speller_and_the_sentence_is_read_out_on_coming_back():
    mouth = Mouth()
    mouth.mouth("t", *"tea", "space")
    mouth.wait(60)
    assert (mouth.texts(Prompt)[-1], mouth.sentence) == ("Resting", "Tea ")
    mouth.mouth("n", "n")
    assert mouth.texts(Prompt)[-1].startswith("Tea n")
