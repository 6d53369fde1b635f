"""Takes a wearer through a script of cues, on the page that asked for it.

A cue's time starts when that page says that it is on the screen, and is counted in the device's samples.
So a page that has stalled marks nothing, and a faster signal makes a faster run.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal, Protocol

from msgspec import Struct

from velle_device.control.cues import LONGEST_WAIT_S, Cue

Control = Literal["pause", "resume", "redo", "stop"]

# The wearer has no commands during a run, so one that is left paused or unseen for this long is ended.
_ABANDONED_S = 600.0


class CueSink(Protocol):
    """What becomes of the cues: a recording, or a game's score."""

    async def mark(self, cue: Cue) -> float:
        """The cue has just appeared. Gives that moment, in seconds of signal."""

    async def cancel(self, redo: bool) -> None:
        """Forgets the cue that is showing, and with `redo` the trial before it."""

    async def end(self) -> None: ...


class CueView(Struct, frozen=True):
    """The cue to show, and how far the run has come."""

    serial: int
    """Counts the cues shown, repeats included."""
    label: str | None
    """None while paused."""
    n_done: int
    n_trials: int
    left_s: float


class CueRun:
    """Plays a script, in which `cues` has rests at its even places and trials at its odd ones.

    A run that is stopped goes on until `tail_s` after the end of its last finished trial.
    """

    def __init__(self, cues: Sequence[Cue], sink: CueSink, changed: Callable[[], None], tail_s: float = 0.0) -> None:
        self._cues, self._sink, self._changed = cues, sink, changed
        self._inbox: asyncio.Queue[Control | Literal["shown", "due"]] = asyncio.Queue()
        self._place = self._serial = 0
        self._acknowledged = self._paused = False
        self._repeats = False
        """A pause has already taken back the trial that comes next, and Redo asks for no more than that."""
        self._t = self._tail_ends_s = 0.0
        self._tail_s = tail_s
        self._ticked = asyncio.Event()
        self._ends_s: float | None = None
        self._moved_s: float | None = None

    @property
    def cue(self) -> Cue | None:
        return None if self._paused or self._place == len(self._cues) else self._cues[self._place]

    @property
    def view(self) -> CueView:
        left_s = sum(cue.duration_s for cue in self._cues[self._place :])
        return CueView(
            self._serial, self.cue.label if self.cue else None, self._place // 2, len(self._cues) // 2, left_s
        )

    def shown(self, serial: int) -> bool:
        """False for a cue that is no longer the one to show."""
        if serial != self._serial or self._acknowledged:
            return False
        self._acknowledged = True
        self._inbox.put_nowait("shown")
        return True

    def control(self, control: Control) -> None:
        self._inbox.put_nowait(control)

    def tick(self, t: float) -> None:
        self._t = t
        self._ticked.set()
        if self._moved_s is None:
            self._moved_s = t
        if self._ends_s is not None and t >= self._ends_s:
            self._inbox.put_nowait("due")
        elif t - self._moved_s > _ABANDONED_S:
            self._inbox.put_nowait("stop")

    async def play(self) -> None:
        """Returns when the script is done or is stopped, with every finished trial kept."""
        try:
            while self._place < len(self._cues) and (event := await self._inbox.get()) != "stop":
                await self._obey(event)
            await self._wait_for_tail()
        finally:
            await self._sink.end()

    async def _wait_for_tail(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_WAIT_S):
                while self._t < self._tail_ends_s:
                    self._ticked.clear()
                    await self._ticked.wait()

    async def _obey(self, event: str) -> None:
        in_trial = self._place % 2
        if event == "shown" and self.cue and self._acknowledged and self._ends_s is None:
            self._ends_s = await self._sink.mark(self.cue) + self.cue.duration_s
        elif event == "due" and self._ends_s is not None and self._t >= self._ends_s:
            if in_trial:
                self._tail_ends_s = self._ends_s + self._tail_s
            self._go_to(self._place + 1)
        elif event == "resume" and self._paused:
            self._go_to(self._place)
        elif event == "pause":
            await self._sink.cancel(redo=False)
            self._repeats |= bool(in_trial)
            self._go_to(self._place - in_trial, paused=True)
        elif event == "redo" and self._place and not self._repeats:
            await self._sink.cancel(redo=not in_trial)
            self._go_to(self._place - (in_trial or 2), self._paused)

    def _go_to(self, place: int, paused: bool = False) -> None:
        self._place, self._paused = place, paused
        self._repeats &= place % 2 == 0
        self._serial += 1
        self._acknowledged, self._ends_s, self._moved_s = False, None, None
        self._changed()
