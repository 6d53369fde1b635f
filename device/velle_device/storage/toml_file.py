"""Reads a TOML file that a person wrote into a typed record, and names the line of any mistake."""

import re
import tomllib
from collections.abc import Iterator, Sequence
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
# tomllib's memory grows with the square of a key's parts, and by 1 kB for each table. A page set needs 3 parts,
# 6 levels of brackets, and at most 3 tables or dots for each of its 20,000 rows and buttons.
_MOST_LEVELS = 8
_MOST_TABLES = 64_000
# tomllib takes over 100 bytes for each digit of a number.
_LONGEST_WORD = 1000
# Any file but a page set may be edited with tomlkit, which takes far more time and memory than tomllib.
_MOST_SETTINGS_CHARACTERS = 100_000
_MOST_SETTINGS_VALUES = 2000
_MOST_TITLE_LINES = 50
_LONGEST_SHOWN = 80

# No pattern here repeats a group without a bound, which would cost memory, or can fail late, which would cost time.
_TEXT_OR_COMMENT = re.compile(r"""(?s)"{3}.*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"[^"\n]*"?|'[^'\n]*'?|#[^\n]*""")
_DEEP_KEY = re.compile(rf'(?:\.[ \t]*[\w"-]+[ \t]*){{{_MOST_LEVELS}}}')
_LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{_LONGEST_WORD + 1}}}")
_ODD_SPACE = re.compile("[\u00a0\u2007\u202f]")
# Three digits after a comma could as well be thousands.
_DECIMAL_COMMA = re.compile(r"(?m)^[ \t]*[\w.-]+[ \t]*=[ \t]*-?\d+(,)(?!\d{3}\b)\d+[ \t\r]*$")


