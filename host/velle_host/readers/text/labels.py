"""Picks the column of a text file that holds its events."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from velle_host.readers.hints import Hints
from velle_host.readers.text.layout import Layout
from velle_shared.errors import VelleError
from velle_shared.reading.channel_kinds import Kind, kind_of
from velle_shared.stage import Array

log = logging.getLogger(__name__)

# Cued trials fill far more of a recording than this, and trigger pulses far less.
_LEAST_CLASS_SHARE = 0.15


def find_label_column(layout: Layout, hints: Hints) -> int | None:
    """The column that the user named or numbered, unless the name is meant for a table of events."""
    wanted = None if hints.event_table else hints.label_column
    if not wanted:
        return None
    names = [name.casefold() for name in layout.names]
    if wanted.casefold() in names:
        return names.index(wanted.casefold())
    if wanted.isdecimal() and len(wanted) < 5 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    choices = ", ".join(filter(None, layout.names)) or "no names"
    raise VelleError(
        f"{layout.path} has no column {wanted!r}. Give --label-column a number from 1 to {len(names)}, or a name. "
        f"It has: {choices}."
    )


def without_zero(labels: Sequence[str]) -> list[str]:
    """The labels of a marker column, where 0 is no event."""
    return ["" if label == "0" else label for label in labels]


def choose_labels(
    layout: Layout, candidates: Mapping[int, tuple[Kind, Array]], labels: list[str], coded: Sequence[int]
) -> tuple[Array | None, list[str]]:
    """The best column's codes and their labels: one that changes, has a label's name, and holds words.

    The `coded` columns hold places in `labels`, and the others hold the numbers themselves.
    """
    values = {column: codes for column, (_, codes) in candidates.items()}
    # What changes with most samples is a measurement or a remark, whatever it is called.
    columns = [
        c
        for c, codes in values.items()
        if np.isfinite(codes).any() and np.mean(np.abs(np.diff(codes, prepend=codes[0])) > 0) < 0.5
    ]
    changing = [column for column in columns if np.any(values[column] != values[column][0])]
    named = [column for column in columns if kind_of(layout.names[column]) in (Kind.MARKER, Kind.LABEL)]
    if not (changing or named):
        return None, []
    column = min(changing or named, key=lambda column: (column not in named, layout.holds_numbers(column)))
    if len(changing) > 1:
        names = [layout.names[other] or str(other + 1) for other in (column, *(c for c in changing if c != column))]
        log.warning(
            "The events of %s are from its column %s. For %s, give --label-column.",
            *(layout.path, names[0], " or ".join(names[1:])),
        )
    codes = values[column]
    if column not in coded:
        numbers, places = np.unique(np.nan_to_num(codes), return_inverse=True)
        codes, labels = places.astype(float), [f"{number:.0f}" for number in numbers]
    # Beside lasting classes, 0 is a class too. Between pulses, it is only the lack of one.
    lasts = np.mean(codes != (labels.index("0") if "0" in labels else -1)) > _LEAST_CLASS_SHARE
    return codes, labels if candidates[column][0] is Kind.LABEL and lasts else without_zero(labels)
