"""What the device stores, as the pages read and edit it. Each method may take its time, so it runs on a thread."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from velle_device.communication.page_sets import store
from velle_device.communication.settings import TurnSettings
from velle_device.communication.spelling.sentence import KEPT_FILE, SAID_FILE
from velle_device.console import requests
from velle_device.console.device import DeviceAwayError
from velle_device.console.recordings import delete_recording, show_recordings
from velle_device.console.training import change_models, list_models
from velle_device.control.client import ask_if_running
from velle_device.control.history import erase_history, keep_sentence, show_history
from velle_device.control.protocol import ReloadBoard, Status
from velle_device.control.settings_editor import ShownSettings, save_settings, show_settings
from velle_device.core.refusal import Refusal
from velle_device.runtime.settings import SettingsFile
from velle_device.runtime.wiring import FOREHEAD, is_near_eyes, with_electrodes
from velle_device.sources import open_source
from velle_device.storage.changes import MODEL_LIST, changing, finish_restore
from velle_device.storage.home import RECORDINGS_FOLDER, TREND_FILE
from velle_device.storage.model_list import slot_of
from velle_device.storage.models import BUILTIN_MODELS, ModelStore
from velle_device.storage.trend import load_days
from velle_device.voice.settings import SpeechSettings
from velle_shared.bundle import load_bundle
from velle_shared.bundle.archive import BUILTIN_PREFIX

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
            "said": self.home / SAID_FILE,
            "kept": self.home / KEPT_FILE,
            "trend": self.home / TREND_FILE,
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
            case requests.GetHistory():
                return show_history(self.home)
            case requests.KeepSentence(text, kept):
                keep_sentence(self.home, text, kept)
            case requests.EraseHistory(text):
                erase_history(self.home, text)
            case requests.MakeRoom(model):
                self._make_room(model)
            case requests.GetTrend():
                return load_days(self.home)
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

    def _make_room(self, model: str) -> None:
        """A source that names its own electrodes, such as a headband, is left as it is."""
        status, settings = self.status(), next(self.file.candidates([]))
        if status is None:
            raise DeviceAwayError
        worn = {electrode.pin: electrode.name for electrode in status.electrodes}
        wanted = load_bundle(BUILTIN_PREFIX + model).electrodes
        if model == "blink" and not any(map(is_near_eyes, worn.values())):
            wanted = FOREHEAD
        with closing(open_source(settings.source, wait=True)) as source:
            n_pins, is_named = source.n_channels, source.channels is not None
        pins = tuple(worn.get(pin, "") for pin in range(1, n_pins + 1))
        staying = (one for one in ModelStore(self.home).current() if slot_of(one.route) != BUILTIN_MODELS[model])
        placed = with_electrodes(pins, wanted, [name for bundle in staying for name in bundle.electrodes])
        if is_named or placed == pins:
            return
        if placed is None:
            raise Refusal(
                "There is no free pin for {names}. Remove a model, or use a larger board.", names=", ".join(wanted)
            )
        save_settings(self.home, {"pins": placed}, self.file.named)

    def _turn_board_on(self) -> None:
        save_settings(self.home, {"speech": {"board": True}}, self.file.named)

    def _settings_view(self) -> SettingsView:
        shown, now = show_settings(self.home, self.file.named), time.localtime()
        night = msgspec.convert(shown.values["turns"], TurnSettings).is_night(60 * now.tm_hour + now.tm_min)
        has_earlier = (self.home / store.EARLIER_FILE).exists()
        return SettingsView(shown, time.strftime("%H:%M", now), night, self.overridden, has_earlier)
