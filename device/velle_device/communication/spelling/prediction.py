"""The speller's language model: how likely each next letter, mark or word is, given the text so far.

It is a word-pair model with Kneser-Ney smoothing, in the Pitman-Yor form (Teh 2006). What a level has not seen falls
to the next: pairs, then single words, then the language's word list, then a model of letters for words that are new.
With counts c, a discount d, a strength s, n tokens and k kinds of word, a level gives

    P(word) = (c(word) - d) / (n + s) + (s + d k) / (n + s) * P_next(word).
"""

import re
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Collection
from functools import lru_cache
from heapq import nlargest
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from velle_device.communication.page_sets.page_set import PageSet, capital
from velle_device.communication.spelling.sentence import read_history
from velle_device.communication.spelling.vocabulary import (
    EDGE,
    PLAIN_MARKS,
    Backoff,
    add_level,
    read_vocabulary,
    spellings_of,
)
from velle_device.communication.spelling.writing import (
    MARKS,
    REPLACES,
    STOPS,
    Accents,
    Punctuation,
    number_may_go_on,
    partial_word,
    tokens,
    unaccented,
    written,
)
from velle_device.languages import catalogue, in_language, language_files

QUESTION_WORDS = "am are can could did do does has how is may shall should was were what when where who why will would"

# Each level's discount and strength, and the rest of these, were chosen on training messages that were held out.
_OWN_PAIRS, _PAIRS, _OWN_WORDS = (0.7, 8.0), (0.8, 2.0), (0.5, 1500.0)
_OWN_WEIGHT = 3.0
_PHRASE_PAIRS, _PHRASE_WORDS = (0.8, 40.0), (0.5, 5000.0)
_LETTERS_OF_CONTEXT = 4
# A word that was offered and not taken may only have been missed.
_PASSED_OVER = 0.03
_WRONG_MARK = 0.12
# A guess at how often an accent or an apostrophe is left out of a word that is not yet complete.
_LEFT_OUT = 0.3
_AFTER_A_STOP = {EDGE: 1}, (0.0, 0.2)
# Only so many words are weighed one by one. The others count toward their next letter.
_CANDIDATES = 15


class Piece(NamedTuple):
    """Something that may come next."""

    types: str
    """A letter, a space, a mark, or the rest of a word and a space. Nothing, for the end of the message.

    A word that was begun without its accent or apostrophe is given whole, after `REPLACES`.
    """
    name: str
    """What it is called aloud."""
    probability: float
    word: str = ""
    """The word that it completes, in lower case."""


class Counts:
    """How often each word followed each other, in lower case, and how those with capitals are written."""

    def __init__(self) -> None:
        self.followers: dict[str, dict[str, int]] = {}
        self.contexts: dict[str, int] = {}
        """How many different words each has followed."""
        self.forms: dict[str, str] = {}
        self._sorted: list[str] = []

    def has_start(self, letters: str) -> bool:
        place = bisect_left(self._sorted, letters)
        return place < len(self._sorted) and self._sorted[place].startswith(letters)

    def add(self, before: str, word: str, count: int = 1) -> None:
        followers = self.followers.setdefault(before, {})
        if word not in self.contexts:
            insort(self._sorted, word)
        if word not in followers:
            self.contexts[word] = self.contexts.get(word, 0) + 1
        followers[word] = followers.get(word, 0) + count

    def learn(self, message: str) -> None:
        if words := tokens(message):
            for before, word in pairwise([EDGE, *words, EDGE]):
                self.add(before.lower(), word.lower())
                if before not in STOPS + EDGE:
                    self.forms[word.lower()] = word