def read_toml(path: Path, kind: type[Record]) -> Record:
    """As `parse_toml`, from a file of bounded size."""
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise VelleError(f"Can't read {path}: {error.strerror}. Check the path.") from error
    if len(content) > MOST_BYTES:
        raise VelleError(f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB. Is it the right file?")
    return parse_toml(decode_text(content, str(path)), kind, str(path))


def parse_toml(text: str, kind: type[Record], name: str) -> Record:
    """Into a typed record. An error gives `name` and the line."""
    document, lines = parse_leniently(text, name)
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        keys, problem = _explain_value(str(error), document, kind)
        raise VelleError(f"{name}, line {_line_of(keys, lines)}: {problem}") from error


def parse_leniently(text: str, name: str) -> tuple[dict[str, Any], list[str]]:
    """The document, and its lines as mended. Only a line that TOML refuses is mended, where its meaning is plain."""
    mended = _mend(text)
    outline, lines = _outline(mended), mended.split("\n")
    if excess := _excess(outline):
        number = 1 + mended.count("\n", 0, excess[0])
        raise VelleError(f"{name}, line {number}: {excess[1]}. Is it the right file?")
    try:
        document = tomllib.loads(mended)
    except ValueError as error:
        problem, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = int(found[1]) if found else 1 + mended.rstrip().count("\n")
        line = lines[number - 1].strip()[:_LONGEST_SHOWN]
        shown = re.sub(r"(?i)(password\W*).*", r"\1...", line)
        raise VelleError(f"{name}, line {number}: can't read {shown!r}. {_cure(line) or problem}.") from error
    if mended != text and not document:
        raise VelleError(f"{name}, line 1: there is no setting in this file. Write each as key = value.")
    if "pages" not in document and (
        len(text) > _MOST_SETTINGS_CHARACTERS or outline.count("=") + outline.count(",") > _MOST_SETTINGS_VALUES
    ):
        raise VelleError(
            f"{name} has more than {_MOST_SETTINGS_CHARACTERS} characters or {_MOST_SETTINGS_VALUES} values, "
            "which only a file of pages may. Shorten it."
        )
    return document, lines


def _outline(text: str) -> str:
    """The text's structure, at the same places: each string is a run of quotes, and each comment is blank."""
    unescaped = re.sub(r'\\[\\"]', "__", text)
    return _TEXT_OR_COMMENT.sub(lambda found: (" " if found[0][0] == "#" else '"') * len(found[0]), unescaped)


def _levels(outline: str) -> Iterator[tuple[int, int]]:
    """The place of each bracket and line end, and how many brackets are open after it."""
    level = 0
    for found in re.finditer(r"[\[\]{}\n]", outline):
        level += (found[0] in "[{") - (found[0] in "]}")
        yield found.start(), level


def _excess(outline: str) -> tuple[int, str] | None:
    """Where the text asks too much of a parser, and what."""
    if found := _DEEP_KEY.search(outline):
        return found.start(), f"a key has more than {_MOST_LEVELS} parts joined by dots"
    if found := _LONG_WORD.search(outline):
        return found.start(), f"a key or a number has more than {_LONGEST_WORD} characters"
    for place, level in _levels(outline):
        if level > _MOST_LEVELS:
            return place, f"more than {_MOST_LEVELS} brackets are open at once"
    for count, found in enumerate(re.finditer(r"\[\[?|[{.]", outline), 1):
        if count > _MOST_TABLES:
            return found.start(), f"by here there are more than {_MOST_TABLES} tables, lists and dots in keys"
    return None


def _mend(text: str) -> str:
    """Makes a title a comment, a no-break space a plain one, and a decimal comma a point. Strings stay as they are."""
    lines, n_titles = text.split("\n"), 0
    for number, line in enumerate(lines):
        if line.strip() and not line.lstrip().startswith("#"):
            title = _ODD_SPACE.sub(" ", line)
            if n_titles == _MOST_TITLE_LINES or not (title.isprintable() and re.fullmatch(r' *\w[^=\[\]{}"]*', title)):
                break
            lines[number], n_titles = f"# {title}", n_titles + 1
    text = "\n".join(lines)
    outline = _outline(text)
    text = _ODD_SPACE.sub(lambda found: " " if outline[found.start()] == found[0] else found[0], text)
    commas = {found.start(1) for found in _DECIMAL_COMMA.finditer(_ODD_SPACE.sub(" ", outline))}
    return re.sub(",", lambda found: "." if found.start() in commas else ",", text) if commas else text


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
        return [*keys, typed[1]], f"there is no setting {_with_choices(typed[1], valid)}"
    key = next((key for key in reversed(keys) if isinstance(key, str)), "")
    if typed := re.fullmatch(r"Invalid (?:enum )?value '(.*)'", problem, re.DOTALL):
        valid = _choices(inspect.type_info(kind), document, keys)
        return keys, f"{key} can't be {_with_choices(typed[1], valid)}"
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


def _with_choices(typed: str, valid: Sequence[str]) -> str:
    shown = typed[:_LONGEST_SHOWN]
    if nearest := get_close_matches(shown.lower(), valid, n=1, cutoff=0):
        return f"{shown!r}. The nearest is {nearest[0]!r}. Choose from: {', '.join(valid)}."
    return f"{shown!r}."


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
    """tomllib keeps no positions, so this parses each statement alone, until one holds the keys."""
    if not keys:
        return 1
    wanted, number = tuple(keys), 1
    table: Keys = ()
    lengths: dict[Keys, int] = {}
    for statement in _statements("\n".join(lines) + "\n"):
        if statement.lstrip().startswith("["):
            table = _table_of(tomllib.loads(statement), lengths)
            found = table[: len(wanted)] == wanted
        else:
            found = wanted[: len(table)] == table and _holds(tomllib.loads(statement), wanted[len(table) :])
        if found:
            return number + statement.count("\n", 0, max(0, statement.find(str(keys[-1]))))
        number += statement.count("\n")
    return len(lines)


def _statements(text: str) -> Iterator[str]:
    outline, start = _outline(text), 0
    for place, level in _levels(outline):
        if level == 0 and outline[place] == "\n":
            yield text[start : place + 1]
            start = place + 1


def _table_of(header: dict[str, Any], lengths: dict[Keys, int]) -> Keys:
    """The keys that lead to a header's table. `lengths` counts the tables so far in each list of them."""
    keys: tuple[str | int, ...] = ()
    while header:
        ((key, inner),) = header.items()
        keys += (key,)
        if isinstance(inner, list):
            lengths[keys] = lengths.get(keys, 0) + 1
        if keys in lengths:
            keys += (lengths[keys] - 1,)
        header = inner if isinstance(inner, dict) else {}
    return keys


def _holds(value: Any, keys: Keys) -> bool:
    try:
        for key in keys:
            value = value[key]
    except (LookupError, TypeError):
        return False
    return True
