"""A language's word list and word pairs, kept small: the last level but one of `prediction`'s model."""

import logging
import os
from array import array
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from heapq import nlargest
from itertools import chain, islice
from pathlib import Path

import numpy as np

from velle_device.communication.spelling.writing import unaccented
from velle_shared.core.stage import Array

_log = logging.getLogger(__name__)

EDGE = "|"
"""Stands for the start or the end of a message in a pair."""

# The words' discount and strength, and the shares of new and of borrowed words, were chosen on held-out messages.
_WORDS = (0.9, 3000.0)
_NEW_WORDS, _ALIKE = 0.2, 0.45
_WORDS_FOR_LETTERS = 3000
_ELIDES_BEFORE = "aeéiouyhœ"
# Word frequencies fall as 1 / (rank + 2.7): Mandelbrot's form of Zipf's law.
_RANK_OFFSET = 2.7
# How messages go on, in a language with no counts of its own.
PLAIN_MARKS, _PLAIN_SHARE = {".": 12, "?": 6, "!": 1, ",": 3, EDGE: 6}, 0.14
_MOST_LISTED, _INDEX_STEP = 30_000, 16
# A rarer word than this is never offered whole.
_LEAST_OFFERED = 0.002
_LAST_LETTER = "\U0010ffff"


class Vocabulary:
    """What a language's folder knows: `words.txt`, commonest first, and the counts of `pairs.txt`.

    As Python objects these would take 7 MB. So the words are kept as one sorted text with arrays beside it, are sorted
    one initial at a time, and a word's followers are parsed when they are asked for.
    """

    def __init__(self, words_file: Path | None, pairs_file: Path | None) -> None:
        self._pairs = "".join(f"\n{' '.join(line)} " for line in _lines(pairs_file)).lower() + "\n"
        forms = {line[0].lower(): line[0] for line in _lines(pairs_file) if line[0] != line[0].lower()}
        contexts = Counter(word for line in _lines(pairs_file) for word in _counted(line[1:]))
        counted: dict[str, float] = {}
        left = add_level(counted, 1.0, contexts, _WORDS)
        left = add_level(counted, left, PLAIN_MARKS, (0.0, sum(PLAIN_MARKS.values()) * (1 / _PLAIN_SHARE - 1)))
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
        self.spellings = spellings_of(chain(contexts, map(str.lower, _listed(words_file, _WORDS_FOR_LETTERS))))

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

    def after(self, word: str) -> "Backoff":
        """For words that never followed this one. A word is like another that has the same followers, so it borrows.

        This is after Essen and Steinbiss (1992). With F(u) the followers of u, and n(x) the number of
        words that x follows, u's likeness is the sum of 1 / n(x) over the followers x that it shares. Each u then
        gives likeness^2 / |F(u)| to each of its followers. A word with no counts is like those that have one follower.
        """
        odds, firsts, seconds = np.frombuffer(self._odds), self._firsts, self._seconds
        if not len(firsts):
            return Backoff(self, odds, self.new)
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
        return Backoff(self, borrowed, (1 - share) * self.new)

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


class Backoff:
    """The probability of each of a vocabulary's words, `(words,)`, and of a word that is `new` to it."""

    def __init__(self, vocabulary: Vocabulary, odds: Array, new: float) -> None:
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


def add_level(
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


def spellings_of(words: Iterable[str]) -> str:
    """Each word once, with a space on both sides."""
    return "".join(f" {word} " for word in dict.fromkeys(words) if word[0].isalpha())


@lru_cache(1)
def read_vocabulary(words_file: Path | None, pairs_file: Path | None) -> Vocabulary:
    """The latest is kept, since each new page set asks for it again."""
    return Vocabulary(words_file, pairs_file)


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
