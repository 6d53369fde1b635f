"""Tells from its header and first rows what each column of a text file holds.

There are three kinds of file: the OpenBCI GUI's, BrainFlow's, and a plain table.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from velle_device.sources import channels as amplifiers
from velle_device.sources.channels import Kind, kind_by_contents, kind_of, kinds_of, parse_unit
from velle_host.readers.clock import is_unix_time
from velle_host.readers.hints import Hints
from velle_host.readers.text import sd_card
from velle_host.readers.text.layout import Layout
from velle_shared.core.electrodes import is_site
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array
from velle_shared.quality.watch import RAIL_UV

SIGNALS = (Kind.ELECTRODE, Kind.UNKNOWN, Kind.EYE_OR_HEART)


@dataclass
class Columns:
    """The kind, name and unit of each column, and what the layout says of the amplifier."""

    kinds: list[Kind]
    names: Sequence[str]
    units: Sequence[str | None]
    stated_hz: float | None = None
    usual_hz: Sequence[float] = ()
    """The rates that the board can have, the usual one first."""
    rail_uv: float = RAIL_UV
    is_board: bool = False
    """Whether a board's program fixed the order. The numbers can then change nothing in it."""

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]


def find_columns(layout: Layout, hints: Hints) -> Columns:
    columns = _gui(layout) or _brainflow(layout, hints) or _plain_table(layout, hints)
    chosen = _chosen_column(layout, hints)
    if chosen is not None:
        is_marker = Kind.MARKER in (columns.kinds[chosen], kind_of(layout.names[chosen]))
        columns.kinds = [Kind.OTHER if kind in (Kind.MARKER, Kind.LABEL) else kind for kind in columns.kinds]
        columns.kinds[chosen] = Kind.MARKER if is_marker else Kind.LABEL
    return columns


def _chosen_column(layout: Layout, hints: Hints) -> int | None:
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


def _board_columns(layout: Layout, electrodes: range, others: dict[int, Kind]) -> Columns:
    kinds = [Kind.ELECTRODE if c in electrodes else others.get(c, Kind.OTHER) for c in range(len(layout.names))]
    return Columns(kinds, [name if is_site(name) else "" for name in layout.names], ["uV"] * len(kinds), is_board=True)


_GANGLION_HZ = (200, 1600)


def _gui(layout: Layout) -> Columns | None:
    """Every version writes a counter and then microvolts. After them come:

    - up to 2: up to three auxiliary numbers, and later the time of day;
    - 3 and 4: the accelerometer or the board's pins, the time of day, and later Unix milliseconds;
    - 5 and 6: the rest of BrainFlow's columns, which end with Unix seconds and the marker, and then the date and time.

    An SD card's file that the GUI has converted starts with `%OBCI`, and may state no rate.
    """
    if not _is_gui(layout):
        return None
    stated_hz = layout.stated(r"Sample Rate")
    n_channels = _count_channels(layout, stated_hz)
    later = range(n_channels + 1, layout.width)
    unix = [c for c in later if layout.names[c].lower() == "timestamp" or is_unix_time(layout.usual_number(c))]
    times = unix[-1:] or [column for column in later if layout.holds_times(column)][:1]
    markers = [column for column in later if kind_of(layout.names[column]) is Kind.MARKER]
    if not markers and unix and unix[-1] + 1 < layout.width and layout.holds_numbers(unix[-1] + 1):
        # Version 5 calls this column "Other". A date that a spreadsheet turned into a number is no marker.
        markers = [] if "time" in layout.names[unix[-1] + 1].lower() else [unix[-1] + 1]
    others = {0: Kind.COUNTER, **dict.fromkeys(times, Kind.TIME), **dict.fromkeys(markers, Kind.MARKER)}
    columns = _board_columns(layout, range(1, n_channels + 1), others)
    columns.stated_hz, columns.usual_hz = stated_hz, sd_card.RATES_HZ[:1] if "%OBCI" in layout.preamble else ()
    return columns


