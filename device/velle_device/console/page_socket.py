"""One open page. Nothing ever waits for it, and what it has not read takes bounded room."""

import asyncio
from collections import deque

from aiohttp import WSMsgType, web

# Two seconds of signal. A page that is further behind would only draw the past.
_MOST_TICKS = 16
_MOST_NEWS = 256


class PageSocket:
    def __init__(self, socket: web.WebSocketResponse) -> None:
        self._socket = socket
        self._ticks: deque[bytes] = deque(maxlen=_MOST_TICKS)
        self._news: deque[bytes] = deque(maxlen=_MOST_NEWS)
        self._state: deque[bytes] = deque(maxlen=1)
        self._ready = asyncio.Event()

    def show(self, state: bytes) -> None:
        """Replaces any state that is still unsent."""
        self._state.append(state)
        self._ready.set()

    def tell(self, news: bytes) -> None:
        self._news.append(news)
        self._ready.set()

    def stream(self, tick: bytes) -> None:
        self._ticks.append(tick)
        self._ready.set()

    async def deliver(self) -> None:
        """Runs until the page has gone. A cue is in the state, so that goes first."""
        while await self._ready.wait():
            self._ready.clear()
            while queue := self._state or self._news or self._ticks:
                try:
                    await self._socket.send_frame(queue.popleft(), WSMsgType.TEXT)
                except ConnectionError:
                    return
