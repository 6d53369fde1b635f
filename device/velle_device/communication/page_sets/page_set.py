"""A page set, which is the phrase board's vocabulary: pages of rows of buttons. The same records are its TOML file."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct, to_builtins
from msgspec.structs import replace

from velle_device.languages import current_language, in_language, language_tag
from velle_shared.core.errors import VelleError, unknown

Action = Literal[
    "back",
    "home",
    "undo",
    "repeat",
    "speak",
    "ask",
    "space",
    "clear",
    "delete_word",
    "capital",
    "pause",
    "keep",
    "forget",
]

CLOSING_MARKS = ".,?!;:…)%"
"""These close up to the word before them."""
MOST_CHARACTERS = 1000
_MOST_FAULTS_TOLD = 8
MOST_BUTTONS = 20_000
MOST_PICTURE_BYTES = 5_000_000
_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "image/bmp": rb"BM....\0\0\0\0",
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*(<[?!][^>]*>.*)?<svg[\s>]",
}


class Button(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """With nothing but a label, a button says its label. Any other types, acts, and then goes to its page."""

    label: str
    say: str = ""
    urgent: bool = False
    """The wearer is asked to confirm."""
    type: str = ""
    """Letters that it adds to the sentence being spelled."""
    page: str = ""
    action: Action | None = None
    output: str = ""
    """A name that is sent to the outputs as a command's label is, so that "Light" can switch the light."""
    image: str = ""
    """The key of its picture."""
    suffix: bool = False
    """What it types ends the word before, as "ing" does."""
    sound: str = ""
    """The key of a recording that is played in place of the synthetic voice."""

    @property
    def phrase(self) -> str:
        return self.say or ("" if self.type or self.page or self.action or self.output else self.label)


class Row(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Buttons that the scan offers together first, and then one by one."""

    name: str = ""
    """Its spoken prompt. Without one: the first button's label."""
    buttons: tuple[str | Button, ...] = ()
    """A file may give a plain phrase for a button. A page set that has been checked holds only `Button`s."""
    letters: str = ""
    """Short for one button that types each of these."""
    predictions: Annotated[int, Meta(ge=0, le=10)] = 0
    """The row starts with this many guesses at the word being spelled."""
    likeliest: bool = False
    """With `predictions`: the whole page's letters and guesses are offered with the likeliest first."""

    @property
    def all_buttons(self) -> tuple[Button, ...]:
        letters = [Button(capital(letter), type=letter) for letter in self.letters if not letter.isspace()]
        return (*letters, *(Button(given) if isinstance(given, str) else given for given in self.buttons))


class Page(Struct, frozen=True, forbid_unknown_fields=True):
    """The rows that are on offer at one time."""

    name: str
    rows: tuple[Row, ...]


class Wording(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """What the scan says of its own accord. A page set may put any of these in its own words."""

    back: str = "Back"
    cancel: str = "Cancel"
    confirm: str = "Confirm"
    asleep: str = "Resting"
    mistake: str = "Sorry, I did not mean that."


class PageSet(Struct, frozen=True, forbid_unknown_fields=True):
    """All that the wearer can choose from."""

    pages: tuple[Page, ...]
    """The first is the home page."""
    language: str = ""
    """Of its phrases, prompts and predictions. Checking fills in the device's, where there is none."""
    wording: Wording = Wording()

    @property
    def cues(self) -> Wording:
        """Its own wording where it has any, and otherwise the usual words of its language."""
        _ = in_language(self.language)
        usual = Wording(_("Back"), _("Cancel"), _("Confirm"), _("Resting"), _("Sorry, I did not mean that."))
        return replace(usual, **to_builtins(self.wording))

    @property
    def buttons(self) -> list[Button]:
        return [button for page in self.pages for row in page.rows for button in row.all_buttons]

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names that its buttons send to the outputs."""
        return tuple(dict.fromkeys(button.output for button in self.buttons if button.output))


class Picture(NamedTuple):
    """An image file that a browser can show."""

    content: bytes
    content_type: str


def capital(letter: str) -> str:
    """German's sharp s has no capital of one letter."""
    return letter.upper() if len(letter.upper()) == len(letter) else letter


def summary(faults: Sequence[str]) -> str:
    """The first few, on one line."""
    more = f"; and {len(faults) - _MOST_FAULTS_TOLD} more" if len(faults) > _MOST_FAULTS_TOLD else ""
    return "; ".join(faults[:_MOST_FAULTS_TOLD]) + more


def as_picture(content: bytes) -> Picture | None:
    """Its kind is told from its bytes, since exports often name the wrong one."""
    kinds = [kind for kind, signature in _SIGNATURES.items() if re.match(signature, content[:2000], re.DOTALL)]
    return Picture(content, kinds[0]) if kinds and len(content) <= MOST_PICTURE_BYTES else None


def is_picture_key(key: str) -> bool:
    """Whether it is a plain name of up to 100 characters, with no folder in it."""
    return bool(re.fullmatch(r"\w[\w .-]{0,99}", key))


def check_page_set(page_set: PageSet, source: str) -> PageSet:
    """The page set with every button a `Button`, or an error that names the page, row and button at fault."""
    if not page_set.pages:
        raise VelleError(f"{source} has no pages. Add one, with a row of buttons.")
    if sum(1 + len(row.buttons) + len(row.letters) for page in page_set.pages for row in page.rows) > MOST_BUTTONS:
        raise VelleError(f"{source} has more than {MOST_BUTTONS} buttons. Remove some pages.")
    names: set[str] = set()
    for page in page_set.pages:
        if page.name in names or not page.name.strip():
            raise VelleError(f"{source}: the page name {page.name!r} is empty or used twice. Give each its own.")
        if not page.rows:
            raise VelleError(f"{source}: page {page.name!r} has no rows. Add one, or remove the page.")
        names.add(page.name)
    pages = [
        Page(
            page.name,
            tuple(
                _check_row(row, names, f"{source}, page {page.name!r}, row {number}")
                for number, row in enumerate(page.rows, 1)
            ),
        )
        for page in page_set.pages
    ]
    return replace(page_set, pages=tuple(pages), language=language_tag(page_set.language or current_language()))


def _check_row(row: Row, pages: set[str], place: str) -> Row:
    if not (row.all_buttons or row.predictions):
        raise VelleError(f"{place} is empty. Give it buttons, letters or predictions.")
    buttons = replace(row, letters="").all_buttons
    for number, button in enumerate(buttons, 1):
        if fault := _fault(button, pages):
            raise VelleError(f"{place}, button {number} ({button.label[:40]!r}): {fault}")
    return replace(row, buttons=buttons)


def _fault(button: Button, pages: set[str]) -> str | None:
    if not button.label.strip():
        return "It has no label. Give it one."
    if max(len(button.label), len(button.say), len(button.type), len(button.output)) > MOST_CHARACTERS:
        return f"It has more than {MOST_CHARACTERS} characters. Split it over several buttons."
    if button.page and button.page not in pages:
        return str(unknown("page", button.page, sorted(pages)[:50]))
    if button.image and not is_picture_key(button.image):
        return "Its image is not the name of a file in the home folder's `pictures`. Give only the file's name."
    if button.sound and not is_picture_key(button.sound):
        return "Its sound is not the name of a file in the home folder's `sounds`. Give only the file's name."
    if not button.output.isprintable():
        return "Its output has a line break or a control character. Use a plain name."
    return None
