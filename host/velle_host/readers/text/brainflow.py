"""BrainFlow's CSV, which has no header. The board is known by the column that holds Unix time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from velle_host.readers.clock import is_unix_time
from velle_host.readers.hints import Hints
from velle_host.readers.text.board import BoardOrder, read_board
from velle_host.readers.text.cells import label_text
from velle_host.readers.text.columns import Columns
from velle_host.readers.text.labels import find_label_column
from velle_host.readers.text.layout import Layout


@dataclass(frozen=True)
class _Board:
    electrodes: Sequence[int]
    rates_hz: Sequence[int]
    """The usual one first."""
    counter: int = 0


_WIFI_HZ = (500, 1000, 2000, 4000, 8000, 16000)
# By the time's column, from `BoardShim.get_board_descr` in BrainFlow 5.24.
_BOARDS = {
    22: _Board(range(1, 9), (250, *_WIFI_HZ)),  # Cyton
    30: _Board(range(1, 17), (125, 250, *_WIFI_HZ)),  # Daisy, synthetic
    13: _Board(range(1, 5), (200,)),  # Ganglion
    23: _Board(range(1, 5), (1600, 200, 400, 800, 3200)),  # Ganglion with the WiFi shield
    17: _Board(range(8), (250,), counter=15),  # Unicorn
    6: _Board(range(1, 5), (256, 250)),  # Muse 2 and S, Explore 4
    5: _Board(range(1, 5), (256, 250)),  # Muse 2016, Enophone
    9: _Board(range(1, 9), (250, 500)),  # PiEEG
    10: _Board(range(1, 9), (256, 250)),  # Crown, Notion, Explore 8
    11: _Board(range(1, 9), (125, 500)),  # Knight, BioListener
    33: _Board(range(1, 33), (512,)),  # FreeEEG32
}
# Only for these is the layout so particular that it is known without its marker, or with a date after it.
_OPENBCI = (22, 30, 13)


def recognises(layout: Layout) -> bool:
    return _find_time(layout) is not None


def read_columns(layout: Layout, hints: Hints) -> Columns:
    time = _find_time(layout)
    assert time is not None
    shift = _shift(layout)
    board = _BOARDS[time - shift]
    marker = find_label_column(layout, hints)
    if marker is None and time + 1 < layout.width and layout.holds_numbers(time + 1):
        marker = time + 1
    order = BoardOrder([column + shift for column in board.electrodes], board.counter + shift, time, marker)
    columns = read_board(layout, order, None)
    if hints.rate_hz:
        return columns
    if columns.clock and len(columns.clock.times_s) > board.rates_hz[0]:
        measured_hz = columns.clock.rate_hz
        rate_hz = min(board.rates_hz, key=lambda rate_hz: abs(math.log(rate_hz / measured_hz)))
        # Far from all of them, it is another board, and the times must speak for themselves.
        return replace(columns, rate_hz=float(rate_hz)) if 0.7 < measured_hz / rate_hz < 1.05 else columns
    # Only a Daisy's counter steps by 2.
    is_synthetic = time - shift == 30 and columns.counter is not None and bool((columns.counter[:2] % 2).std())
    return replace(columns, rate_hz=float(board.rates_hz[is_synthetic]))


def _shift(layout: Layout) -> int:
    """1 where pandas put its index first."""
    return int(layout.names[0] == "index")


def _find_time(layout: Layout) -> int | None:
    shift = _shift(layout)
    if any(layout.names[shift:]):
        return None
    n_numbers = next((c for c in range(layout.width) if not layout.holds_numbers(c)), layout.width) - shift
    for time in (n_numbers - 2, n_numbers - 1):
        if time in _BOARDS and (time in _OPENBCI or time == n_numbers - 2):
            counts = layout.cells(_BOARDS[time].counter + shift)
            is_counted = sum(label_text(cell).isdecimal() for cell in counts) > len(counts) / 2
            if is_counted and is_unix_time(layout.usual_number(time + shift)):
                return time + shift
    return None
