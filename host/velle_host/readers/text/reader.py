"""Reads a recording that is saved as text.

`layout` finds how the file is spelled, `columns` what each column holds, and `rows` reads the ones that are needed.
Here their numbers settle what the names left open, and the label columns become events.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from velle_device.sources.channels import MOST_G, Kind, kind_by_contents, kind_of
from velle_host.readers.clock import Times
from velle_host.readers.events import annotate, coded_events, find_pulses
from velle_host.readers.hints import Hints
from velle_host.readers.left_out import list_left_out
from velle_host.readers.table import Table, make_recording
from velle_host.readers.text import sd_card
from velle_host.readers.text.cells import is_time, number_or_nan
from velle_host.readers.text.columns import SIGNALS, Columns, find_columns
from velle_host.readers.text.layout import Layout, find_layout, first_lines
from velle_host.readers.text.rows import Body, Wanted, read_body
from velle_host.readers.timeline import Timeline
from velle_host.recordings.recording import Event, Recording
from velle_shared.core.electrodes import pin_name, standard_names
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

log = logging.getLogger(__name__)

Values = dict[int, Array]
"""The numbers of each column that was read. A label is its index in `Body.labels`."""

_TRIAL = re.compile(r"trial[ _]?(n|no|nr|num|number|id|idx|index)?", re.IGNORECASE)
_OPENVIBE = ("Event Id", "Event Date", "Event Duration")
_JUDGED_ROWS = 20_000
# A battery, a contact's quality or a flag has no more values than this in a few minutes, and none as large as a rail.
_MOST_STATUS_LEVELS = 16
_MOST_STATUS = 1000
_BOARD_SIZES = (4, 8, 16)
# Midnight, one o'clock on a 12-hour clock, and the hour where a spreadsheet kept only minutes and seconds.
_TURNS_S = (86400, 43200, 3600)
# Cued trials fill far more of a recording than this, and trigger pulses far less.
_LEAST_CLASS_SHARE = 0.15


def read(path: Path, hints: Hints) -> Recording:
    lines = first_lines(path)
    if sd_card.recognises(lines):
        return make_recording(sd_card.read_table(path), str(path), hints)[0]
    layout = find_layout(lines, path)
    columns = find_columns(layout, hints)
    wanted = _wanted(layout, columns)
    body = read_body(layout, wanted)
    _drop_row_of_zeros(body, wanted, columns)
    own_rows = _take_event_rows(body, wanted)
    values = dict(zip(wanted.columns, body.values, strict=True))
    signals = _judge_signals(layout, columns, values, wanted.signals, hints)
    table = Table(
        body.values[: len(signals)] if signals == wanted.signals else np.array([values[c] for c in signals]),
        standard_names([columns.names[column] or pin_name(pin) for pin, column in enumerate(signals, 1)]),
        [columns.units[column] for column in signals],
        columns.stated_hz,
        columns.usual_hz,
        counter=next((values[column] for column in reversed(columns.of_kind(Kind.COUNTER))), None),
        times=[_times(layout, column, values[column]) for column in columns.of_kind(Kind.TIME)],
        joins=body.joins,
        room=body.room[: len(signals)] if signals == wanted.signals else None,
        rail_uv=columns.rail_uv,
        left_out=list_left_out(layout.names, signals, columns.kinds, otherwise="not named as an electrode"),
    )
    recording, timeline = make_recording(table, str(path), hints)
    events = [Event(timeline.onset_s(row), 0.0, label) for row, label in own_rows]
    for column in columns.of_kind(Kind.MARKER, Kind.LABEL):
        if column not in wanted.labels:
            values[column] = _as_labels(layout, column, values[column], column in wanted.numbers, body)
    for column in _choose_label_columns(layout, columns, values, body, hints):
        if layout.names[column : column + 3] == _OPENVIBE:
            events += _dated_events([values[c] for c in range(column, column + 3)], layout, body, timeline)
        else:
            events += _column_events(layout, columns.kinds[column], column, values, body, timeline)
    return annotate(recording, events)


def _wanted(layout: Layout, columns: Columns) -> Wanted:
    signals = columns.of_kind(Kind.ELECTRODE, Kind.UNKNOWN) or columns.of_kind(Kind.EYE_OR_HEART)
    if not signals:
        raise _no_signal(layout)
    clocks, labels = columns.of_kind(Kind.COUNTER, Kind.TIME), columns.of_kind(Kind.MARKER, Kind.LABEL)
    analogue = [column for column in columns.of_kind(Kind.MARKER) if _is_analogue(layout, column)]
    dates = [c + later for c in labels if layout.names[c : c + 3] == _OPENVIBE for later in (1, 2)]
    return Wanted(
        signals,
        numbers=[c for c in clocks if not layout.holds_times(c)] + analogue + _trial_columns(layout, labels),
        times=[column for column in clocks if layout.holds_times(column)],
        labels=[column for column in labels if column not in analogue] + dates,
        ragged=columns.is_board,
    )


def _is_analogue(layout: Layout, column: int) -> bool:
    """Whether a marker column is a measured voltage, whose noise would otherwise be a new code on most rows."""
    cells = np.array(layout.cells(column))
    return len(cells) > 50 and layout.holds_numbers(column) and bool(np.mean(cells[1:] != cells[:-1]) > 0.4)


def _trial_columns(layout: Layout, labels: Sequence[int]) -> list[int]:
    return [
        c
        for c, name in enumerate(layout.names)
        if _TRIAL.fullmatch(name) and c not in labels and layout.holds_numbers(c)
    ]


def _drop_row_of_zeros(body: Body, wanted: Wanted, columns: Columns) -> None:
    """Version 5 of the GUI can start with a row of zeros, its time included, that no board sent."""
    numbers = body.values[: len(wanted.columns) - len(wanted.labels), 0]
    if columns.is_board and columns.of_kind(Kind.TIME) and body.n_rows > 1 and not np.nan_to_num(numbers).any():
        body.room, body.n_rows, body.joins = body.room[:, 1:], body.n_rows - 1, [row - 1 for row in body.joins]


def _take_event_rows(body: Body, wanted: Wanted) -> list[tuple[int, str]]:
    """Takes out the rows that hold an event in place of a sample. Gives the row that follows each, and its label."""
    blank = np.flatnonzero(np.isnan(body.values[0]))
    blank = blank[np.isnan(body.values[: len(wanted.signals), blank]).all(axis=0)]
    labels, found = list(body.labels), []
    for codes in body.values[len(wanted.columns) - len(wanted.labels) :] if 0 < len(blank) < body.n_rows else ():
        # A column that labels samples too says only that these ones were lost.
        labelled = np.flatnonzero(np.isfinite(codes))
        if np.isin(labelled, blank).all():
            found += [(row, labels[int(codes[row])]) for row in labelled.tolist()]
    if not found:
        return []
    taken = np.unique([row for row, _ in found])
    body.room, body.n_rows = np.delete(body.values, taken, axis=1), body.n_rows - len(taken)
    body.joins = [row - int(np.searchsorted(taken, row)) for row in body.joins]
    return [(min(row - int(np.searchsorted(taken, row)), body.n_rows - 1), label) for row, label in found]


def _judge_signals(layout: Layout, columns: Columns, values: Values, read: Sequence[int], hints: Hints) -> list[int]:
    """The columns that are signals by their numbers too. The others' kinds are put right."""
    if columns.is_board:
        return list(read)
    for column in read:
        if columns.kinds[column] is Kind.UNKNOWN or layout.names[column].isdecimal():
            found = kind_by_contents(values[column])
            columns.kinds[column] = columns.kinds[column] if found is Kind.UNKNOWN else found
    signals = [column for column in read if columns.kinds[column] in SIGNALS]
    named, cure = columns.of_kind(Kind.ELECTRODE), "Put EEG before the name of a column that is"
    if len(named) > 1:
        if others := " or ".join(layout.names[c] for c in signals if c not in named and layout.names[c]):
            log.info("In %s, %s is not taken for EEG. %s.", layout.path, others, cure)
        return named
    if not signals:
        raise _no_signal(layout)
    kept = _without_status(signals, named, values)
    kept = kept[:-3] if _ends_with_accelerometer([values[column] for column in kept]) else kept
    for column in set(signals) - set(kept):
        columns.kinds[column] = Kind.OTHER
    signals = kept
    if signals != named:
        places = ", ".join(layout.names[column] or str(column + 1) for column in signals)
        hints.guess(f"The electrodes are the columns {places}, by their numbers", "Give --montage with _ for any other")
    return signals


