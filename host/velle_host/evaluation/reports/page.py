"""One HTML page that needs no other file and no network, made of text, tables and figures."""

import base64
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from velle_host.evaluation.outputs import Outputs
from velle_shared.core.files import make_folder, write_atomic

# Figures show users' labels, in which a dollar sign is no formula.
PLAIN_TEXT: Any = {"text.parse_math": False}
# Text stays text, for an editor to restyle. With a fixed salt, the same figure gives the same file.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "velle"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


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


def write_report(outputs: Outputs, title: str, verdict: str, sections: Sequence[Section], headline: str = "") -> None:
    """The page and the plots, as far as each was asked for."""
    if outputs.report:
        write_page(outputs.report, title, verdict, sections, headline)
    if outputs.plots:
        write_plots(outputs.plots, sections)


def write_page(path: Path, title: str, verdict: str, sections: Sequence[Section], headline: str = "") -> None:
    """A `headline` stands above the verdict, and takes its emphasis."""
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    page = environment.get_template("page.html").render(
        title=title, verdict=verdict, headline=headline, sections=sections, png=_png
    )
    write_atomic(path, page.encode(errors="replace"))


def write_plots(folder: Path, sections: Sequence[Section]) -> None:
    """Each figure as SVG, named for its section."""
    make_folder(folder)
    for section in sections:
        if section.figure:
            name = "-".join(re.findall(r"\w+", section.title.lower()))
            write_atomic(folder / f"{name}.svg", _svg(section.figure))


def _svg(figure: Figure) -> bytes:
    content = io.StringIO()
    with matplotlib.rc_context(_SVG):
        figure.savefig(content, format="svg", dpi=300, bbox_inches="tight", metadata={"Date": None})
    return _NOT_XML.sub("", content.getvalue()).encode(errors="replace")


def _png(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110, bbox_inches="tight")
    return base64.b64encode(content.getvalue()).decode()
