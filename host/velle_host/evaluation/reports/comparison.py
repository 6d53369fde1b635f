"""The page of `velle compare --report`."""

from collections import Counter

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from velle_host.evaluation.comparison.table import Comparison, table_cells
from velle_host.evaluation.outputs import Outputs
from velle_host.evaluation.reports.learning import LOSS_TITLES, loss_axes, plot_losses
from velle_host.evaluation.reports.page import PLAIN_TEXT, Section, Table, write_report
from velle_host.evaluation.reports.scores import by_person, choice_sections

_MOST_BARS = 60
# Okabe and Ito's, which stay apart for the colour-blind.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


def write_comparison_report(outputs: Outputs, comparison: Comparison) -> None:
    """The page and plots of `velle compare`: all methods, and the best one in detail."""
    rows, best = comparison.rows, comparison.rows[0]
    assert best.result is not None
    failures = "".join(f" {row.name} failed. {row.problem}" for row in rows if row.problem)
    header, *cells = table_cells(rows)
    with matplotlib.rc_context(PLAIN_TEXT):
        sections = [
            Section("Methods", comparison.method + failures, Table(header, cells), _intervals(comparison)),
            *choice_sections(best.result, comparison.classes, f"Of the first row: {best.name}."),
            *by_person(best.result, "Of the first row."),
            *_learning_curves(comparison),
            *_electrodes(comparison),
        ]
        write_report(outputs, "Comparison of methods", comparison.verdict, sections)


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


def _learning_curves(comparison: Comparison) -> list[Section]:
    curves = [(row.name, (row.result.losses, row.result.turn_losses)) for row in comparison.rows if row.result]
    curves = [(name, kinds) for name, kinds in curves if any(kinds)]
    shown = list(zip(curves, _COLOURS, strict=False))
    drawn = [kind for kind in range(len(LOSS_TITLES)) if any(kinds[kind] for (_, kinds), _ in shown)]
    if not drawn:
        return []
    figure = Figure(figsize=(2 + 4 * len(drawn), 3.4 + 0.22 * len(shown)), layout="constrained")
    for place, kind in enumerate(drawn, 1):
        axes = loss_axes(figure, (1, len(drawn), place), LOSS_TITLES[kind])
        for (_, kinds), colour in shown:
            for losses in kinds[kind]:
                plot_losses(axes, losses, colour)
    lines = [Line2D([], [], color=colour, label=name) for (name, _), colour in shown]
    figure.legend(handles=lines, loc="outside lower center", frameon=False)
    text = "A line for each fold, smoothed. A low loss may only mean that a model knows its trials by heart."
    text += f" These are the best {len(shown)} of the methods that have a loss." if len(curves) > len(shown) else ""
    return [Section("Learning curves", text, figure=figure)]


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