class Predictor:
    """Knows a language, the phrases of a page set and what this wearer has spelled. `for_page_set` builds one."""

    def __init__(self, language: str = "en", home: Path | None = None, letters: str = "") -> None:
        files = (next(iter(language_files(language, name, home)), None) for name in ("words.txt", "pairs.txt"))
        self._vocabulary = read_vocabulary(*files)
        self._phrases, self._own = Counts(), Counts()
        self._letters = sorted({*letters.lower(), *self._vocabulary.spellings} - {" "})
        self._punctuation, self._accents = Punctuation(language), Accents(self._letters)
        self._offered: dict[str, list[str]] = {}
        self.translate = _ = in_language(language)
        self._names = catalogue(language, home, "letter") | {
            "": _("Say it"),
            " ": _("Space"),
            ".": _("Full stop"),
            "?": _("Question mark"),
            "!": _("Exclamation mark"),
            ",": _("Comma"),
            "'": _("Apostrophe"),
            "-": _("Hyphen"),
        }
        self._askers = catalogue(language, home, "spelling").get(QUESTION_WORDS, QUESTION_WORDS).lower().split()

    @classmethod
    def for_page_set(cls, page_set: PageSet, home: Path) -> "Predictor":
        """It only reads the home folder, which need not exist."""
        buttons = page_set.buttons
        letters = "".join(button.type for button in buttons if len(button.type) == 1 and button.type not in MARKS)
        predictor = cls(page_set.language, home, letters)
        for button in buttons:
            predictor._phrases.learn(button.phrase)
        for message in read_history(home):
            predictor.learn(message)
        return predictor

    def learn(self, message: str) -> None:
        """Takes in something that the wearer has said."""
        self._own.learn(message)
        if not message.isascii():
            self._accents.learn(message.lower())

    def knows(self, word: str) -> bool:
        """Whether it is a word as it stands, to the language, the page set or this wearer."""
        word = word.lower()
        return word in self._own.contexts or word in self._phrases.contexts or self._vocabulary.has(word)

    def forget(self) -> None:
        self._own = Counts()

    def offer(self, text: str, most_words: int, least: float) -> list[Piece]:
        """The `pieces`, given that the wearer did not take the words that were offered earlier in this word."""
        text = text.lower()
        self._offered = {
            earlier: words
            for earlier, words in self._offered.items()
            if text.startswith(earlier) and earlier != text and " " not in text[len(earlier) :]
        }
        pieces = self.pieces(text, most_words, least, [word for words in self._offered.values() for word in words])
        self._offered[text] = [piece.word for piece in pieces if piece.word]
        return pieces

    def pieces(self, text: str, most_words: int = 5, least: float = 0.0, passed: Collection[str] = ()) -> list[Piece]:
        """All that may follow the text, likeliest first. The probabilities add up to 1.

        The likeliest words, down to a probability of `least`, are pieces of their own, and then count no more toward
        their next letter. `passed` holds words that the wearer was offered for this place and did not take.
        """
        partial = partial_word(text).lower()
        earlier = [EDGE, *tokens(text.lower())][: -1 if partial else None]
        vocabulary = self._vocabulary.after(earlier[-1])
        words, odds = self._next(vocabulary, earlier[-1], partial, most_words, passed)
        respelled, following = self._respelled(vocabulary, earlier[-1], partial, most_words, passed)
        words |= respelled
        if partial:
            whole = words.pop(partial, 0.0) + odds.pop(" ")
            marks = self._marks([*earlier, partial])
            odds |= {mark: whole * share for mark, share in marks.items()} | {" ": whole * (1 - sum(marks.values()))}
        else:
            del odds[" "]
            words = {word: weight for word, weight in words.items() if word not in PLAIN_MARKS}
            odds |= self._marks(earlier) if text.strip() else {}
        total = sum(odds.values()) + sum(words.values())
        likeliest = nlargest(most_words, words, words.__getitem__)
        best = {word: words.pop(word) for word in likeliest if words[word] >= least * total}
        for word, weight in words.items():
            # A respelled word that is complete has no next letter, and a space would not make it.
            key = following[word] if word in following else word[len(partial)]
            odds[key] = odds.get(key, 0.0) + weight
        total -= odds.pop("", 0.0)
        pieces = [self._completion(word, partial, weight / total) for word, weight in best.items()]
        pieces += [Piece(key.strip(EDGE), self.name(key.strip(EDGE)), odd / total) for key, odd in odds.items()]
        return sorted(pieces, key=lambda piece: -piece.probability)

    def name(self, character: str) -> str:
        """What a letter or mark is called aloud. The catalogue names those letters that a voice would misread."""
        return self._names.get(character) or capital(character)

    def extend(self, text: str, types: str) -> str:
        """The text with this typed. A sentence, a name or "I" gets its capital, and a mark closes up to its word."""
        if len(types) == 1 and types in MARKS:
            return self._punctuation.marked(self._finished(text), types)
        if number_may_go_on(text) and not types.isdecimal():
            text, types = f"{text} ", types.lstrip()
        if self._punctuation.starts_sentence(text):
            types = capital(types[:1]) + types[1:]
        text = written(text, types)
        return f"{self._finished(text[:-1])} " if types.endswith(" ") else text

    def _finished(self, text: str) -> str:
        """With the capitals that its last word usually has, besides those that were typed."""
        word = partial_word(text)
        usual = self._form(word.lower())
        if len(usual) != len(word):
            return text
        return text.removesuffix(word) + "".join(a if a.isupper() else b for a, b in zip(word, usual, strict=True))

    def _form(self, word: str) -> str:
        return self._own.forms.get(word) or self._vocabulary.form(word)

    def _completion(self, word: str, partial: str, probability: float) -> Piece:
        # French "l'" runs on into the next word. A word of one letter is in lower case, to tell it from the letter.
        letters = word[len(partial) :] if word.startswith(partial) else REPLACES + word
        types = letters + ("" if word.endswith("'") else " ")
        return Piece(types, self._form(word) if len(word) > 1 else word, probability, word)

    def _next(
        self, vocabulary: Backoff, before: str, partial: str, most_words: int, passed: Collection[str]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The weights of the words that start so and could be offered, and of each next letter in all other words."""
        words, left = self._in_context(before, partial)
        odds = self._new_word_odds(partial, left * vocabulary.new)
        # French "l'eau" is listed as "l'" and "eau".
        head, apostrophe, _rest = partial.rpartition("'")
        head = head + apostrophe if (elided := vocabulary.probability(head + apostrophe)) else ""
        rest, left = partial.removeprefix(head), left * (elided or 1.0)
        for letter in self._letters:
            odds[letter] += left * vocabulary.starting(rest + letter)
        common = [head + word for word in vocabulary.commonest(rest, most_words + len(passed) + len(PLAIN_MARKS) + 1)]
        likely = nlargest(most_words + len(passed) + _CANDIDATES, words, words.__getitem__)
        for word in dict.fromkeys([*likely, *common, partial]):
            weight = left * vocabulary.probability(word.removeprefix(head))
            words[word] = (words.get(word, 0.0) + weight) * (_PASSED_OVER if word in passed and word != partial else 1)
            if (letter := word[len(partial) : len(partial) + 1]) in odds:
                odds[letter] = max(0.0, odds[letter] - weight)
        return {word: weight for word, weight in words.items() if weight}, odds

    def _respelled(
        self, vocabulary: Backoff, before: str, partial: str, most_words: int, passed: Collection[str]
    ) -> tuple[dict[str, float], dict[str, str]]:
        """The weights of the words that start so but for accents and apostrophes, and the next letter of each."""
        starts = tuple(self._accents.readings(partial, self._starts_a_word)) if most_words else ()
        if not starts:
            return {}, {}
        counted, left = self._in_context(before, starts)
        words, following = {}, {}
        for start in starts:
            head, rest = self._vocabulary.elision(start)
            share = left * (vocabulary.probability(head) / vocabulary.after_elision() if head else 1.0)
            common = [head + word for word in vocabulary.commonest(rest, most_words + 1)]
            own = nlargest(most_words + 1, (word for word in counted if word.startswith(start)), counted.__getitem__)
            for word in dict.fromkeys([*own, *common, start]):
                weight = counted.get(word, 0.0) + share * vocabulary.probability(word.removeprefix(head))
                if word != start or len(partial) == 1:
                    weight *= _LEFT_OUT * (_PASSED_OVER if word in passed else 1)
                if weight and not word.startswith(partial):
                    words[word], following[word] = weight, unaccented(word[len(start) :].lstrip("'"))
        return words, following

    def _starts_a_word(self, letters: str) -> bool:
        listed = self._vocabulary.has_start(self._vocabulary.elision(letters)[1])
        return listed or self._own.has_start(letters) or self._phrases.has_start(letters)

    def _in_context(
        self, before: str, partial: str | tuple[str, ...], only: Collection[str] = ()
    ) -> tuple[dict[str, float], float]:
        """What the pairs and this wearer's words give to each word that starts so, and what is left for the rest."""
        words: dict[str, float] = {}
        left, known = 1.0, self._vocabulary.followers(before)
        for counts, smoothing in (
            # A few of the wearer's sentences must not outweigh thousands of others.
            (self._own.followers.get(before, {}), (_OWN_PAIRS[0], _OWN_PAIRS[1] + sum(known.values()) / _OWN_WEIGHT)),
            (known, _PAIRS),
            (self._phrases.followers.get(before, {}), _PHRASE_PAIRS),
            _AFTER_A_STOP if before in STOPS else ({}, _PAIRS),
            (self._own.contexts, _OWN_WORDS),
            (self._phrases.contexts, _PHRASE_WORDS),
        ):
            wanted = [word for word in (only or counts) if word.startswith(partial) and word in counts]
            left = add_level(words, left, counts, smoothing, wanted)
        return words, left

    def _marks(self, earlier: list[str]) -> dict[str, float]:
        """Of each mark and the end. Pairs can't see how a sentence began, which is what tells a question."""
        marks, left = self._in_context(earlier[-1], "", PLAIN_MARKS)
        backoff = self._vocabulary.after(earlier[-1])
        marks = {mark: marks.get(mark, 0.0) + left * backoff.probability(mark) for mark in PLAIN_MARKS}
        start = max(place for place, token in enumerate(earlier) if token in STOPS + EDGE) + 1
        first = "".join(earlier[start : start + 1])
        likely, other = "?." if {first, first.partition("'")[0]} & set(self._askers) else ".?"
        both = marks["."] + marks["?"]
        return marks | {likely: both * (1 - _WRONG_MARK), other: both * _WRONG_MARK}

    def _new_word_odds(self, partial: str, weight: float) -> dict[str, float]:
        """For each letter, and a space, the probability of a new word that starts with `partial` and then has it."""
        spellings = self._vocabulary.spellings or spellings_of([*self._phrases.contexts, *self._own.contexts])
        letters = (*self._letters, " ")
        # Over a very long word, the weight would fall to zero.
        for place in range(min(len(partial), 20)):
            weight *= _next_letters(spellings, letters, f" {partial[:place]}"[-_LETTERS_OF_CONTEXT:]).get(
                partial[place], 1 / len(letters)
            )
        odds = _next_letters(spellings, letters, f" {partial}"[-_LETTERS_OF_CONTEXT:])
        return {letter: weight * odd for letter, odd in odds.items()}


@lru_cache(128)
def _next_letters(spellings: str, letters: tuple[str, ...], context: str) -> dict[str, float]:
    """Witten-Bell smoothing. Searching the words when asked saves the memory of a table."""
    shorter = _next_letters(spellings, letters, context[1:]) if context else dict.fromkeys(letters, 1 / len(letters))
    seen = Counter(re.findall(f"{re.escape(context)}(?=(.))", spellings) if context else spellings)
    if context == " ":
        del seen[" "]
    strength = 1 + 3 * len(seen)
    return {letter: (seen[letter] + strength * odd) / (seen.total() + strength) for letter, odd in shorter.items()}
