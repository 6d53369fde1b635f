"""The speller's language model: how likely each next letter, mark or word is, given the text so far.

It is a word-pair model with Kneser-Ney smoothing, in the Pitman-Yor form (Teh 2006). What a level has not seen falls
to the next: pairs, then single words, then the language's word list, then a model of letters for words that are new.
With counts c, a discount d, a strength s, n tokens and k kinds of word, a level gives

    P(word) = (c(word) - d) / (n + s) + (s + d k) / (n + s) * P_next(word).
"""

import logging
import os
import re
from array import array
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from heapq import nlargest
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from velle_device.communication.page_sets.page_set import PageSet, capital
from velle_device.communication.spelling.sentence import read_history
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
from velle_shared.core.stage import Array

_log = logging.getLogger(__name__)

EDGE = "|"
"""Stands for the start or the end of a message in a pair."""
QUESTION_WORDS = "am are can could did do does has how is may shall should was were what when where who why will would"

# Each level's discount and strength, and the rest of these, were chosen on training messages that were held out.
_OWN_PAIRS, _PAIRS, _OWN_WORDS, _WORDS = (0.7, 8.0), (0.8, 2.0), (0.5, 1500.0), (0.9, 3000.0)
_OWN_WEIGHT = 3.0
_PHRASE_PAIRS, _PHRASE_WORDS = (0.8, 40.0), (0.5, 5000.0)
_NEW_WORDS, _ALIKE = 0.2, 0.45
_LETTERS_OF_CONTEXT, _WORDS_FOR_LETTERS = 4, 3000
# A word that was offered and not taken may only have been missed.
_PASSED_OVER = 0.03
_WRONG_MARK = 0.12
# A guess at how often an accent or an apostrophe is left out of a word that is not yet complete.
_LEFT_OUT = 0.3
_ELIDES_BEFORE = "aeéiouyhœ"
# Word frequencies fall as 1 / (rank + 2.7): Mandelbrot's form of Zipf's law.
_RANK_OFFSET = 2.7
# How messages go on, in a language with no counts of its own.
_PLAIN_MARKS, _PLAIN_SHARE = {".": 12, "?": 6, "!": 1, ",": 3, EDGE: 6}, 0.14
_AFTER_A_STOP = {EDGE: 1}, (0.0, 0.2)
_MOST_LISTED, _INDEX_STEP = 30_000, 16
# Only so many words are weighed one by one. The others count toward their next letter.
_LEAST_OFFERED, _CANDIDATES = 0.002, 15
_LAST_LETTER = "\U0010ffff"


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


