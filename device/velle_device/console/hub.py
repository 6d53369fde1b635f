"""Joins the pages to the device: does what each asks, and shows them all the same state."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol, Self, TypeVar

import msgspec
from aiohttp import WSMsgType, web
from msgspec import Struct

from velle_device.communication.page_sets.page_set import check_page_set
from velle_device.communication.preview import Preview, PreviewView
from velle_device.console import requests
from velle_device.console.device import Device
from velle_device.console.stage import Stage, StageView
from velle_device.console.stored import Stored
from velle_device.console.training import Trainer, Training
from velle_device.control.electrode_table import Grade, grade
from velle_device.control.protocol import Electrode, GetStatus, Practise, ReportDrawn, SetScreen, Status
from velle_device.core.refusal import Refusal
from velle_device.languages import current_language, set_language
from velle_device.runtime.settings import SettingsFile
from velle_device.storage.home import make_folder
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command

# Two seconds of signal. A page that is further behind would only draw the past.
_MOST_TICKS = 16
_MOST_EVENTS = 256
_STATUS_EVERY_S = 1.0
# A guide that is left open must not keep the wearer's commands from acting for good.
_LONGEST_TRY_S = 300.0

Result = TypeVar("Result")


class Simulated(Protocol):
    """A simulated wearer, who is told what a real one would see and hear."""

    def see_cue(self, label: str) -> None: ...

    def hear(self, kind: str, line: bytes) -> None:
        """Takes each line from the device."""


@dataclass(frozen=True)
class ConsoleSettings:
    """Where the console listens, and how it comes by a device."""

    home: Path
    port: int
    host: str = "127.0.0.1"
    service: bool = False
    """It only ever waits for a device, and its token is kept, since nobody sees what a service prints at boot."""
    device_flags: tuple[str, ...] = ()
    """For `velle-device run`, where the console has to start it."""
    simulated: Simulated | None = None
    settings: SettingsFile | None = None
    """As those flags give them. By default, the home folder's."""


class Contact(Struct, frozen=True):
    """An electrode as a page shows it."""

    pin: int
    name: str
    grade: Grade
    advice: str
    impedance_ohm: float | None

    @classmethod
    def of(cls, electrode: Electrode) -> Self:
        ohms = electrode.impedance_ohm
        return cls(electrode.pin, electrode.name, *grade(electrode.fault, ohms), ohms)


class State(Struct, frozen=True, tag="state"):
    """All that a page shows, but for the signal."""

    device: Status | None
    contacts: list[Contact]
    stage: StageView | None
    training: Training | None
    language: str
    versions: dict[str, str]
    screen: int | None
    """The one page that may flicker."""


class PageSocket:
    """One open page. Nothing ever waits for it, and what it has not read takes bounded room."""

    def __init__(self, socket: web.WebSocketResponse) -> None:
        self._socket = socket
        self._ticks: deque[bytes] = deque(maxlen=_MOST_TICKS)
        self._events: deque[bytes] = deque(maxlen=_MOST_EVENTS)
        self._state: deque[bytes] = deque(maxlen=1)
        self._ready = asyncio.Event()

    def show(self, state: bytes) -> None:
        """Replaces any state that is still unsent."""
        self._state.append(state)
        self._ready.set()

    def tell(self, event: bytes) -> None:
        self._events.append(event)
        self._ready.set()

    def stream(self, tick: bytes) -> None:
        self._ticks.append(tick)
        self._ready.set()

    async def deliver(self) -> None:
        """Runs until the page has gone. A cue is in the state, so that goes first."""
        while await self._ready.wait():
            self._ready.clear()
            while queue := self._state or self._events or self._ticks:
                try:
                    await self._socket.send_frame(queue.popleft(), WSMsgType.TEXT)
                except ConnectionError:
                    return


