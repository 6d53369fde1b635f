"""The page of `velle compare --report`."""

from collections import Counter
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from velle_host.evaluation.comparison.table import Comparison, table_cells
from velle_host.evaluation.reports.page import PLAIN_TEXT, Section, Table, write_page
from velle_host.evaluation.reports.scores import choice_sections

_MOST_BARS = 60


def write_comparison_report(path: Path, comparison: Comparison) -> None:
    rows, best = comparison.rows, comparison.rows[0]
    assert best.result is not None
    failures = "".join(f" {row.name} failed. {row.problem}" for row in rows if row.problem)
    header, *cells = table_cells(rows)
    with matplotlib.rc_context(PLAIN_TEXT):
        sections = [
            Section("Methods", comparison.method + failures, Table(header, cells), _intervals(comparison)),
            *choice_sections(best.result, comparison.classes, f"Of the first row: {best.name}."),
            *_electrodes(comparison),
        ]
        write_page(path, "Comparison of methods", comparison.verdict, sections)


def _intervals(comparison: Comparison) -> Figure:
    scored = [(row.name, row.result) for row in comparison.rows if row.result][:_MOST_BARS]
    figure = Figure(figsize=(9, 1.2 + 0.3 * len(scored)), layout="constrained")
    axes = figure.subplots()
    for place, (_, result) in enumerate(scored):
        axes.plot([100 * end for end in result.interval], [place] * 2, color="#0072b2")
        axes.plot(100 * result.accuracy, place, "o", color="#0072b2")
        axes.plot(100 * result.chance, place, "|", color="0.3", markersize=12, label=None if place else "chance")
    axes.set_yticks(range(len(scored)), [name for name, _ in scored])
    axes.set(xlabel="Accuracy and its 95% interval (%)", xlim=(0, 101), ylim=(len(scored) - 0.5, -0.5))
    figure.legend(loc="outside upper right", frameon=False)
    return figure


def _electrodes(comparison: Comparison) -> list[Section]:
    # A strategy chooses before any cleaner or decoder, so its first row speaks for the rest.
    chosen = {row.select: row.result.electrodes for row in comparison.rows[::-1] if row.result and row.select != "all"}
    rows = [
        (
            select,
            ", ".join(f"{name} ({n})" for name, n in Counter(name for fold in folds for name in fold).most_common()),
        )
        for select, folds in chosen.items()
    ]
    return [Section("Electrodes chosen", table=Table(("Strategy", "Electrodes (folds)"), rows))] if rows else []