def _is_gui(layout: Layout) -> bool:
    """A file that was edited down to other columns is read as a plain table."""
    if not any(layout.names):
        return bool(re.search(r"OpenBCI Raw E[EX]G|OBCI (Data Log|SD Convert)", layout.preamble))
    is_labelled = any(kind_of(name) is Kind.LABEL for name in layout.names)
    is_whole = 0 < _n_named(layout) == sum(kind_of(name) is Kind.ELECTRODE for name in layout.names)
    return kind_of(layout.names[0]) is Kind.COUNTER and is_whole and not is_labelled


def _count_channels(layout: Layout, rate_hz: float | None) -> int:
    stated = int(layout.stated("Number of channels") or 0)
    if named := _n_named(layout):
        stated = min(stated or named, named)

    def is_channel(column: int) -> bool:
        return (
            layout.holds_numbers(column) or layout.holds_nan(column) or (column <= stated and not layout.cells(column))
        )

    n_numbers = len(list(takewhile(is_channel, range(1, layout.width))))
    if stated > n_numbers or not n_numbers:
        raise VelleError(
            f"{layout.path} should have {stated or 'some'} channels, and its rows have {n_numbers} numbers."
        )
    boards = (4,) if rate_hz in _GANGLION_HZ and n_numbers < 11 else (16, 8, 4)
    return stated or next((size for size in boards if size <= n_numbers), n_numbers)


def _n_named(layout: Layout) -> int:
    """How many of the columns after the counter are `EXG Channel 0`, `EXG Channel 1` and so on."""
    in_order = (name.lower() == f"exg channel {pin}" for pin, name in enumerate(layout.names[1:]))
    return sum(takewhile(bool, in_order))


@dataclass(frozen=True)
class _Board:
    """The columns that BrainFlow writes for one board."""

    name: str
    n_electrodes: int
    rates_hz: Sequence[int]
    first: int = 1
    """The first electrode's column, counted from the counter's."""
    rail_uv: float = math.inf


_WIFI_HZ = (500, 1000, 2000, 4000, 8000, 16000)
_CYTON, _DAISY, _GANGLION, _WIFI_GANGLION = 22, 30, 13, 23
# By how far the time's column is from the counter's, from `BoardShim.get_board_descr` in BrainFlow 5.24.
_BOARDS = {
    _CYTON: _Board("Cyton", 8, (250, *_WIFI_HZ), rail_uv=RAIL_UV),
    _DAISY: _Board("Daisy or synthetic board", 16, (125, 250, *_WIFI_HZ), rail_uv=RAIL_UV),
    _GANGLION: _Board("Ganglion", 4, (200,)),
    _WIFI_GANGLION: _Board("Ganglion with WiFi", 4, (1600, 200, 400, 800, 3200)),
    2: _Board("Unicorn", 8, (250,), -amplifiers.UNICORN_COUNTER, amplifiers.UNICORN_RAIL_UV),
    5: _Board("Muse 2016 or Enophone", 4, (256, 250)),
    6: _Board("Muse or Explore", 4, (256, 250)),
    9: _Board("PiEEG", 8, (250, 500)),
    10: _Board("Crown, Notion or Explore", 8, (256, 250)),
    11: _Board("Knight or BioListener", 8, (125, 500)),
    33: _Board("FreeEEG32", 32, (512,)),
    34: _Board("Explore", 32, (250,)),
}