class Hub:
    """What the open pages share: the device, the run of cues and the trainer."""

    def __init__(self, settings: ConsoleSettings) -> None:
        home, simulated = make_folder(settings.home).absolute(), settings.simulated
        self.home, self.simulated = home, simulated
        self.pages: dict[int, PageSocket] = {}
        self.device = Device(home, self)
        self.stage = Stage(self.device, self.show, simulated.see_cue if simulated else lambda label: None)
        self.trainer = Trainer(home, self.show)
        self._previews: dict[int, Preview] = {}
        self._trying: dict[int, asyncio.Event] = {}
        self._screen: int | None = None
        self._stale = asyncio.Event()
        overridden = any(not flag.startswith("--settings=") for flag in settings.device_flags)
        file = replace(settings.settings or SettingsFile(home), home=home)
        self.stored = Stored(file, lambda: self.device.status, overridden)

    def show(self) -> None:
        status = self.device.status
        if status and status.language != current_language():
            set_language(status.language, self.home)
        contacts = list(map(Contact.of, status.electrodes)) if status else []
        versions = self.stored.versions()
        state = State(
            status, contacts, self.stage.view, self.trainer.latest, current_language(), versions, self._screen
        )
        line = msgspec.json.encode(state)
        for page in self.pages.values():
            page.show(line)

    async def keep_showing(self) -> None:
        """Pages take silence for a lost connection, so they hear from the console even while the device is busy."""
        asking: asyncio.Task[None] | None = None
        while True:
            self._stale.clear()
            if self.pages and (asking is None or asking.done()):
                asking = asyncio.create_task(self._refresh())
            else:
                self.show()
            with suppress(TimeoutError):
                async with asyncio.timeout(_STATUS_EVERY_S):
                    await self._stale.wait()

    async def language(self) -> str:
        """The device's, or else the last that it had."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._refresh(), _STATUS_EVERY_S)
        return current_language()

    def leave(self, page: int) -> None:
        del self.pages[page]
        self._previews.pop(page, None)
        self.stage.stop(page)
        self._end_try(page)
        self._end_screen(page)

    async def obey(self, request: requests.Request, page: int) -> object:
        """The answer for the page, once the work is over. That is minutes for a calibration."""
        match request:
            case requests.Calibrate():
                self.trainer.forget()
                await self.stage.calibrate(request, page)
            case requests.Play():
                await self.stage.practise(page)
            case requests.Shown() | requests.Steer():
                self.stage.steer(request, page)
            case requests.TakeOver():
                self.stage.take_over(page)
            case requests.StartPreview() | requests.PressPreview():
                return await asyncio.to_thread(self._preview, request, page)
            case requests.TryOut(on):
                await self._try_out(on, page)
            case requests.BeScreen() | ReportDrawn():
                await self._obey_screen(request, page)
            case requests.Train() | requests.InstallAnyway():
                await self.trainer.obey(request)
            case _ if isinstance(request, requests.ForDevice):
                await self.device.ask(request)
                self.show()
            case _:
                return await self.use_stored(partial(self.stored.obey, request))
        return None

    async def use_stored(self, work: Callable[[], Result]) -> Result:
        """Every page then sees what it has changed."""
        try:
            return await asyncio.to_thread(work)
        finally:
            await self._refresh()

    def on_line(self, kind: str, t: float, line: bytes) -> None:
        if self.simulated:
            self.simulated.hear(kind, line)
        if kind == "tick":
            self.stage.tick(t)
            for page in self.pages.values():
                page.stream(line)
        if kind == "command":
            self.stage.hear(msgspec.json.decode(line, type=Command))
        if kind in ("command", "speech"):
            for page in self.pages.values():
                page.tell(line)
        if kind in ("call", "command", "answer", "models", "speech", "unheard"):
            self._stale.set()

    def on_lost(self) -> None:
        self._screen = None
        self.stage.stop()

    def _preview(self, request: requests.StartPreview | requests.PressPreview, page: int) -> PreviewView:
        if isinstance(request, requests.StartPreview):
            self._previews[page] = Preview(check_page_set(request.board, "The board"))
        elif page not in self._previews:
            raise Refusal("The connection was lost meanwhile. Open the preview again.")
        else:
            self._previews[page].press_at(request.row, request.place)
        return self._previews[page].view()

    async def _obey_screen(self, request: requests.BeScreen | ReportDrawn, page: int) -> None:
        if isinstance(request, ReportDrawn):
            if page == self._screen:
                await self.device.ask(request)
        elif request.on:
            await self.device.ask(SetScreen(on=True))
            self._screen = page
            # It may have left while the device answered.
            if page not in self.pages:
                self._end_screen(page)
        else:
            self._end_screen(page)
        self.show()

    def _end_screen(self, page: int) -> None:
        if page == self._screen:
            self._screen = None
            self.device.tell(SetScreen(on=False))

    async def _try_out(self, on: bool, page: int) -> None:
        """Commands don't act while any page is trying the switch."""
        self._end_try(page)
        if not on:
            return
        ended = self._trying[page] = asyncio.Event()
        try:
            await self.device.ask(Practise(on=True))
            with suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), _LONGEST_TRY_S)
        finally:
            if self._trying.get(page) is ended:
                del self._trying[page]
        if not (self._trying or self.stage.in_game):
            await self.device.ask(Practise(on=False))

    def _end_try(self, page: int) -> None:
        if ended := self._trying.pop(page, None):
            ended.set()

    async def _refresh(self) -> None:
        with suppress(VelleError):
            await self.device.ask(GetStatus())
        self.show()