def _without_status(signals: list[int], named: Sequence[int], values: Values) -> list[int]:
    """A status has few values, and stands before or after the electrodes. Among them it is a dead one."""
    levels = {c: np.unique(values[c][np.isfinite(values[c])][:_JUDGED_ROWS]) for c in signals}
    n_most = max(map(len, levels.values()))
    live = [column for column in signals if column in named or len(levels[column]) > _MOST_STATUS_LEVELS]
    if n_most < 4 * _MOST_STATUS_LEVELS:
        return signals

    def is_status(column: int) -> bool:
        between = range(column, live[0]) if column < live[0] else range(live[-1], column)
        # A dead electrode is zero, empty or at a rail, and stands with the others, within one board.
        is_dead = not levels[column].any() or np.abs(levels[column]).max() > _MOST_STATUS
        is_extra = len(live) in _BOARD_SIZES[1:] and len(signals) not in _BOARD_SIZES and not levels[column].any()
        return not live[0] <= column <= live[-1] and (is_extra or not (is_dead and set(between) <= set(signals)))

    return [column for column in signals if not is_status(column)]


def _ends_with_accelerometer(columns: Sequence[Array]) -> bool:
    """Whether the last three follow far larger ones and stay within a few g."""
    peaks = np.array([np.abs(np.nan_to_num(column[:_JUDGED_ROWS])).max() for column in columns])
    if len(peaks) < 4 or not peaks[-3:].max() <= MOST_G < peaks[:-3].max() / 3:
        return False
    # Three columns of zeros are dead channels, unless a whole board's channels come before them.
    return bool(peaks[-3:].any()) or len(peaks) - 3 in _BOARD_SIZES


