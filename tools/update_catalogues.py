"""Collects every text that the wearer may hear, and brings each language's catalogue up to date.

    python -m tools.update_catalogues          # after a text was added or changed
    python -m tools.update_catalogues it       # starts a catalogue for Italian

The texts are those marked with `_` or `N_` in the device's code, and all in the default page set. They go to the
English template, `messages.pot`. The console has catalogues of its own.
"""

import argparse
from pathlib import Path

import polib
from babel.messages.extract import extract_from_file

from velle_device.communication.page_sets.files import DAILY_NEEDS, read_page_set
from velle_device.communication.spelling.prediction import QUESTION_WORDS
from velle_device.languages import CATALOGUE, LANGUAGES, language_tag

TEMPLATE = LANGUAGES / "messages.pot"
# The device looks a command's label up too, and these are the usual ones.
_COMMANDS = ("select", "clench", "jaw", "eyelid", "left", "right")
_METADATA = {
    "Project-Id-Version": "Velle",
    "MIME-Version": "1.0",
    "Content-Type": "text/plain; charset=UTF-8",
    "Content-Transfer-Encoding": "8bit",
}


def marked_texts() -> dict[tuple[str | None, str], str]:
    """Each context and English text, with a note for the translator."""
    texts: dict[tuple[str | None, str], str] = {
        ("language", "English"): "The name of your language, in that language.",
        ("spelling", QUESTION_WORDS): "Words that start a question in your language. Any number, in any order.",
    }
    package, marked = LANGUAGES.parent, set(_COMMANDS)
    for path in (path for path in package.rglob("*.py") if "console" not in path.relative_to(package).parts):
        found = extract_from_file("python", path, keywords={"_": None, "N_": None})
        marked |= {text for _line, text, *_rest in found if isinstance(text, str)}
    texts |= {(None, text): "" for text in sorted(marked, key=lambda text: (text.lower(), text))}
    for page in read_page_set(DAILY_NEEDS).pages:
        texts["pages", page.name] = ""
        for row in page.rows:
            if row.letters.isalpha():
                texts["pages", row.letters] = "A row of the alphabet. Add your own letters where they belong."
            said = [
                text for button in row.all_buttons if not button.type.isalnum() for text in (button.label, button.say)
            ]
            texts |= {("pages", text): "" for text in (row.name, *said) if text}
    return texts


def update(path: Path, texts: dict[tuple[str | None, str], str]) -> list[str]:
    """Keeps the translations that are still used, and the names of letters. Returns the texts that have none."""
    old = polib.pofile(str(path)) if path.exists() else polib.POFile()
    new = polib.POFile(wrapwidth=120)
    new.header = old.header
    new.metadata = _METADATA | old.metadata | ({} if path == TEMPLATE else {"Language": path.parent.name})
    known = {(entry.msgctxt, entry.msgid): entry for entry in old if not entry.obsolete}
    for (context, text), note in texts.items():
        entry = known.get((context, text)) or polib.POEntry(msgctxt=context, msgid=text)
        entry.comment = note
        new.append(entry)
    new.extend(entry for entry in old if entry.msgctxt == "letter")
    path.parent.mkdir(exist_ok=True)
    new.save(str(path), newline="\n")
    return [entry.msgid for entry in new if not entry.translated()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("language", nargs="?", type=language_tag, help="the code of a language to add")
    args = parser.parse_args()
    if args.language and not args.language.replace("-", "").isalnum():
        parser.error(f"{args.language!r} is not a language's code, such as it or pt-br")
    texts = marked_texts()
    update(TEMPLATE, texts)
    added = [LANGUAGES / args.language / CATALOGUE] if args.language else []
    for path in sorted({*LANGUAGES.glob(f"*/{CATALOGUE}"), *added}):
        print(f"{path}: {len(update(path, texts))} of {len(texts)} texts are left to translate")


if __name__ == "__main__":
    main()