class _Vocabulary:
    """What a language's folder knows: `words.txt`, commonest first, and the counts of `pairs.txt`.

    As Python objects these would take 7 MB. So the words are kept as one sorted text with arrays beside it, are sorted
    one initial at a time, and a word's followers are parsed when they are asked for.
    """

    def __init__(self, words_file: Path | None, pairs_file: Path | None) -> None:
        self._pairs = "".join(f"\n{' '.join(line)} " for line in _lines(pairs_file)).lower() + "\n"
        forms = {line[0].lower(): line[0] for line in _lines(pairs_file) if line[0] != line[0].lower()}
        contexts = Counter(word for line in _lines(pairs_file) for word in _counted(line[1:]))
        counted: dict[str, float] = {}
        left = _add_level(counted, 1.0, contexts, _WORDS)
        left = _add_level(counted, left, _PLAIN_MARKS, (0.0, sum(_PLAIN_MARKS.values()) * (1 / _PLAIN_SHARE - 1)))
        by_initial, total = defaultdict[str, bytearray](bytearray), 0.0
        for rank, word in enumerate(_listed(words_file, _MOST_LISTED)):
            by_initial[word.lower()[0]] += f"{word} {rank} ".encode()
            total += 1 / (rank + _RANK_OFFSET)
        self.new = left * _NEW_WORDS if total else left
        """The probability of a word that is not here."""
        self._text, self._starts, self._odds = "", array("I", [0]), array("d")
        for initial in sorted({*by_initial, *(word[0] for word in counted)}):
            odds = {word: odd for word, odd in counted.items() if word[0] == initial}
            fields, listed = by_initial.pop(initial, b"").decode().split(), dict[str, str]()
            for word, place in zip(fields[::2], map(int, fields[1::2]), strict=True):
                key = word.lower()
                odds[key] = odds.get(key, 0.0) + (left - self.new) / total / (place + _RANK_OFFSET)
                listed.setdefault(key, word)
            self._append({forms.get(word) or listed.get(word, word): odds[word] for word in sorted(odds)})
        self._index = list(map(self.word, range(0, len(self._odds), _INDEX_STEP)))
        pairs = array("i")
        for number, line in enumerate(_lines(pairs_file)):
            for word in _counted(line[1:]):
                pairs.extend((number, self.place(word)))
        self._firsts, self._seconds = np.frombuffer(pairs, np.intc).reshape(-1, 2).T
        self.spellings = _spellings(chain(contexts, map(str.lower, _listed(words_file, _WORDS_FOR_LETTERS))))

    def followers(self, word: str) -> dict[str, int]:
        start = self._pairs.find(f"\n{word} ") + 1
        return _counted(self._pairs[start : self._pairs.index("\n", start)].split()[1:]) if start else {}

    def has(self, word: str) -> bool:
        return bool(word) and self.word(self.place(word)) == word

    def has_start(self, letters: str) -> bool:
        return self.word(self.place(letters)).startswith(letters)

    def elision(self, letters: str) -> tuple[str, str]:
        """French "l'eau" is listed as "l'" and "eau". Any other word has no first part."""
        head, apostrophe, rest = letters.rpartition("'")
        is_elided = apostrophe and unaccented(rest) in _ELIDES_BEFORE and self.has(head + apostrophe)
        return (head + apostrophe, rest) if is_elided else ("", letters)

    def form(self, word: str) -> str:
        """With the capitals that it has inside a sentence."""
        place = self.place(word)
        return self._written(place) if self.word(place) == word else word

    def after(self, word: str) -> "_Backoff":
        """For words that never followed this one. A word is like another that has the same followers, so it borrows.

        This is after Essen and Steinbiss (1992). With F(u) the followers of u, and n(x) the number of
        words that x follows, u's likeness is the sum of 1 / n(x) over the followers x that it shares. Each u then
        gives likeness^2 / |F(u)| to each of its followers. A word with no counts is like those that have one follower.
        """
        odds, firsts, seconds = np.frombuffer(self._odds), self._firsts, self._seconds
        if not len(firsts):
            return _Backoff(self, odds, self.new)
        shared, sizes = np.zeros(len(odds), bool), np.bincount(firsts).clip(1)
        shared[[self.place(follower) for follower in self.followers(word)]] = True
        likeness = np.bincount(firsts, shared[seconds] / np.bincount(seconds)[seconds])
        # Its own pairs are counted already.
        likeness[likeness.argmax()] = 0
        weights = likeness**2 / sizes if likeness.any() else sizes == 1
        borrowed = np.bincount(seconds, weights[firsts], len(odds)).astype(float, copy=False)
        share = _ALIKE if borrowed.any() else 0.0
        borrowed *= share / (borrowed.sum() or 1)
        borrowed += (1 - share) * odds
        return _Backoff(self, borrowed, (1 - share) * self.new)

    def place(self, word: str) -> int:
        """Where it stands in the sorted words, or would."""
        end = min(bisect_left(self._index, word) * _INDEX_STEP, len(self._odds))
        return bisect_left(range(end), word, max(0, end - _INDEX_STEP), key=self.word)

    def word(self, place: int) -> str:
        return self._written(place).lower()

    def _append(self, odds: dict[str, float]) -> None:
        self._text += "".join(odds)
        self._odds.extend(odds.values())
        for word in odds:
            self._starts.append(self._starts[-1] + len(word))

    def _written(self, place: int) -> str:
        return self._text[self._starts[place] : self._starts[place + 1]] if place < len(self._odds) else ""


class _Backoff:
    """The probability of each of a vocabulary's words, `(words,)`, and of a word that is `new` to it."""

    def __init__(self, vocabulary: _Vocabulary, odds: Array, new: float) -> None:
        self._vocabulary, self._odds, self.new = vocabulary, odds, new

    def probability(self, word: str) -> float:
        place = self._vocabulary.place(word)
        return float(self._odds[place]) if word and self._vocabulary.word(place) == word else 0.0

    def starting(self, letters: str) -> float:
        """The probability of all the words that start so."""
        return float(self._odds[slice(*self._range(letters))].sum())

    def after_elision(self) -> float:
        """The probability of all the words that can follow French "l'"."""
        return sum(map(self.starting, _ELIDES_BEFORE)) or 1.0

    def commonest(self, letters: str, count: int) -> list[str]:
        first, end = self._range(letters)
        odds = self._odds[first:end]
        places = first + np.flatnonzero(odds >= _LEAST_OFFERED * odds.sum())
        return [self._vocabulary.word(place) for place in nlargest(count, places.tolist(), self._odds.__getitem__)]

    def _range(self, letters: str) -> tuple[int, int]:
        return self._vocabulary.place(letters), self._vocabulary.place(letters + _LAST_LETTER)