def _no_signal(layout: Layout) -> VelleError:
    names = ", ".join(filter(None, layout.names)) or "only counters, times and markers"
    return VelleError(f"{layout.path} has no column of EEG. It has: {names}. Name the channels in its first line.")


def _times(layout: Layout, column: int, values: Array) -> Times:
    if layout.holds_times(column):
        steps_s = np.diff(values, prepend=values[:1])
        return Times(values + sum(turn_s * np.cumsum(np.abs(steps_s + turn_s) < 2) for turn_s in _TURNS_S), 1)
    words = f"{layout.names[column]} {layout.units[column]}"
    if re.search(r"(?<![a-z])ms\b|milli|(?-i:Ms)\b|timems", words, re.IGNORECASE):
        return Times(values, 1e3)
    return Times(values, 1 if re.search(r"(?<![^\W_])(s|secs?|seconds)\b", words, re.IGNORECASE) else None)


def _as_labels(layout: Layout, column: int, numbers: Array, is_analogue: bool, body: Body) -> Array:
    """Codes for a column of events that was read as numbers."""
    if is_analogue:
        numbers = find_pulses(numbers, f"{layout.names[column] or column + 1} in {layout.path}")
    distinct, places = np.unique(np.nan_to_num(numbers), return_inverse=True)
    return np.array([body.code(f"{number:.0f}") for number in distinct])[places]


