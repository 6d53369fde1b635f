"""A board as a source that outlives its faults: the time in which it is silent is given as NaN."""

import logging
import math
import queue
import time
from collections.abc import Collection
from typing import Protocol, runtime_checkable

import numpy as np

from velle_device.sources.receiver import POLL_S, LiveBoard, News, Receiver
from velle_device.sources.source import Link
from velle_shared.errors import VelleError
from velle_shared.stage import STEP_S, Array

log = logging.getLogger(__name__)

# Fifteen seconds of a live board.
_MOST_NEWS = 250
# The NaN of a silence stays this far behind the clock, so that the counter can settle its exact length.
_FILL_LAG_S = 0.3
_MOST_FILL_S = 600
# The link counts as losing packets until this much signal has come whole. After a relapse it takes longer, so
# that a steady small loss is one piece of news.
_WHOLE_S, _WHOLE_AFTER_RELAPSE_S = 1.0, 10.0


@runtime_checkable
class MeasuresImpedance(Protocol):
    def measure_impedance(self) -> list[float]:
        """Called while the board is not connected."""


@runtime_checkable
class PowersPins(Protocol):
    """A board that can switch off the pins that have no electrode, where they would float and add noise."""

    def use_rows(self, rows: Collection[int]) -> None: ...


class LiveSource:
    """Reads its board from the first `read` on, so that the pins can be chosen before the stream starts."""

    live = True

    def __init__(self, board: LiveBoard, wait: bool, rail_uv: float = math.inf) -> None:
        self.rail_uv = rail_uv
        self.name, self.driver = board.name, board.driver
        self.rate_hz, self.n_channels, self.channels = board.rate_hz, board.n_channels, board.channels
        self.link: Link = "reconnecting" if wait else "up"
        self._board = board
        self._news: queue.Queue[News] = queue.Queue(_MOST_NEWS)
        self._receiver = Receiver(board, self._news, wait)
        self._heard_s = time.monotonic()
        self._silent = wait
        self._n_filled = 0
        self._whole_s, self._needed_s = math.inf, _WHOLE_S

    @property
    def problem(self) -> str | None:
        """Why the board can't be reached, with the cure."""
        return self._receiver.problem or None

    def use_rows(self, rows: Collection[int]) -> None:
        """Switches the other pins off, where the board can. Once it streams, a change costs a reconnection."""
        if isinstance(self._board, PowersPins):
            self._board.use_rows(rows)

    def read(self) -> Array:
        self._receiver.start()
        try:
            news = self._news.get(timeout=STEP_S)
        except queue.Empty:
            return self._fill(self._n_since_heard(time.monotonic() - _FILL_LAG_S) if self._silent else 0)
        if news.samples_uv is None:
            self.link, self._silent = news.link, True
            return self._fill(1)
        samples_uv = self._end_silence(news.samples_uv, news.at_s) if self._silent else self._watch(news.samples_uv)
        self._heard_s = news.at_s
        return samples_uv

    def measure_impedance(self) -> list[float] | None:
        if not isinstance(self._board, MeasuresImpedance):
            return None
        self._receiver.stop()
        try:
            ohms = self._board.measure_impedance()
        except (VelleError, OSError) as error:
            log.warning("Can't measure impedance. %s", error)
            ohms = None
        # What was not yet read joins the gap, whose length is then told by the clock.
        self._news, self._silent = queue.Queue(_MOST_NEWS), True
        try:
            self._receiver = Receiver(self._board, self._news, wait=False)
        except VelleError:
            self._receiver, self.link = Receiver(self._board, self._news, wait=True), "reconnecting"
        return ohms

    def close(self) -> None:
        self._receiver.stop()

    def _n_since_heard(self, now_s: float) -> int:
        return round((now_s - self._heard_s) * self.rate_hz)

    def _fill(self, n_in_all: int) -> Array:
        """The NaN that brings this silence to so many samples."""
        n_more = max(n_in_all - self._n_filled, 0)
        self._n_filled += n_more
        return np.full((self.n_channels, min(n_more, round(_MOST_FILL_S * self.rate_hz))), np.nan)

    def _end_silence(self, samples_uv: Array, at_s: float) -> Array:
        n_counted = int(np.isfinite(samples_uv).any(axis=0).argmax())
        samples_uv = samples_uv[:, n_counted:]
        n_lost = max(self._n_since_heard(at_s - POLL_S), 1)
        if self.link == "stalled" and (turn := self._board.counter_turn):
            # The counter gives the loss to the sample, and the clock says how often it came round.
            n_lost = n_counted + turn * max(round((n_lost - n_counted) / turn), 0)
        filled_uv = self._fill(n_lost)
        self.link, self._silent, self._n_filled, self._whole_s = "up", False, 0, math.inf
        return np.hstack([filled_uv, self._watch(samples_uv)])

    def _watch(self, samples_uv: Array) -> Array:
        if np.isnan(samples_uv).all(axis=0).any():
            if self._whole_s >= self._needed_s:
                self._needed_s = _WHOLE_AFTER_RELAPSE_S if self._whole_s < _WHOLE_AFTER_RELAPSE_S else _WHOLE_S
            self._whole_s = 0.0
        else:
            self._whole_s += samples_uv.shape[1] / self.rate_hz
        self.link = "losing packets" if self._whole_s < self._needed_s else "up"
        return samples_uv
