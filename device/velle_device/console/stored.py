"""What the device stores, as the pages read and edit it. Each method may take its time, so it runs on a thread."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from velle_device.communication.page_sets import store
from velle_device.communication.settings import TurnSettings
from velle_device.console import requests
from velle_device.console.recordings import delete_recording, show_recordings
from velle_device.console.training import change_models, list_models
from velle_device.control.client import ask_if_running
from velle_device.control.protocol import ReloadBoard, Status
from velle_device.control.settings_editor import ShownSettings, save_settings, show_settings
from velle_device.runtime.settings import SettingsFile
from velle_device.storage.changes import MODEL_LIST, changing, finish_restore
from velle_device.storage.home import RECORDINGS_FOLDER
from velle_device.voice.settings import SpeechSettings

Result = TypeVar("Result")


class SettingsView(Struct, frozen=True):
    """What the Settings view is drawn from."""

    settings: ShownSettings
    clock: str
    night: bool
    overridden: bool
    """The device was given flags, which come before the file."""
    has_earlier_phrases: bool


@dataclass(frozen=True)
class Stored:
    """It remembers nothing, so it is right after an edit by any page, by hand or by a restore."""

    file: SettingsFile
    status: Callable[[], Status | None]
    overridden: bool

    @property
    def home(self) -> Path:
        return self.file.home

    def speech(self) -> SpeechSettings:
        """A running device says which page set it has, for its flags may name another than the settings do."""
        finish_restore(self.home)
        speech, status = next(self.file.candidates([])).speech, self.status()
        return replace(speech, file=status.page_set_file) if status and status.page_set_file is not None else speech

    def versions(self) -> dict[str, str]:
        """A page fetches again what has a new one. They are cheap enough to take each second."""
        paths = {
            "settings": self.file.path,
            "phrases": self.home / store.EDITED_FILE,
            "models": self.home / MODEL_LIST,
            "recordings": self.home / RECORDINGS_FOLDER,
        }
        versions = dict.fromkeys(paths, "")
        for part, path in paths.items():
            with suppress(OSError):
                stat = path.stat()
                versions[part] = f"{stat.st_ino}-{stat.st_size}-{stat.st_mtime_ns}"
        return versions

    def obey(self, request: requests.Request) -> object:
        match request:
            case requests.ListRecordings():
                return show_recordings(self.home)
            case requests.DeleteRecording(file):
                delete_recording(self.home, file)
            case requests.ListModels():
                return list_models(self.home)
            case _ if isinstance(request, requests.ForModels):
                return change_models(self.home, request)
            case requests.GetBoard():
                return store.usable_page_set(self.speech(), self.home)
            case requests.SaveBoard(board, base):
                self.change_phrases(lambda speech: store.save_page_set(board, self.home, speech, base))
            case requests.TakeEarlierBoard():
                self.change_phrases(lambda speech: store.take_earlier_page_set(speech, self.home))
            case _:
                return self._obey_settings(request)
        return None

    def _obey_settings(self, request: requests.Request) -> object:
        match request:
            case requests.GetSettings():
                return self._settings_view()
            case requests.SaveSettings(changes, version):
                save_settings(self.home, changes, self.file.named, version)
                return self._settings_view()
            case requests.TurnBoardOn():
                self._turn_board_on()
        return None

    def change_phrases(self, change: Callable[[SpeechSettings], Result]) -> Result:
        """The page set is then on, now and after a restart. A device that is not running takes it as it starts."""
        with changing(self.home):
            result = change(speech := self.speech())
            if not store.is_on(speech, self.home):
                self._turn_board_on()
            ask_if_running(self.home, ReloadBoard())
        return result

    def _turn_board_on(self) -> None:
        save_settings(self.home, {"speech": {"board": True}}, self.file.named)

    def _settings_view(self) -> SettingsView:
        shown, now = show_settings(self.home, self.file.named), time.localtime()
        night = msgspec.convert(shown.values["turns"], TurnSettings).is_night(60 * now.tm_hour + now.tm_min)
        has_earlier = (self.home / store.EARLIER_FILE).exists()
        return SettingsView(shown, time.strftime("%H:%M", now), night, self.overridden, has_earlier)
