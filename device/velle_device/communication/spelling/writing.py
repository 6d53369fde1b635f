"""How people write: where words and sentences end, and which letters they leave out or leave plain."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator

from velle_device.communication.page_sets.page_set import capital

MARKS = ".?!,"
STOPS = ".?!"
REPLACES = "\b"
"""Typing that starts with this takes the place of the word being spelled."""

_WORD = r"[^\W_]+(?:['-][^\W_]*|(?<=\d)[.,:](?=\d)[^\W_]+)*"
# These end no sentence. "etc." often does, so it is not here.
_ABBREVIATIONS = {
    "en": ("e.g.", "i.e.", "a.m.", "p.m.", "vs.", "approx."),
    "de": ("z.B.", "d.h.", "u.a.", "z.T.", "bzw.", "ca.", "evtl.", "ggf."),
    "es": ("p.ej.", "a.m.", "p.m.", "aprox."),
    "fr": ("p.ex.", "cf.", "env."),
}
_OPENERS = {"es": {"?": "¿", "!": "¡"}}
_TWO_LETTERS = {"ß": "ss", "œ": "oe", "æ": "ae", "ä": "ae", "ö": "oe", "ü": "ue"}


def tokens(text: str) -> list[str]:
    """The words and marks of a text. A number such as "1,000.5" or "10:30" is one word."""
    return re.findall(f"{_WORD}|[{MARKS}]", text.replace("\u2019", "'"))


def partial_word(text: str) -> str:
    """The word that is being spelled, if any."""
    last = "".join(tokens(text.rpartition(" ")[2])[-1:])
    return last if last not in MARKS and text.endswith(last) else ""


def number_may_go_on(text: str) -> bool:
    """After "2," only the next key tells "2,5" from "2, and", so the space waits for it."""
    return text[-1:] in (".", ",") and text[-2:-1].isdecimal()


def written(text: str, types: str) -> str:
    """The text with just this typed. A word that replaces another keeps its capitals."""
    if not types.startswith(REPLACES):
        return text + types
    old, new = partial_word(text), types.removeprefix(REPLACES)
    if len(old) > 1 and old.isupper():
        new = "".join(map(capital, new))
    elif old[:1].isupper():
        new = capital(new[:1]) + new[1:]
    return text.removesuffix(old) + new


def unaccented(letter: str) -> str:
    """The first letter without its accent."""
    return unicodedata.normalize("NFD", letter)[:1]


class Punctuation:
    """A language's habits with marks."""

    def __init__(self, language: str) -> None:
        language = language.partition("-")[0]
        self._abbreviations, self._openers = _ABBREVIATIONS.get(language, ()), _OPENERS.get(language, {})

    def starts_sentence(self, text: str) -> bool:
        """Whether what follows takes a capital, which it does not after an ellipsis or an abbreviation."""
        last = text.rstrip().rpartition(" ")[2].lower()
        goes_on = last.endswith("...") or last in map(str.lower, self._abbreviations)
        return not goes_on and bool(re.search(f"(^|[{STOPS}] ) *$", text))

    def marked(self, text: str, mark: str) -> str:
        """The text with this mark closed up to its last word."""
        text = text.rstrip()
        if opener := self._openers.get(mark):
            sentence = rf"(?:[^{STOPS}{opener}]|\.(?=\w))+"
            text = re.sub(f"(^|[{STOPS}] )({sentence})$", rf"\1{opener}\2", text)
        text += mark
        return text if number_may_go_on(text) else f"{self._closed_up(text)} "

    def _closed_up(self, text: str) -> str:
        """Only its last stop shows that "e. G." was "e.g.", and no end of a sentence."""
        for abbreviation in self._abbreviations:
            head, _stop, tail = abbreviation.partition(".")
            if tail and (found := re.search(rf"(?<!\S){head}\. {re.escape(tail)}$", text, re.IGNORECASE)):
                before = text[: found.start()]
                if self.starts_sentence(before):
                    return before + capital(head) + abbreviation[len(head) :]
                # Any capital but that of "I" was the wearer's own, as in initials.
                if found[0][0].islower() or found[0][0] == "I":
                    return before + abbreviation
        return text


class Accents:
    """Finds what plain letters may stand for: "tre" for "trè", "dont" for "don't", "gross" for "groß"."""

    def __init__(self, letters: Iterable[str]) -> None:
        self._marked: dict[str, list[str]] = {}
        self.learn(letters)

    def learn(self, letters: Iterable[str]) -> None:
        """Takes in letters that words may have."""
        for letter in letters:
            for keys in (unaccented(letter), _TWO_LETTERS.get(letter, letter)):
                if keys != letter and letter not in self._marked.setdefault(keys, []):
                    self._marked[keys].append(letter)

    def readings(self, typed: str, starts_a_word: Callable[[str], bool]) -> list[str]:
        """Each start of a word that these letters could be, other than themselves."""
        reached: list[list[str]] = [[""], *([] for _ in typed)]
        for place in range(len(typed)):
            for start in reached[place]:
                for n_keys, letters in self._steps(typed[place : place + 2], bool(start)):
                    if starts_a_word(start + letters):
                        reached[place + n_keys].append(start + letters)
        return [start for start in dict.fromkeys(reached[-1]) if start != typed]

    def _steps(self, keys: str, is_inside: bool) -> Iterator[tuple[int, str]]:
        """What the next one or two keys may stand for, with how many of them that takes."""
        steps = [(1, letter) for letter in (keys[0], *self._marked.get(keys[0], ()))]
        if len(keys) == 2:
            steps += [(2, letter) for letter in self._marked.get(keys, ())]
        else:
            # The last key may be the first half of "ss".
            steps += [(1, letter) for two, some in self._marked.items() if two[:-1] == keys for letter in some]
        yield from steps
        if is_inside:
            yield from ((n_keys, f"'{letter}") for n_keys, letter in steps)
