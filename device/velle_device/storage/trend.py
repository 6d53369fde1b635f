"""`trend.json`: one small entry a day for each route. It holds counts and levels, and no word of the wearer's."""

from datetime import date
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from velle_device.storage.home import TREND_FILE, read_if_there, remember

FORMAT_VERSION = 1
MOST_ENTRIES = 600
LEVELS = (0.5, 0.55, 0.6, 0.65, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5)
"""Shares of a switch's own threshold."""
# Only the newest entries set a threshold, so the others do without their counts by level.
_DETAILED_ENTRIES = 30
_MOST_BYTES = 500_000

_Amount = Annotated[float, Meta(ge=0, le=1e6)]
_Count = Annotated[int, Meta(ge=0, le=10**9)]
_Decibels = Annotated[float, Meta(ge=-200, le=200)]


class Day(Struct, omit_defaults=True):
    """One route with one model, for one day."""

    date: date
    route: str
    model: int
    minutes: _Amount = 0.0
    """For which it was heard."""
    idle_minutes: _Amount = 0.0
    """Those in which nothing was being chosen."""
    faulty_minutes: _Amount = 0.0
    """Those in which one of its electrodes had a fault."""
    presses: _Count = 0
    """That were part of a choice which the wearer confirmed. By turns: the choices."""
    misses: _Count = 0
    """Tries among those that fell short of the threshold. By turns: the choices that came to nothing."""
    undos: _Count = 0
    strength_db: _Decibels | None = None
    """The mean of the presses and misses, over the background. By turns: the evidence that a turn gave."""
    background_db: _Decibels | None = None
    """Over 1 uV."""
    eased_by: _Amount = 1.0
    """What its threshold was last divided by."""
    tries: list[_Count] = []
    """How many of the presses and misses reached each of `LEVELS`."""
    strays: list[_Count] = []
    """The same for all else that stirred the switch."""


class _Trend(Struct):
    """The whole file."""

    format_version: int
    days: list[Day]


def load_days(home: Path) -> list[Day]:
    """Oldest first. A damaged file is an empty one."""
    try:
        return msgspec.json.decode(read_if_there(home / TREND_FILE, _MOST_BYTES) or b"", type=_Trend).days
    except (ValueError, RecursionError):
        return []


def save_days(home: Path, days: list[Day]) -> None:
    """Also trims `days` itself: the oldest go, and the older of the rest lose their counts by level."""
    del days[:-MOST_ENTRIES]
    for day in days[:-_DETAILED_ENTRIES]:
        day.tries, day.strays = [], []
    rounded = [
        msgspec.structs.replace(
            day,
            **{name: round(value, 2) for name, value in msgspec.structs.asdict(day).items() if type(value) is float},
        )
        for day in days
    ]
    remember(home / TREND_FILE, msgspec.json.encode(_Trend(FORMAT_VERSION, rounded)))
