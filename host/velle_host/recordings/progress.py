"""One progress bar for a whole command, which any loop over a recording can move.

Work is described in shares of what is left, so no stage need know what comes before it or how many stages there are
inside it. Outside `showing`, all of this does nothing.
"""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOVES_PER_LOOP = 500
_LOGGERS = ("velle_shared", "velle_device", "velle_host")


class _Bar:
    """Where the work stands, from 0 to 1, and where the present part of it ends."""

    def __init__(self) -> None:
        from tqdm import tqdm

        # The shares are too rough to promise a time of arrival.
        layout = "{percentage:5.1f}%|{bar:24}| {elapsed} {desc}"
        self.line = tqdm(total=1.0, bar_format=layout, leave=False, miniters=0, dynamic_ncols=True)
        self.end = 1.0
        self.labels: tuple[str, ...] = ()

    def move_to(self, place: float) -> None:
        self.line.update(max(min(place, 1.0) - self.line.n, 0))

    def reach(self, share: float) -> float:
        return float(self.line.n + share * (self.end - self.line.n))

    def say(self, label: str) -> None:
        text = ", ".join(filter(None, (*self.labels, label)))
        if text and text != self.line.desc:
            self.line.set_description_str(text)

    def filter(self, record: logging.LogRecord) -> bool:
        """Wipes the bar before a message, which would otherwise begin at its end."""
        self.line.clear()
        return True


_BAR: ContextVar[_Bar | None] = ContextVar("bar", default=None)


@contextmanager
def showing(wanted: bool = True) -> Iterator[None]:
    """Draws the bar on standard error if that is a terminal, unless one is drawn already."""
    if not wanted or _BAR.get() or not sys.stderr.isatty():
        yield
        return
    with ExitStack() as stack:
        bar = _Bar()
        stack.callback(bar.line.close)
        stack.callback(_BAR.reset, _BAR.set(bar))
        for handler in {handler for name in _LOGGERS for handler in logging.getLogger(name).handlers}:
            handler.addFilter(bar)
            stack.callback(handler.removeFilter, bar)
        yield


@contextmanager
def part(share: float, label: str = "") -> Iterator[None]:
    """What happens inside takes this share of the work that is left."""
    if (bar := _BAR.get()) is None:
        yield
        return
    outer = bar.end, bar.labels
    bar.end, bar.labels = bar.reach(share), (*bar.labels, label)
    bar.say("")
    try:
        yield
        bar.move_to(bar.end)
    finally:
        bar.end, bar.labels = outer


def in_parts(
    work: Callable[[Item], Result], items: Sequence[Item], size: Callable[[Item], float], share: float = 1.0
) -> list[Result]:
    """Does the work on each item, and gives each a part of `share` by its size."""
    results, left = [], sum(map(size, items))
    with part(share):
        for item in items:
            with part(min(size(item) / left, 1.0) if left > 0 else 1.0):
                results.append(work(item))
            left -= size(item)
    return results


def track(items: Iterable[Item], total: float, label: str, share: float = 1.0) -> Iterator[Item]:
    """The items, of which there are about `total`. Going through them takes this share of the work that is left."""
    bar = _BAR.get()
    return iter(items) if bar is None else _tracked(bar, items, max(total, 1), label, share)


def _tracked(bar: _Bar, items: Iterable[Item], total: float, label: str, share: float) -> Iterator[Item]:
    start, end, every = bar.line.n, bar.reach(share), max(int(total / _MOVES_PER_LOOP), 1)
    bar.say(label)
    for number, item in enumerate(items):
        if number % every == 0:
            bar.move_to(start + (end - start) * min(number / total, 1))
        yield item
    bar.move_to(end)
