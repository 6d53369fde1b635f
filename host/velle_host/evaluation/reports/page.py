"""One HTML page that needs no other file and no network, made of text, tables and figures."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from velle_shared.core.files import write_atomic

# Figures show users' labels, in which a dollar sign is no formula.
PLAIN_TEXT: Any = {"text.parse_math": False}


@dataclass(frozen=True)
class Table:
    """Cells of text, under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    """One heading of a report, and whatever stands under it."""

    title: str
    text: str = ""
    table: Table | None = None
    figure: Figure | None = None
    """Draw it inside `matplotlib.rc_context(PLAIN_TEXT)`."""


def write_page(path: Path, title: str, verdict: str, sections: Sequence[Section], headline: str = "") -> None:
    """A `headline` stands above the verdict, and takes its emphasis."""
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    page = environment.get_template("page.html").render(
        title=title, verdict=verdict, headline=headline, sections=sections, png=_png
    )
    write_atomic(path, page.encode(errors="replace"))


def _png(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110, bbox_inches="tight")
    return base64.b64encode(content.getvalue()).decode()
