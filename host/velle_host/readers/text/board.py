"""Reads a file whose columns are in a known order: the OpenBCI GUI's or BrainFlow's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from velle_host.readers.clock import make_clock
from velle_host.readers.text.body import Wanted
from velle_host.readers.text.columns import Columns
from velle_host.readers.text.labels import without_zero
from velle_host.readers.text.layout import Layout
from velle_host.readers.text.rows import read_body
from velle_host.readers.text.time_of_day import unwrap
from velle_shared.electrodes import pin_name


@dataclass(frozen=True)
class BoardOrder:
    electrodes: Sequence[int]
    counter: int
    time: int | None
    marker: int | None


def read_board(layout: Layout, order: BoardOrder, rate_hz: float | None) -> Columns:
    time = [] if order.time is None else [order.time]
    is_text = bool(time) and layout.holds_times(time[0])
    used = (*order.electrodes, order.counter, order.time)
    wanted = Wanted(
        order.electrodes,
        numbers=[order.counter, *([] if is_text else time)],
        times=time if is_text else [],
        labels=[] if order.marker is None or order.marker in used else [order.marker],
        ragged=True,
    )
    body = read_body(layout, wanted)
    n_channels = len(order.electrodes)
    # Version 5 of the GUI can start with a row of zeros, its time included, that no board sent.
    first = int(bool(time) and body.values.shape[1] > 1 and not np.nan_to_num(body.values[: n_channels + 2, 0]).any())
    values = body.values[:, first:]
    return Columns(
        values[:n_channels],
        tuple(pin_name(pin + 1) for pin in range(n_channels)),
        ["uV"] * n_channels,
        rate_hz,
        counter=values[n_channels],
        clock=make_clock(unwrap(values[n_channels + 1]) if is_text else values[n_channels + 1]) if time else None,
        codes=values[-1] if wanted.labels else None,
        labels=without_zero(list(body.labels)),
        room=body.room[:n_channels, first:],
        joins=[row - first for row in body.joins],
    )