def _brainflow(layout: Layout, hints: Hints) -> Columns | None:
    """It has no header, and people add columns on both sides. So the board is known by its counter and its clock."""
    found = (_find_board(layout, time) for time in _clocks(layout))
    counter, time = next(filter(None, found), (0, 0))
    if not time:
        return None
    board = _BOARDS[time - counter]
    hints.guess(f"BrainFlow's columns for a {board.name}, by the counter and the clock", "Name them in a first line")
    electrodes = range(counter + board.first, counter + board.first + board.n_electrodes)
    outside = (*range(min(counter, electrodes[0])), *range(time + 1, layout.width))
    others = {column: Kind.LABEL for column in outside if column == time + 1 or _may_be_labels(layout, column)}
    if layout.holds_times(time + 1):
        del others[time + 1]
    columns = _board_columns(layout, electrodes, {**others, counter: Kind.COUNTER, time: Kind.TIME})
    # A Daisy's counter steps by 2, and the synthetic board's by 1.
    is_synthetic = time - counter == _DAISY and np.any(np.diff(layout.numbers[counter, :2]) == 1)
    columns.usual_hz, columns.rail_uv = board.rates_hz[int(is_synthetic) :], board.rail_uv
    return columns


def _clocks(layout: Layout) -> list[int]:
    """Unix time or dates. Failing those, seconds from the start, which a drifting sensor can resemble."""
    columns = range(layout.width)
    dated = [column for column in columns if is_unix_time(layout.usual_number(column)) or layout.holds_times(column)]
    return dated or [column for column in reversed(columns) if kind_by_contents(layout.numbers[column]) is Kind.TIME]


def _find_board(layout: Layout, time: int) -> tuple[int, int] | None:
    """The columns of the counter and the time. An index counts too, but stands before the board's own counter."""
    last = max((column for column in range(time) if _counts(layout.numbers[column])), default=-1)
    # Some drivers leave the counter at zero.
    for counter in (last, last + 1):
        board = _BOARDS.get(time - counter)
        if not board or min(counter, counter + board.first) < 0 or np.mean(layout.numbers[counter] % 1 == 0) <= 0.5:
            continue
        spare = range(counter + board.first + board.n_electrodes, time)
        if time - counter in (_CYTON, _DAISY, _GANGLION, _WIFI_GANGLION) and _are_openbci_extras(layout, spare):
            is_known = all(_is_nameless(layout.names[column]) for column in spare)
        else:
            is_known = time - counter not in (_CYTON, _GANGLION, _WIFI_GANGLION) and layout.holds_numbers(time + 1)
            is_known &= _is_nameless(layout.names[counter]) and _is_nameless(layout.names[time])
        if is_known:
            return counter, time
    return None


def _are_openbci_extras(layout: Layout, spare: range) -> bool:
    """An accelerometer, and then columns of which some are unused, unlike a table with that many electrodes."""
    numbers = layout.numbers[spare.start : spare.stop]
    is_accelerometer = np.mean(np.abs(numbers[:3]) > amplifiers.MOST_G) < 0.1
    has_unused = np.any(np.mean(np.diff(numbers[3:], prepend=numbers[3:, :1]) != 0, axis=1) < 0.1)
    return bool(is_accelerometer and has_unused) and not any(map(layout.holds_times, spare))


def _counts(values: Array) -> bool:
    """Whether they go up in small whole steps, though packets are lost, or a dozen samples share one."""
    steps = np.diff(values[np.isfinite(values)])
    moves = steps[steps != 0]
    return len(moves) > len(steps) / 16 and bool(np.mean((moves > 0) & (moves <= 32) & (moves % 1 == 0)) > 0.75)


def _is_nameless(name: str) -> bool:
    """No name, or one such as pandas' `7`, R's `V8` and a spreadsheet's `Column8`."""
    return not name or (
        bool(re.fullmatch(r"[^\W\d]*[ :]*\d+", name)) and kind_of(name) in SIGNALS and not is_site(name)
    )


def _may_be_labels(layout: Layout, column: int) -> bool:
    if kind_of(layout.names[column]) not in (*SIGNALS, Kind.MARKER, Kind.LABEL) or layout.holds_times(column):
        return False
    return len(set(layout.cells(column))) <= max(len(layout.rows) / 4, 1)


_RATE = r"sampl\w*[ _]?(?:rate|freq[a-z]*)|\bs?(?:freq|rate)\b|\bfs\b"
_UNIT_AT_END = re.compile(r"(.+?)(?:[ _/,]+(?:in )?|\s*[(\[])([^\s_(\[/]+?)[)\]]?")
_AXES = {"x", "y", "z"}


