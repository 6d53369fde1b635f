"""Serve the web page that sets up a wearer, and print its address.

It attaches to the device that is running in the home folder. Where none is, it starts one with these flags.
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from velle_device.core.program import not_negative
from velle_device.runtime.settings import SettingsFile, add_settings_arguments, settings_from
from velle_device.voice.settings import add_speech_arguments

DEFAULT_PORT = 8765


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--port", type=port, default=DEFAULT_PORT, metavar="N", help="0 takes any free one (default: %(default)s)"
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="0.0.0.0 lets a phone in, with the printed link or QR code (default: this machine only)",
    )
    parser.add_argument(
        "--service", action="store_true", help="never start a device, and keep the same link from one start to the next"
    )
    _add_device_arguments(parser)


def run(args: Namespace) -> int:
    from velle_device.console.hub import ConsoleSettings
    from velle_device.console.server import serve_console

    settings_from(args, forgiving=args.service)
    flags, file = _device_flags(args), SettingsFile.of(args)
    return serve_console(ConsoleSettings(args.home, args.port, args.host, args.service, flags, settings=file))


def port(text: str) -> int:
    """An argument type."""
    if not (text.isdecimal() and int(text) < 2**16):
        raise ArgumentTypeError(f"{text!r} is not a port: give a whole number up to 65535")
    return int(text)


def _add_device_arguments(parser: ArgumentParser) -> None:
    add_settings_arguments(parser)
    parser.add_argument(
        "--model", type=Path, action="append", metavar="M.velle", help="run this, and not the models in --home"
    )
    parser.add_argument("--speed", type=not_negative, help="of a file (default: 1)")
    add_speech_arguments(parser)


def _device_flags(args: Namespace) -> tuple[str, ...]:
    """Spells out again each of `run`'s flags that was given."""
    parser = ArgumentParser()
    _add_device_arguments(parser)
    flags = []
    for name, default in vars(parser.parse_args([])).items():
        given, flag = getattr(args, name), f"--{name.replace('_', '-')}"
        if name == "home" or given == default:
            continue
        values = given if isinstance(given, list) else [",".join(given) if isinstance(given, tuple) else given]
        flags += [flag if value is True else f"{flag}={value}" for value in values]
    return tuple(flags)
