"""The device's settings file, and the flags that override it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, field, structs

from velle_device.dialogue.messages import TurnSettings
from velle_device.home import SETTINGS_FILE, add_home_argument
from velle_device.outputs import OutputSettings
from velle_device.program import names
from velle_device.sources.settings import SourceSettings, add_source_arguments, with_source_flags
from velle_device.speech.settings import SpeechSettings
from velle_device.toml_file import read_toml


class PauseSettings(Struct, frozen=True, forbid_unknown_fields=True):
    sequence: tuple[str, ...] = ()
    """These commands in a row pause all commands, and resume them. With none, one command three times resumes."""
    within_s: Annotated[float, Meta(gt=0, le=600)] = 15.0


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    format_version: Annotated[int, Meta(ge=1, le=1)] = 1
    pins: tuple[str, ...] = ()
    """The electrode on each pin, with an empty name for a pin that is not used."""
    source: SourceSettings = field(default_factory=SourceSettings)
    speech: SpeechSettings = field(default_factory=SpeechSettings)
    pause: PauseSettings = field(default_factory=PauseSettings)
    turns: TurnSettings = field(default_factory=TurnSettings)
    outputs: tuple[OutputSettings, ...] = ()


def add_settings_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)
    parser.add_argument("--settings", type=Path, metavar="FILE", help=f"default: {SETTINGS_FILE} in the home folder")
    add_source_arguments(parser)
    parser.add_argument("--channels", type=names, metavar="C3,Cz,C4", help="the electrode on each pin")


def settings_from(args: Namespace) -> Settings:
    path = args.settings or args.home / SETTINGS_FILE
    settings = read_toml(path, Settings) if args.settings or path.exists() else Settings()
    return structs.replace(
        settings, pins=args.channels or settings.pins, source=with_source_flags(settings.source, args)
    )