class Predictor:
    """Knows a language, the phrases of a page set and what this wearer has spelled. `for_page_set` builds one."""

    def __init__(self, language: str = "en", home: Path | None = None, letters: str = "") -> None:
        files = (next(iter(language_files(language, name, home)), None) for name in ("words.txt", "pairs.txt"))
        self._vocabulary = _read_vocabulary(*files)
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
            words = {word: weight for word, weight in words.items() if word not in _PLAIN_MARKS}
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
        self, vocabulary: _Backoff, before: str, partial: str, most_words: int, passed: Collection[str]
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
        common = [head + word for word in vocabulary.commonest(rest, most_words + len(passed) + len(_PLAIN_MARKS) + 1)]
        likely = nlargest(most_words + len(passed) + _CANDIDATES, words, words.__getitem__)
        for word in dict.fromkeys([*likely, *common, partial]):
            weight = left * vocabulary.probability(word.removeprefix(head))
            words[word] = (words.get(word, 0.0) + weight) * (_PASSED_OVER if word in passed and word != partial else 1)
            if (letter := word[len(partial) : len(partial) + 1]) in odds:
                odds[letter] = max(0.0, odds[letter] - weight)
        return {word: weight for word, weight in words.items() if weight}, odds

    def _respelled(
        self, vocabulary: _Backoff, before: str, partial: str, most_words: int, passed: Collection[str]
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
            left = _add_level(words, left, counts, smoothing, wanted)
        return words, left

    def _marks(self, earlier: list[str]) -> dict[str, float]:
        """Of each mark and the end. Pairs can't see how a sentence began, which is what tells a question."""
        marks, left = self._in_context(earlier[-1], "", _PLAIN_MARKS)
        backoff = self._vocabulary.after(earlier[-1])
        marks = {mark: marks.get(mark, 0.0) + left * backoff.probability(mark) for mark in _PLAIN_MARKS}
        start = max(place for place, token in enumerate(earlier) if token in STOPS + EDGE) + 1
        first = "".join(earlier[start : start + 1])
        likely, other = "?." if {first, first.partition("'")[0]} & set(self._askers) else ".?"
        both = marks["."] + marks["?"]
        return marks | {likely: both * (1 - _WRONG_MARK), other: both * _WRONG_MARK}

    def _new_word_odds(self, partial: str, weight: float) -> dict[str, float]:
        """For each letter, and a space, the probability of a new word that starts with `partial` and then has it."""
        spellings = self._vocabulary.spellings or _spellings([*self._phrases.contexts, *self._own.contexts])
        letters = (*self._letters, " ")
        # Over a very long word, the weight would fall to zero.
        for place in range(min(len(partial), 20)):
            weight *= _next_letters(spellings, letters, f" {partial[:place]}"[-_LETTERS_OF_CONTEXT:]).get(
                partial[place], 1 / len(letters)
            )
        odds = _next_letters(spellings, letters, f" {partial}"[-_LETTERS_OF_CONTEXT:])
        return {letter: weight * odd for letter, odd in odds.items()}


def _add_level(
    words: dict[str, float],
    left: float,
    counts: Mapping[str, float],
    smoothing: tuple[float, float],
    wanted: Iterable[str] | None = None,
) -> float:
    """Shares out some of the probability that is `left` by these counts, and returns what is left then."""
    if not counts:
        return left
    discount, strength = smoothing
    scale = left / (sum(counts.values()) + strength)
    for word in counts if wanted is None else wanted:
        words[word] = words.get(word, 0.0) + (counts[word] - discount) * scale
    return (strength + discount * len(counts)) * scale


def _spellings(words: Iterable[str]) -> str:
    """Each word once, with a space on both sides."""
    return "".join(f" {word} " for word in dict.fromkeys(words) if word[0].isalpha())


@lru_cache(128)
def _next_letters(spellings: str, letters: tuple[str, ...], context: str) -> dict[str, float]:
    """Witten-Bell smoothing. Searching the words when asked saves the memory of a table."""
    shorter = _next_letters(spellings, letters, context[1:]) if context else dict.fromkeys(letters, 1 / len(letters))
    seen = Counter(re.findall(f"{re.escape(context)}(?=(.))", spellings) if context else spellings)
    if context == " ":
        del seen[" "]
    strength = 1 + 3 * len(seen)
    return {letter: (seen[letter] + strength * odd) / (seen.total() + strength) for letter, odd in shorter.items()}


@lru_cache(1)
def _read_vocabulary(words_file: Path | None, pairs_file: Path | None) -> _Vocabulary:
    return _Vocabulary(words_file, pairs_file)


def _counted(fields: list[str]) -> dict[str, int]:
    pairs = zip(fields[::2], fields[1::2], strict=False)
    return {word.lower(): int(count) for word, count in pairs if count.isdecimal() and len(count) < 12 and int(count)}


def _listed(path: Path | None, most: int) -> Iterator[str]:
    return islice(chain.from_iterable(_lines(path)), most)


def _lines(path: Path | None) -> Iterator[list[str]]:
    """A file that can't be read costs only its predictions."""
    try:
        with (path or Path(os.devnull)).open(encoding="utf-8-sig") as file:
            yield from (line.split() for line in file if line.strip() and not line.startswith("#"))
    except (OSError, ValueError) as error:
        _log.warning("%s is left out of prediction: %s", path, error)
