"""Joins the pages to the device: does what each asks, and shows them all the same state."""

import asyncio
from collections.abc import Callable
from pathlib import Path

import msgspec
from msgspec import Struct

from velle_device.console import requests
from velle_device.console.contact import Contact
from velle_device.console.device import Device
from velle_device.console.page_socket import PageSocket
from velle_device.console.recordings import list_recordings
from velle_device.console.stage import Stage, StageView
from velle_device.console.training import Trainer, Training
from velle_device.link.protocol import ReloadBoard, Status
from velle_device.speech.page_files import load_page_set, save_page_set
from velle_device.speech.settings import SpeechSettings
from velle_device.store.models import ModelStore
from velle_shared.pipeline import Command


class State(Struct, frozen=True, tag="state"):
    device: Status | None
    contacts: list[Contact]
    stage: StageView | None
    training: Training | None


class Hub:
    def __init__(self, home: Path, speech: SpeechSettings, on_cue: Callable[[str], None]) -> None:
        self.home, self._speech = home, speech
        self.pages: dict[int, PageSocket] = {}
        self.device = Device(home, self._pass_tick, self._pass_command)
        self.stage = Stage(self.device, self.show, on_cue)
        self.trainer = Trainer(home, self.show)

    def show(self) -> None:
        status = self.device.status
        contacts = list(map(Contact.of, status.electrodes)) if status else []
        state = msgspec.json.encode(State(status, contacts, self.stage.view, self.trainer.latest))
        for page in self.pages.values():
            page.show(state)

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
            case requests.Train():
                await self.trainer.train(request.files)
            case requests.InstallAnyway():
                await self.trainer.install_anyway()
            case requests.SaveBoard():
                await asyncio.to_thread(save_page_set, request.board, self.home)
                await self.device.ask(ReloadBoard())
            case requests.ListRecordings() | requests.ListModels() | requests.RollBack() | requests.GetBoard():
                return await asyncio.to_thread(self._use_files, request)
            case _:
                await self.device.ask(request)
                self.show()
        return None

    def _use_files(self, request: requests.Request) -> object:
        match request:
            case requests.ListRecordings():
                return list_recordings(self.home)
            case requests.ListModels():
                return ModelStore(self.home).installed()
            case requests.RollBack():
                return ModelStore(self.home).rollback(request.slot)
        return load_page_set(self._speech, self.home)

    def _pass_tick(self, t: float, line: bytes) -> None:
        self.stage.tick(t)
        for page in self.pages.values():
            page.stream(line)

    def _pass_command(self, command: Command) -> None:
        self.stage.hear(command)
        for page in self.pages.values():
            page.tell(msgspec.json.encode(command))
