"""The text files of the OpenBCI GUI.

Every version writes a counter and then microvolts. After them come:

- up to 2: up to three auxiliary numbers, and later the time of day;
- 3 and 4: the accelerometer or the board's pins, the time of day, and later Unix milliseconds;
- 5 and 6: the rest of BrainFlow's columns, which end with Unix seconds and the marker, and then the date and time.

An SD card's file that the GUI has converted starts with `%OBCI`, and may state no rate.
"""

import re
from itertools import takewhile

from velle_host.readers.clock import is_unix_time
from velle_host.readers.hints import Hints
from velle_host.readers.text import sd_card
from velle_host.readers.text.board import BoardOrder, read_board
from velle_host.readers.text.columns import Columns
from velle_host.readers.text.labels import find_label_column
from velle_host.readers.text.layout import Layout
from velle_shared.errors import VelleError
from velle_shared.reading.channel_kinds import Kind, kind_of

_GANGLION_HZ = (200, 1600)


def recognises(layout: Layout) -> bool:
    """A file that was edited down to other columns is read as a plain table."""
    if not any(layout.names):
        return bool(re.search(r"OpenBCI Raw E[EX]G|OBCI (Data Log|SD Convert)", layout.preamble))
    is_labelled = any(kind_of(name) is Kind.LABEL for name in layout.names)
    is_whole = 0 < _n_named(layout) == sum(kind_of(name) is Kind.ELECTRODE for name in layout.names)
    return kind_of(layout.names[0]) is Kind.COUNTER and is_whole and not is_labelled


def read_columns(layout: Layout, hints: Hints) -> Columns:
    rate_hz = layout.stated(r"Sample Rate")
    if "%OBCI" in layout.preamble:
        rate_hz = rate_hz or hints.rate_hz or sd_card.RATES_HZ[0]
    n_channels = _count_channels(layout, rate_hz)
    later = range(n_channels + 1, layout.width)
    unix = [c for c in later if layout.names[c].lower() == "timestamp" or is_unix_time(layout.usual_number(c))]
    times = unix[-1:] or [column for column in later if layout.holds_times(column)]
    marker = find_label_column(layout, hints)
    if marker is None:
        marker = max((c for c, name in enumerate(layout.names) if kind_of(name) is Kind.MARKER), default=None)
    if marker is None and unix and unix[-1] + 1 < layout.width and layout.holds_numbers(unix[-1] + 1):
        # Version 5 calls this column "Other". A date that a spreadsheet turned into a number is no marker.
        marker = None if "time" in layout.names[unix[-1] + 1].lower() else unix[-1] + 1
    return read_board(layout, BoardOrder(range(1, n_channels + 1), 0, next(iter(times), None), marker), rate_hz)


def _count_channels(layout: Layout, rate_hz: float | None) -> int:
    n_numbers = len(list(takewhile(layout.holds_numbers, range(1, layout.width))))
    stated = int(layout.stated("Number of channels") or 0)
    if named := _n_named(layout):
        stated = min(stated or named, named)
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
