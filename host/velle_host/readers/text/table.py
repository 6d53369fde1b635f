"""A plain table with a column for each channel, with or without a header."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from velle_host.readers.clock import Clock, is_unix_time, make_clock
from velle_host.readers.hints import Hints
from velle_host.readers.text.body import Wanted
from velle_host.readers.text.columns import Columns
from velle_host.readers.text.contents import ends_with_accelerometer, kind_by_contents
from velle_host.readers.text.labels import choose_labels, find_label_column
from velle_host.readers.text.layout import Layout
from velle_host.readers.text.rows import read_body
from velle_host.readers.text.time_of_day import unwrap
from velle_shared.electrodes import pin_name, standard_names
from velle_shared.errors import VelleError
from velle_shared.reading.channel_kinds import Kind, kind_of
from velle_shared.reading.units import parse_unit
from velle_shared.stage import Array

log = logging.getLogger(__name__)

_RATE = r"sampl\w*[ _]?(?:rate|freq[a-z]*)|\bs?(?:freq|rate)\b|\bfs\b"
_UNIT_AT_END = re.compile(r"(.+?)(?:[ _/,]+(?:in )?|\s*[(\[])([^\s_(\[/]+?)[)\]]?")
_TRIAL = re.compile(r"trial[ _]?(n|no|nr|num|number|id|idx|index)?", re.IGNORECASE)
_AXES = {"x", "y", "z"}
_SIGNALS = (Kind.ELECTRODE, Kind.UNKNOWN, Kind.EYE_OR_HEART)


def read_columns(layout: Layout, hints: Hints) -> Columns:
    names, units = zip(*map(_name_and_unit, layout.names, layout.units), strict=True)
    kinds = [_first_guess(layout, column, name) for column, name in enumerate(names)]
    chosen = find_label_column(layout, hints)
    if chosen is not None:
        kinds = [Kind.OTHER if kind in (Kind.MARKER, Kind.LABEL) else kind for kind in kinds]
        kinds[chosen] = Kind.MARKER if kind_of(names[chosen]) is Kind.MARKER else Kind.LABEL
    trials = [c for c, name in enumerate(names) if _TRIAL.fullmatch(name) and c != chosen and layout.holds_numbers(c)]
    wanted = Wanted(
        _choose_signals(layout, kinds),
        numbers=[c for c in _of_kind(kinds, Kind.TIME, Kind.COUNTER) if not layout.holds_times(c)] + trials,
        times=[c for c in _of_kind(kinds, Kind.TIME, Kind.COUNTER) if layout.holds_times(c)],
        labels=_of_kind(kinds, Kind.MARKER, Kind.LABEL),
    )
    body = read_body(layout, wanted)
    values = dict(zip(wanted.columns, body.values, strict=True))
    signals = _judge_signals(wanted.signals, values, kinds, layout)
    for column in wanted.times:
        values[column] = unwrap(values[column])
    candidates = {column: (kinds[column], values[column]) for column in _of_kind(kinds, Kind.MARKER, Kind.LABEL)}
    codes, labels = choose_labels(layout, candidates, list(body.labels), wanted.labels)
    stated_unit = re.search(r"\bunits?\W{1,4}([^\s,;|]+)", layout.preamble, re.IGNORECASE)
    return Columns(
        body.values[: len(signals)] if signals == wanted.signals else np.array([values[c] for c in signals]),
        standard_names([names[column] or pin_name(pin) for pin, column in enumerate(signals, 1)]),
        [units[column] or (parse_unit(stated_unit[1]) if stated_unit else None) for column in signals],
        _stated_rate_hz(layout),
        counter=next((values[column] for column in reversed(_of_kind(kinds, Kind.COUNTER))), None),
        clock=_choose_clock(layout, _of_kind(kinds, Kind.TIME), values),
        codes=codes,
        labels=labels,
        joins=body.joins,
        trial_starts=[row + 1 for c in trials for row in np.flatnonzero(np.abs(np.diff(values[c])) > 0).tolist()],
    )


def _name_and_unit(name: str, unit: str) -> tuple[str, str | None]:
    """Parts `C3 (uV)`, `C3_mV` and `C3 [V]`."""
    parts = _UNIT_AT_END.fullmatch(name[:200])
    return (parts[1].strip(), parse_unit(parts[2])) if parts and parse_unit(parts[2]) else (name, parse_unit(unit))


def _of_kind(kinds: Sequence[Kind], *wanted: Kind) -> list[int]:
    return [column for column, kind in enumerate(kinds) if kind in wanted]


def _first_guess(layout: Layout, column: int, name: str) -> Kind:
    """By the name, and by whether the first rows hold numbers, times or text."""
    kind = kind_of(name)
    if name.lower() in _AXES <= {other.lower() for other in layout.names}:
        return Kind.OTHER
    if kind not in _SIGNALS:
        return kind
    if not layout.cells(column):
        return kind if kind is Kind.ELECTRODE else Kind.LABEL
    if layout.holds_times(column) or (kind is Kind.UNKNOWN and is_unix_time(layout.usual_number(column))):
        return Kind.TIME
    # Numbers that are spelled oddly are still no labels, and must be refused as numbers.
    has_decimals = np.mean([bool(re.search(r"\d[.,]\d", cell)) for cell in layout.cells(column)]) > 0.5
    return kind if has_decimals or layout.holds_numbers(column) or kind is Kind.ELECTRODE else Kind.LABEL


def _choose_signals(layout: Layout, kinds: Sequence[Kind]) -> list[int]:
    signals = _of_kind(kinds, Kind.ELECTRODE, Kind.UNKNOWN) or _of_kind(kinds, Kind.EYE_OR_HEART)
    if not signals:
        raise _no_signal(layout)
    return signals


def _judge_signals(columns: Sequence[int], values: dict[int, Array], kinds: list[Kind], layout: Layout) -> list[int]:
    """Those that are signals by their numbers too. The others' `kinds` are put right."""
    for column in columns:
        if kinds[column] is Kind.UNKNOWN or layout.names[column].isdecimal():
            found = kind_by_contents(values[column])
            kinds[column] = kinds[column] if found is Kind.UNKNOWN else found
    signals = [column for column in columns if kinds[column] in _SIGNALS]
    named = _of_kind(kinds, Kind.ELECTRODE)
    if len(named) > 1:
        if others := [layout.names[column] for column in signals if column not in named and layout.names[column]]:
            log.info(
                "In %s, %s is not taken for EEG. Put EEG before the name of a column that is.",
                layout.path,
                " or ".join(others),
            )
        return named
    if not signals:
        raise _no_signal(layout)
    return signals[:-3] if ends_with_accelerometer([values[column] for column in signals]) else signals


def _no_signal(layout: Layout) -> VelleError:
    names = ", ".join(filter(None, layout.names)) or "only counters, times and markers"
    return VelleError(f"{layout.path} has no column of EEG. It has: {names}. Name the channels in its first line.")


def _stated_rate_hz(layout: Layout) -> float | None:
    for column, name in enumerate(layout.names):
        if re.match(_RATE, name, re.IGNORECASE):
            return layout.usual_number(column)
    return layout.stated(_RATE)


def _choose_clock(layout: Layout, columns: Sequence[int], values: dict[int, Array]) -> Clock | None:
    clocks = []
    for column in columns:
        # Steps of 1 are 1000 Hz only if they are said to be milliseconds.
        is_ms = re.search(r"ms\b|milli", f"{layout.names[column]} {layout.units[column]}", re.IGNORECASE)
        counts_rows = np.all(np.diff(values[column][:100]) == 1) and not is_unix_time(values[column][0])
        if (is_ms or not counts_rows) and (clock := make_clock(values[column])):
            clocks.append(clock)
    return max(clocks, key=lambda clock: clock.exact, default=None)
