"""Guesses the word being spelled, from common words and from what the wearer has said before."""

import heapq
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

_ENGLISH = Path(__file__).with_name("english.txt")
_PUNCTUATION = '.,;:!?"()\u00bf\u00a1'
# Word frequencies fall as 1 / (rank + 2.7): Mandelbrot's form of Zipf's law.
_RANK_OFFSET = 2.7
# One use by the wearer lifts a word to about the 50th commonest.
_USE_WEIGHT = 0.02
# A word that has followed the last one before beats any word that has not.
_PAIR_WEIGHT = 0.5


class Predictor:
    """`common` lists words with the commonest first."""

    def __init__(self, common: Iterable[str] = ()) -> None:
        ranked = dict.fromkeys(common)
        self._weights = defaultdict(float, {word: 1 / (rank + _RANK_OFFSET) for rank, word in enumerate(ranked)})
        self._followers: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._sorted: list[str] = []

    def learn(self, sentence: str, weight: float = 1.0) -> None:
        for before, word in pairwise(["", *_words(sentence)]):
            self._weights[word] += _USE_WEIGHT * weight
            self._followers[before][word] += 1
        self._sorted = []

    def guesses(self, text: str, count: int) -> list[str]:
        """Words that complete the text's last one. Those that the wearer has already passed over are left out."""
        start, _, partial = text.lower().rpartition(" ")
        followers = self._followers.get("".join(_words(start)[-1:]), Counter())
        passed: set[str] = set()
        best: list[str] = []
        for length in range(len(partial) + 1):
            passed.update(best)
            found = self._starting(partial[:length]) if length else followers
            best = heapq.nlargest(
                count,
                (word for word in found if word not in passed),
                key=lambda word: self._weights[word] + _PAIR_WEIGHT * followers[word],
            )
        return best

    def _starting(self, letters: str) -> list[str]:
        self._sorted = self._sorted or sorted(self._weights)
        return self._sorted[bisect_left(self._sorted, letters) : bisect_left(self._sorted, letters + "\U0010ffff")]


def common_words(language: str) -> list[str]:
    """Only English comes with a list. Other languages start from the board's phrases."""
    if language.partition("-")[0] != "en":
        return []
    lines = _ENGLISH.read_text(encoding="utf-8").splitlines()
    return [word for line in lines if not line.startswith("#") for word in line.split()]


def _words(text: str) -> list[str]:
    return [word for part in text.lower().split() if (word := part.strip(_PUNCTUATION))]
