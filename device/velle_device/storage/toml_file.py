"""Reads a TOML file that a person wrote into a typed record, and names the line of any mistake."""

import re
import tomllib
from bisect import bisect_left
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from velle_shared.core.errors import VelleError
from velle_shared.core.files import decode_text

Record = TypeVar("Record", bound=msgspec.Struct)
Keys = Sequence[str | int]

MOST_BYTES = 1_000_000
# A value that runs over more lines than this is located by its file alone.
_LONGEST_VALUE_LINES = 200
# Each mend parses the file again.
_MOST_MENDS = 50
# Three digits after a comma could as well be thousands.
_DECIMAL_COMMA = re.compile(r"^(\s*[\w.-]+\s*=\s*-?\d+),(?!\d{3}\b)(\d+\s*(?:#.*)?)$")
_TEXT_OR_ODD_SPACE = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*')|[\u00a0\u2007\u202f]""")


def read_toml(path: Path, kind: type[Record]) -> Record:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise VelleError(f"Can't read {path}: {error.strerror}. Check the path.") from error
    if len(content) > MOST_BYTES:
        raise VelleError(f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB. Is it the right file?")
    return parse_toml(decode_text(content, str(path)), kind, str(path))


def parse_toml(text: str, kind: type[Record], name: str) -> Record:
    document, lines = parse_leniently(text, name)
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        keys, problem = _explain_value(str(error), document, kind)
        raise VelleError(f"{name}, line {_line_of(keys, lines)}: {problem}") from error


def parse_leniently(text: str, name: str) -> tuple[dict[str, Any], list[str]]:
    """The document, and its lines as mended. Only a line that TOML refuses is mended, where its meaning is plain."""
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
                shown = re.sub(r"(?i)(password\W*).*", r"\1...", line.strip())[:80]
                raise VelleError(
                    f"{name}, line {number}: can't read {shown!r}. {_cure(line.strip()[:80]) or problem}."
                ) from error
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


def _explain_value(message: str, document: dict[str, Any], kind: type) -> tuple[Keys, str]:
    """The keys that lead to the mistake that msgspec found, and the mistake in the user's terms."""
    problem, _, place = message.partition(" - at `$")
    keys: list[str | int] = [key or int(index) for key, index in re.findall(r"\.(\w+)|\[(\d+)\]", place)]
    if "[...]" in place:
        keys = keys[: len(re.findall(r"\.\w+|\[\d+\]", place.partition("[...]")[0]))]
    if typed := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        valid = _choices(inspect.type_info(kind), document, keys)
        return [*keys, typed[1]], f"there is no setting {typed[1]!r}.{_suggest(typed[1], valid)}"
    key = next((key for key in reversed(keys) if isinstance(key, str)), "")
    if typed := re.fullmatch(r"Invalid (?:enum )?value '(.*)'", problem, re.DOTALL):
        valid = _choices(inspect.type_info(kind), document, keys)
        return keys, f"{key} can't be {typed[1]!r}.{_suggest(typed[1], valid)}"
    for jargon, plain in _PLAIN_WORDS.items():
        problem = problem.replace(jargon, plain)
    return keys, f"{key}: {problem}." if key else f"{problem}."


_PLAIN_WORDS = {
    " | null": "",
    "`str`": "text in quotes",
    "`float`": "a number",
    "`int`": "a whole number",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    "Object missing required field": "This table needs",
}


def _suggest(typed: str, valid: Sequence[str]) -> str:
    nearest = get_close_matches(typed.lower(), valid, n=1, cutoff=0)
    return f" The nearest is {nearest[0]!r}. Choose from: {', '.join(valid)}." if nearest else ""


def _choices(kind: inspect.Type, value: Any, keys: Keys) -> list[str]:
    """The keys or values that are valid at the end of `keys`."""
    if isinstance(kind, inspect.Metadata):
        return _choices(kind.type, value, keys)
    if isinstance(kind, inspect.UnionType):
        return [choice for member in kind.types for choice in _choices(member, value, keys)]
    if isinstance(kind, inspect.CollectionType) and keys and isinstance(keys[0], int):
        return _choices(kind.item_type, value[keys[0]], keys[1:])
    if isinstance(kind, inspect.LiteralType):
        return list(map(str, kind.values))
    if not isinstance(kind, inspect.StructType) or not isinstance(value, dict):
        return []
    if list(keys) == [kind.tag_field]:
        return [str(kind.tag)]
    if kind.tag_field and value.get(kind.tag_field, kind.tag) != kind.tag:
        return []
    fields = {field.encode_name: field.type for field in kind.fields}
    if not keys:
        return list(fields)
    return _choices(fields[str(keys[0])], value[keys[0]], keys[1:]) if keys[0] in fields else []


def _line_of(keys: Keys, lines: Sequence[str]) -> int:
    """tomllib keeps no positions, so this finds the shortest beginning of the file that holds the keys."""

    def statement_from(start: int) -> tuple[int, Any]:
        for end in range(start + 1, min(start + _LONGEST_VALUE_LINES, len(lines)) + 1):
            try:
                return end, tomllib.loads("\n".join(lines[:end]))
            except ValueError:
                continue
        return start + 1, None

    first = bisect_left(range(len(lines) - 1), True, key=lambda start: _holds(statement_from(start)[1], keys))
    statement = range(first, statement_from(first)[0])
    return 1 + next((number for number in statement if keys and str(keys[-1]) in lines[number]), first)


def _holds(value: Any, keys: Keys) -> bool:
    try:
        for key in keys:
            value = value[key]
    except (LookupError, TypeError):
        return False
    return True