def _choose_label_columns(layout: Layout, columns: Columns, values: Values, body: Body, hints: Hints) -> list[int]:
    """The best is one that changes, has a label's name, and holds words. Markers that it lacks are added to it."""
    marked = {
        column: np.isfinite(values[column]) & (values[column] != body.labels.get("0", -1))
        for column in columns.of_kind(Kind.MARKER, Kind.LABEL)
    }
    # What changes with most samples is a measurement or a remark, whatever it is called.
    usable = [c for c in marked if np.mean(np.abs(np.diff(values[c], prepend=values[c][0])) > 0) < 0.5]
    usable = [c for c in usable if marked[c].any() or 0 < np.isfinite(values[c]).mean() < 0.5]
    changing = [column for column in usable if np.any(values[column] != values[column][0])]
    named = [c for c in usable if columns.is_board or kind_of(layout.names[c]) in (Kind.MARKER, Kind.LABEL)]
    if not (changing or named):
        return []
    # In a board's file, what a person added comes last.
    order = -1 if columns.is_board else 1
    # Emotiv's hardware marker is always 1, which would pass for the value 1 of its other markers.
    hardware = [column for column in usable if "hardware" in layout.names[column].lower()]
    rank = {
        c: (c not in named, c in hardware, layout.holds_numbers(c), "value" not in layout.names[c].lower(), order * c)
        for c in usable
    }
    chosen = [min(changing or named, key=rank.__getitem__)]
    for other in changing:
        are_markers = columns.kinds[chosen[0]] is columns.kinds[other] is Kind.MARKER and other not in hardware
        if are_markers and other not in chosen and not any(np.any(marked[other] & marked[c]) for c in chosen):
            chosen.append(other)
    names = {column: layout.names[column] or str(column + 1) for column in usable}
    # A board's own marker follows its time, and is no guess.
    is_own = columns.is_board and columns.kinds[chosen[0] - 1] is Kind.TIME
    if left := " or ".join(names[column] for column in changing if column not in chosen):
        log.warning(
            "The events of %s are from its column %s. For %s, give --label-column.", layout.path, names[chosen[0]], left
        )
    elif not hints.label_column and kind_of(names[chosen[0]]) not in (Kind.MARKER, Kind.LABEL) and not is_own:
        hints.guess(f"The events are in the column {names[chosen[0]]}", "Give --label-column")
    return chosen


def _column_events(
    layout: Layout, kind: Kind, column: int, values: Values, body: Body, timeline: Timeline
) -> Iterator[Event]:
    codes, labels = values[column], list(body.labels)
    if "0" in body.labels:
        # Beside lasting classes 0 is a class too, and among empty cells a marker. Between pulses it is the lack of one.
        is_class = kind is Kind.LABEL and np.mean(codes != body.labels["0"]) > _LEAST_CLASS_SHARE
        labels[body.labels["0"]] = "0" if is_class or np.mean(np.isnan(codes)) > 0.5 else ""
    # A join, or a new trial's number, begins a new event even if the label stays.
    starts = [
        np.flatnonzero(np.abs(np.diff(values[c])) > 0) + 1 for c in _trial_columns(layout, [column]) if c in values
    ]
    splits = timeline.places[np.hstack([timeline.joins, *starts]).astype(int)].tolist()
    for event in coded_events(timeline.hold(codes), timeline.rate_hz, lambda code: labels[int(code)], splits):
        is_joined = re.fullmatch(r"\d+(:\d+)+", event.label) and (kind is Kind.MARKER or not is_time(event.label))
        yield from (replace(event, label=label) for label in (event.label.split(":") if is_joined else [event.label]))


def _dated_events(codes: Sequence[Array], layout: Layout, body: Body, timeline: Timeline) -> Iterator[Event]:
    """OpenViBE lists a row's events with colons between them, and each one's own time and duration likewise."""
    labels = list(body.labels)
    for row in np.flatnonzero(np.isfinite(codes[0])).tolist():
        names, dates, durations = (labels[int(c[row])].split(":") if np.isfinite(c[row]) else [] for c in codes)
        for at, name in enumerate(names):
            date_s, duration_s = (
                number_or_nan("".join(cells[at : at + 1]), layout.decimal) for cells in (dates, durations)
            )
            dated = timeline.clock.row_at(date_s) if timeline.clock else None
            yield Event(
                timeline.onset_s(row if dated is None else dated), duration_s if 0 < duration_s < np.inf else 0.0, name
            )
