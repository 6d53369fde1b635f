"""Collects the texts that a carer reads in the console, and brings each language's `console.po` up to date.

They are the words in the page's HTML, the strings that its scripts pass to `_`, and what the console sends it in
English: refusals, advice on electrodes and the calibrations' instructions. A language needs its `messages.po` first.
"""

import argparse
import ast
import json
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path

from tools.update_catalogues import update
from velle_device import console
from velle_device.console.routes import PAGE_CATALOGUE
from velle_device.control.cues import CALIBRATIONS
from velle_device.control.electrode_table import HIGH_IMPEDANCE_OHM, grade
from velle_device.languages import CATALOGUE, LANGUAGES

_CONSOLE = Path(console.__file__).parent
_MARKED = re.compile(r'\b_\(\s*("(?:[^"\\]|\\.)*")')
_FAULTS = ("railed", "flat", "gap", "hum", "spike")


class _PageTexts(HTMLParser):
    """Finds what `words.js` translates as the page loads: text nodes and `aria-label`s."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.texts += [value for name, value in attrs if name == "aria-label" and value]

    def handle_data(self, data: str) -> None:
        if (text := " ".join(data.split())) and text != "Velle":
            self.texts.append(text)


def _refusals() -> Iterator[str]:
    for path in sorted(_CONSOLE.parent.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.Call(ast.Name("Refusal" | "refusing"), [ast.Constant(str(text)), *_]):
                    yield text
                case ast.ClassDef(_, [ast.Name("Refusal")]):
                    calls = (one for one in ast.walk(node) if isinstance(one, ast.Call) and one.args)
                    yield from (ast.literal_eval(call.args[0]) for call in calls)


def page_texts() -> list[str]:
    """In the order in which they appear, so that a translator meets each among its neighbours."""
    html = _PageTexts()
    html.feed((_CONSOLE / "page" / "index.html").read_text(encoding="utf-8"))
    scripts = "".join(path.read_text(encoding="utf-8") for path in sorted(_CONSOLE.rglob("*.js")))
    advice = [grade(fault, 2 * HIGH_IMPEDANCE_OHM)[1] for fault in (*_FAULTS, None)]
    instructions = [calibration.instruction for calibration in CALIBRATIONS.values()]
    marked = map(json.loads, _MARKED.findall(scripts))
    return list(dict.fromkeys([*html.texts, *marked, *advice, *instructions, *_refusals()]))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    texts = page_texts()
    for path in (found.with_name(PAGE_CATALOGUE) for found in sorted(LANGUAGES.glob(f"*/{CATALOGUE}"))):
        missing = update(path, {(None, text): "" for text in texts})
        print(f"{path}: {len(missing)} of {len(texts)} texts are left to translate")


if __name__ == "__main__":
    main()
