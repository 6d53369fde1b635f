"""The device's settings file, the flags that override it, and what stands in for it when it is damaged."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from velle_device.communication.settings import CallSettings, FlickerSettings, PauseSettings, TurnSettings
from velle_device.core.program import names
from velle_device.outputs import OutputSettings
from velle_device.sources.settings import SourceSettings, add_source_arguments, with_source_flags
from velle_device.storage.edited_file import EditedFile
from velle_device.storage.home import SETTINGS_FILE, add_home_argument
from velle_device.storage.toml_file import read_toml
from velle_device.voice.settings import SpeechSettings, with_speech_flags
from velle_device.voice.sound import SoundSettings
from velle_shared.core.errors import VelleError, unknown


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """All of `settings.toml`."""

    format_version: Annotated[int, Meta(ge=1, le=1)] = 1
    pins: tuple[str, ...] = ()
    """The electrode on each pin, with an empty name for a pin that is not used."""
    source: SourceSettings = field(default_factory=SourceSettings)
    speech: SpeechSettings = field(default_factory=SpeechSettings)
    pause: PauseSettings = field(default_factory=PauseSettings)
    turns: TurnSettings = field(default_factory=TurnSettings)
    outputs: tuple[OutputSettings, ...] = ()
    language: str = ""
    """Of all that the wearer hears and spells. Without one: the page set's own."""
    sound: SoundSettings = field(default_factory=SoundSettings)
    call: CallSettings = field(default_factory=CallSettings)
    flicker: FlickerSettings = field(default_factory=FlickerSettings)

    def __post_init__(self) -> None:
        first = self.language.replace("_", "-").partition("-")[0]
        if self.language and not (first.isascii() and first.isalpha() and 2 <= len(first) <= 3):
            raise ValueError(f"The language can't be {self.language[:40]!r}. Give its code, such as en, es, fr or de")


@dataclass(frozen=True)
class SettingsFile:
    """The settings of the device in `home`: its own file or a `named` one, as changed by a command's `flags`."""

    home: Path
    named: Path | None = None
    flags: Callable[[Settings], Settings] = lambda settings: settings

    @classmethod
    def of(cls, args: Namespace) -> "SettingsFile":
        return cls(args.home, args.settings, lambda settings: _with_flags(settings, args))

    @property
    def stored(self) -> EditedFile:
        return EditedFile(self.home, SETTINGS_FILE, self.named)

    @property
    def path(self) -> Path:
        return self.stored.path

    @property
    def last_good(self) -> Path:
        return self.stored.last_good

    def read(self) -> Settings:
        """A file that is gone comes back from its copy. One that may have been cut leaves the page set on."""
        stored = self.stored
        path = stored.last_good if stored.is_gone else stored.path
        settings = read_toml(path, Settings) if self.named or os.path.lexists(path) else Settings()
        if settings.speech.board is None and stored.is_cut:
            with suppress(VelleError):
                good = read_toml(stored.last_good, Settings).speech
                settings = replace(settings, speech=replace(settings.speech, board=good.board, file=good.file))
        return self.flags(settings)

    def candidates(self, faults: list[str]) -> Iterator[Settings]:
        """The file, its last good copy, and the defaults with the page set on. Each that fails adds to `faults`."""
        for read in (self._read_whole, SettingsFile(self.home, self.last_good, self.flags).read):
            try:
                check_source_name((settings := read()).source)
            except VelleError as error:
                faults.append(str(error))
            else:
                yield settings
        yield self.flags(Settings(speech=SpeechSettings(board=True)))

    def _read_whole(self) -> Settings:
        if loss := self.stored.loss():
            raise VelleError(loss)
        return self.read()


def check_source_name(source: SourceSettings) -> None:
    kind = source.name.partition(":")[0]
    if kind != "file":
        from velle_device.sources.boards import SOURCES

        if kind not in SOURCES:
            raise unknown("source", kind, [*SOURCES, "file"])


def add_settings_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)
    parser.add_argument("--settings", type=Path, metavar="FILE", help=f"default: {SETTINGS_FILE} in the home folder")
    add_source_arguments(parser)
    parser.add_argument("--channels", type=names, metavar="C3,Cz,C4", help="the electrode on each pin")
    parser.add_argument("--language", type=_language, metavar="CODE", help="what the wearer hears: en, es, fr or de")


def settings_from(args: Namespace, forgiving: bool = False) -> Settings:
    file = SettingsFile.of(args)
    return next(file.candidates([])) if forgiving else file.read()


def _with_flags(settings: Settings, args: Namespace) -> Settings:
    return replace(
        settings,
        pins=args.channels or settings.pins,
        source=with_source_flags(settings.source, args),
        speech=with_speech_flags(settings.speech, args) if "voice" in args else settings.speech,
        language=args.language or settings.language,
    )


def _language(text: str) -> str:
    try:
        return Settings(language=text).language
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from error
