"""Rebuilds what the speller knows of a language.

    python -m tools.count_words pairs en $VELLE_DATA/sentences/train.txt
    python -m tools.count_words words en --dictionary /usr/share/dict/american-english
    python -m tools.count_words words de --dictionary /usr/share/dict/ngerman
    python -m tools.count_words words es --dictionary spanish.txt
    python -m tools.count_words words fr --dictionary /usr/share/dict/french

`pairs` counts the word pairs in a file with a message on each line. Only the counts are kept. Run `words` first.
`words` lists the commonest words, and needs `pip install wordfreq`. That has no capitals and no sharp s, so each word
can be looked up in a spelling dictionary: those above are Debian's wamerican, wngerman and wfrench, and
`aspell -l es dump master | aspell -l es expand`. It also tells a word from one that only lacks its accent.
A file's opening comment, which holds its credit, is kept.
"""

import argparse
import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable
from importlib import import_module
from itertools import pairwise, takewhile
from pathlib import Path

from velle_device.communication.spelling.prediction import Counts
from velle_device.communication.spelling.writing import tokens, unaccented
from velle_device.languages import LANGUAGES

_N_WORDS, _OFTEN_ELIDED = 20_000, 150
# wordfreq lists French "l'eau" as "l" and "eau".
_ELIDED = {"fr": ("c", "d", "j", "l", "m", "n", "s", "t", "qu", "jusqu", "lorsqu", "puisqu", "quelqu")}
_ONE_LETTER_WORDS = {"en": ("a", "I"), "es": tuple("aeouy"), "fr": tuple("aày")}
_UNIT = re.compile("[a-z][A-Z]")
_WORDFREQ_CREDIT = """\
# The commonest words, in order, adapted from wordfreq by Robyn Speer (doi:10.5281/zenodo.7199437).
# This file is under CC BY-SA 4.0: https://creativecommons.org/licenses/by-sa/4.0/
# Its sources include Wikipedia, OpenSubtitles, Google Books Ngrams (http://books.google.com/ngrams), the Leeds
# Internet Corpus, ParaCrawl, and SUBTLEX by Marc Brysbaert and others, which is freely available data.
# tools/count_words.py rebuilds it."""


def pair_lines(messages: Iterable[str]) -> list[str]:
    """A line for each word, as it is most often written inside a sentence, with each follower and its count."""
    counts, forms = Counts(), defaultdict[str, Counter[str]](Counter)
    for message in messages:
        counts.learn(message)
        for before, word in pairwise(tokens(message)):
            if before not in ".?!":
                forms[word.lower()][word] += 1
    lines = []
    for word, followers in sorted(counts.followers.items()):
        form = forms[word].most_common(1)[0][0] if forms[word] else word
        lines.append(" ".join([form, *(f"{after} {count}" for after, count in sorted(followers.items()))]))
    return lines


def mended(messages: Iterable[str], language: str) -> list[str]:
    """With "don't" for "dont", and so on for whatever is a listed word without its accent or apostrophe."""
    path = LANGUAGES / language / "words.txt"
    listed = " ".join(line for line in (_read(path) if path.exists() else []) if not line.startswith("#")).split()
    right = set(map(str.lower, listed))
    meant = {_bare(word): word for word in reversed(listed) if _bare(word) not in right}
    return [re.sub(r"[\w']+", lambda word: meant.get(word[0].lower(), word[0]), message) for message in messages]


def common_words(language: str, dictionary: Iterable[str]) -> list[str]:
    """Where the dictionary has several spellings of a word, the one in lower case, and then the one with a sharp s."""
    ranked = sorted(dictionary, key=lambda word: (word.islower(), word.istitle(), "ß" in word))
    spellings = {word.casefold(): word for word in ranked if not _UNIT.fullmatch(word)}
    short = {word.lower(): word for word in _ONE_LETTER_WORDS.get(language, ())}
    short |= {word: f"{word}'" for word in _ELIDED.get(language, ())}
    words = [
        short.get(word) or spellings.get(word, word)
        for word in import_module("wordfreq").top_n_list(language, 2 * _N_WORDS)
        if word in short or (len(word) > 1 and word.replace("'", "").isalpha() and tokens(word) == [word])
    ]
    return (without_slips(words, ranked, _ELIDED.get(language, ())) if ranked else words)[:_N_WORDS]


def without_slips(words: list[str], dictionary: Iterable[str], elided: Iterable[str]) -> list[str]:
    """Leaves out "dont" and "tres": what no dictionary has, and is a commoner word without its accent or apostrophe."""
    right, kept = set(dictionary), []
    slips = {head + word for head in elided for word in map(_bare, words[:_OFTEN_ELIDED]) if word[0] in "aeiouy"}
    for word in words:
        if word in right or word.lower() not in slips:
            kept.append(word)
            slips.add(_bare(word))
    return kept


def _bare(word: str) -> str:
    """Since 1990, French may be written with no circumflex on i and u, so to leave that out is no slip."""
    letters = (letter if letter in "îû" else unaccented(letter) for letter in word.lower())
    return "".join(letters).replace("'", "").replace("œ", "oe")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=("pairs", "words"))
    parser.add_argument("language", help="a code, such as es")
    parser.add_argument("messages", nargs="?", type=Path, help="for pairs: a message on each line")
    parser.add_argument("--dictionary", type=Path, metavar="FILE", help="for words: a list of spellings")
    args = parser.parse_args()
    if (args.kind == "pairs") != bool(args.messages):
        parser.error("pairs needs a file of messages, and words takes none")
    path = LANGUAGES / args.language / f"{args.kind}.txt"
    if args.messages:
        credit = takewhile(lambda line: line.startswith("#"), _read(path) if path.exists() else [])
        lines = [*credit, *pair_lines(mended(_read(args.messages), args.language))]
    else:
        words = common_words(args.language, " ".join(_read(args.dictionary)).split() if args.dictionary else [])
        lines = [_WORDFREQ_CREDIT, *textwrap.wrap(" ".join(words), 120)]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(f"{path}: {path.stat().st_size // 1000} kB")


def _read(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8-sig").splitlines()


if __name__ == "__main__":
    main()
