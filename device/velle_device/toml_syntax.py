"""Parses TOML as people save it. Only a line that TOML refuses is mended, and only where its meaning is plain."""

import re
import tomllib
from collections.abc import Sequence
from typing import Any

from velle_shared.errors import VelleError

# Each mend parses the file again.
_MOST_MENDS = 50
# Three digits after a comma could as well be thousands.
_DECIMAL_COMMA = re.compile(r"^(\s*[\w.-]+\s*=\s*-?\d+),(?!\d{3}\b)(\d+\s*(?:#.*)?)$")
_TEXT_OR_ODD_SPACE = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*')|[\u00a0\u2007\u202f]""")


def parse_leniently(text: str, name: str) -> tuple[dict[str, Any], list[str]]:
    """The document, and its lines as mended. They keep their numbers."""
    lines, n_mends = text.split("\n"), 0
    while True:
        try:
            document = tomllib.loads("\n".join(lines))
            break
        except (ValueError, RecursionError) as error:
            problem, _, place = str(error).partition(" (at ")
            found = re.match(r"line (\d+)", place)
            number = int(found[1]) if found else len("\n".join(lines).rstrip().split("\n"))
            line, mended = lines[number - 1], _mend(lines[number - 1], lines[: number - 1])
            if mended == line or n_mends == _MOST_MENDS:
                shown = line.strip()[:80]
                raise VelleError(f"{name}, line {number}: can't read {shown!r}. {_cure(shown) or problem}.") from error
            lines[number - 1], n_mends = mended, n_mends + 1
    if n_mends and not document:
        raise VelleError(f"{name}, line 1: there is no setting in this file. Write each as key = value.")
    return document, lines


def _mend(line: str, above: Sequence[str]) -> str:
    is_first = all(not earlier.strip() or earlier.lstrip().startswith("#") for earlier in above)
    if is_first and line.isprintable() and re.fullmatch(r"\s*\w[^=\[\]{}\"]*", line):
        return f"# {line}"
    return _DECIMAL_COMMA.sub(r"\1.\2", _TEXT_OR_ODD_SPACE.sub(lambda found: found[1] or " ", line))


def _cure(line: str) -> str | None:
    if re.search(r"[^\0-\x7f]\\(?![btnfr\"\\uU])|[^\0-\x7f]\\\"$", line):
        # Shift-JIS, Big5 and GBK have letters whose second byte is a backslash.
        return "Save the file as UTF-8, and write a true backslash twice"
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write a number with no comma, and decimals with a point"
    if re.search(r"[=\[,]\s*[\u2018-\u201e]", line):
        return 'Use straight quotes (")'
    if re.fullmatch(r"[\w-]+\s*=\s*[^\W\d][^\"']*", line):
        return "Put text in quotes, and write true and false in lower case"
    if "=" not in line and not line.startswith(("[", "{", '"')):
        return "Write a setting as key = value, and begin a note with #"
    return None
