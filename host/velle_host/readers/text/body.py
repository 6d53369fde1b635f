"""The columns to read from a text file, and their values so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from velle_host.readers.text.cells import label_text
from velle_shared.stage import Array


@dataclass(frozen=True)
class Wanted:
    """The columns to read."""

    signals: Sequence[int]
    numbers: Sequence[int] = ()
    times: Sequence[int] = ()
    labels: Sequence[int] = ()
    ragged: bool = False
    """Whether rows may differ in length after the signals."""

    @property
    def columns(self) -> list[int]:
        return [*self.signals, *self.numbers, *self.times, *self.labels]


@dataclass(eq=False)
class Body:
    room: Array
    n_rows: int = 0
    labels: dict[str, int] = field(default_factory=dict)
    joins: list[int] = field(default_factory=list)
    """The rows before which the header comes again."""
    damage: list[str] = field(default_factory=list)

    @property
    def values(self) -> Array:
        """`(columns, rows)`, in the order of `Wanted.columns`. A label is its index in `labels`."""
        return self.room[:, : self.n_rows]

    def append(self, part: Sequence[Array]) -> None:
        end = self.n_rows + len(part[0])
        if end > self.room.shape[1]:
            values, self.room = self.values, np.empty((len(part), end * 3 // 2))
            self.values[:] = values
        for row, more in zip(self.room, part, strict=True):
            row[self.n_rows : end] = more
        self.n_rows = end

    def code(self, cell: str) -> float:
        label = label_text(cell)
        return self.labels.setdefault(label, len(self.labels)) if label else math.nan