def _plain_table(layout: Layout, hints: Hints) -> Columns:
    """A column for each channel, with or without a header."""
    names, units = zip(*map(_name_and_unit, layout.names, layout.units), strict=True)
    stated = re.search(r"\bunits?\W{1,4}([^\s,;|]+)", layout.preamble, re.IGNORECASE)
    columns = Columns(
        [_first_guess(layout, column, names[column], kind) for column, kind in enumerate(kinds_of(names))],
        names,
        [unit or (parse_unit(stated[1]) if stated else None) for unit in units],
        _stated_rate_hz(layout),
    )
    first = amplifiers.find_unicorn(layout.numbers)
    if first is not None:
        hints.guess("A Unicorn's columns, by its battery and counter", "Save its EEG columns alone")
        n_sensors = amplifiers.UNICORN_COUNTER - amplifiers.UNICORN_ELECTRODES
        own = [*[Kind.ELECTRODE] * amplifiers.UNICORN_ELECTRODES, *[Kind.OTHER] * n_sensors, Kind.COUNTER]
        columns.kinds = [Kind.UNKNOWN if kind is Kind.ELECTRODE else kind for kind in columns.kinds]
        columns.kinds[first : first + len(own)] = own
        # Its validation flag is 1 on every good sample, and no label.
        if columns.kinds[first + len(own) :][:1] == [Kind.UNKNOWN] and layout.usual_number(first + len(own)) == 1:
            columns.kinds[first + len(own)] = Kind.OTHER
        columns.usual_hz, columns.rail_uv = (amplifiers.UNICORN_RATE_HZ,), amplifiers.UNICORN_RAIL_UV
    return columns


def _name_and_unit(name: str, unit: str) -> tuple[str, str | None]:
    """Parts `C3 (uV)`, `C3_mV` and `C3 [V]`."""
    parts = _UNIT_AT_END.fullmatch(name[:200])
    return (parts[1].strip(), parse_unit(parts[2])) if parts and parse_unit(parts[2]) else (name, parse_unit(unit))


def _first_guess(layout: Layout, column: int, name: str, kind: Kind) -> Kind:
    """By the name's kind, and by whether the first rows hold numbers, times or text."""
    if kind is Kind.OTHER and kind_of(name) is Kind.UNKNOWN and not layout.holds_numbers(column):
        # Emotiv's own columns are all numbers, so a person added this one.
        return Kind.LABEL
    if name.lower() in _AXES <= {other.lower() for other in layout.names}:
        return Kind.OTHER
    if kind not in SIGNALS:
        return kind
    if not layout.cells(column):
        # A dead channel keeps its place, so that the later pins keep their numbers.
        is_dead = not name and layout.holds_nan(column) and layout.holds_numbers(column + 1)
        return kind if kind is Kind.ELECTRODE or is_dead else Kind.LABEL
    if layout.holds_times(column) or (kind is Kind.UNKNOWN and is_unix_time(layout.usual_number(column))):
        return Kind.TIME
    # Numbers that are spelled oddly are still no labels, and must be refused as numbers.
    has_decimals = np.mean([bool(re.search(r"\d[.,]\d", cell)) for cell in layout.cells(column)]) > 0.5
    return kind if has_decimals or layout.holds_numbers(column) or kind is Kind.ELECTRODE else Kind.LABEL


def _stated_rate_hz(layout: Layout) -> float | None:
    for column, name in enumerate(layout.names):
        if re.match(_RATE, name, re.IGNORECASE) and "qua" not in name.lower():
            return layout.usual_number(column)
        if openvibe := re.fullmatch(r"Time:(\d{1,6})Hz", name):
            return float(openvibe[1])
    # Emotiv writes `sampling rate:eeg_128;mot_32`, and in its older files `sampling:128`.
    return layout.stated(r"sampling rate:[\w.;]*?eeg") or layout.stated(rf"{_RATE}|\bsampling(?= ?[:=])")
