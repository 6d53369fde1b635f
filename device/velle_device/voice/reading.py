"""Rewrites what an engine would misread: ordinary words in capitals, and times. Only the engine sees the result."""

import re
from contextlib import suppress
from functools import lru_cache
from itertools import chain, islice

from velle_device.languages import language_files, language_tag

# Further down, the word lists hold abbreviations in lower case, such as English "la" and French "usa".
_COMMON_WORDS, _COMMON_SHORT_WORDS = 1000, 500
_WORD = re.compile(r"\b[^\W\d_]{2,}\b")
# Roman numerals, and French "ça" with no cedilla, are read right only in capitals.
_KEPT = re.compile("[IVX]+|CA")
# No pronoun follows an article, so "the US" and "an IT job" are abbreviations.
_AFTER_ARTICLE = re.compile(r"\b(the|an) $", re.IGNORECASE)
_HOUR, _MINUTES = r"(?<![\d.,:])([01]?\d|2[0-4])", r"([0-5]\d)(?![.,:]?\d)"
# Both engines read with espeak-ng's rules, which make "ten point three zero" of "10.30".
_TIMES = {
    "en": (
        (rf"{_HOUR}\.{_MINUTES}(?= ?[ap]\.?m\b)", r"\1:\2"),
        (rf"\b(at|until|till) {_HOUR}\.{_MINUTES}(?! ?%)", r"\1 \2:\3"),
    ),
    "de": ((rf"{_HOUR}[.:]00 Uhr\b", r"\1 Uhr"), (rf"{_HOUR}[.:]{_MINUTES} Uhr\b", r"\1 Uhr \2")),
    "es": ((rf"\b(a las?|son las) {_HOUR}\.{_MINUTES}", r"\1 \2:\3"),),
    "fr": ((rf"{_HOUR} ?h(?: ?00)?\b(?! ?\d)", r"\1 heures"), (rf"{_HOUR} ?h ?{_MINUTES}", r"\1 heures \2")),
}


def as_read(text: str, language: str) -> str:
    """The text as an engine must get it, to say what a person would read aloud."""
    language = language_tag(language).partition("-")[0]

    def lowered(found: re.Match[str]) -> str:
        word = found[0]
        if not word.replace("ß", "").isupper() or _KEPT.fullmatch(word):
            return word
        if language == "en" and _AFTER_ARTICLE.search(text, 0, found.start()):
            return word
        return _common_words(language).get(word.casefold(), word)

    read = _WORD.sub(lowered, text)
    for pattern, spoken in _TIMES.get(language, ()):
        read = re.sub(pattern, spoken, read, flags=re.IGNORECASE)
    return read


@lru_cache(2)
def _common_words(language: str) -> dict[str, str]:
    """Each as it is written, by its folded case. A list that can't be read must not cost the phrase."""
    for path in language_files(language, "words.txt"):
        with suppress(OSError, ValueError), path.open(encoding="utf-8-sig") as file:
            words = chain.from_iterable(line.split() for line in file if not line.startswith("#"))
            return {
                word.casefold(): word
                for rank, word in enumerate(islice(words, _COMMON_WORDS))
                if word[1:].islower() and (len(word) > 2 or rank < _COMMON_SHORT_WORDS)
            }
    return {}
