"""What `velle` and `velle-device` share: parsing, logging, and how a mistake or a signal ends them.

A command is a module whose docstring is its help, with `add_arguments(parser)` and `run(args)`. It
imports anything slow inside `run`, so that `--help` is instant.
"""

import argparse
import io
import logging
import math
import os
import signal
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import NoReturn

import msgspec
import shtab

from velle_shared.errors import VelleError

MISTAKE = 2
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(MISTAKE, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        print(parser.prog, version("velle"))
        parser.exit()


def run_program(name: str, about: str, commands: Sequence[str], argv: Sequence[str] | None) -> int:
    """Runs one of the command modules, and returns the exit status."""
    parser = _Parser(prog=name, description=about, allow_abbrev=False)
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    shtab.add_argument_to(parser, "--completion", help="print a script that completes commands in this shell")
    choices = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for module in map(import_module, commands):
        word = module.__name__.rpartition(".")[2].replace("_", "-")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = choices.add_parser(word, help=summary, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    _set_up_streams()
    try:
        status = args.run(args) or 0
        sys.stdout.flush()
    except VelleError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return MISTAKE
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status


def _set_up_streams() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for package in ("velle_shared", "velle_device", "velle_host"):
        log = logging.getLogger(package)
        log.handlers = [logging.StreamHandler()]
        log.setLevel(logging.INFO)
        log.propagate = False


def print_json(value: object) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(value) + b"\n")
    sys.stdout.flush()


def catch_stop_signals() -> Callable[[], bool]:
    """Makes Ctrl-C and SIGTERM ask for a clean stop. The result says whether one has."""
    caught: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: caught.append(number))
    return lambda: bool(caught)


def not_negative(text: str) -> float:
    """An argument type."""
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of zero or more")


def names(text: str) -> tuple[str, ...]:
    """An argument type: `A,B,C`."""
    found = tuple(filter(None, (name.strip() for name in text.split(","))))
    if not found:
        raise argparse.ArgumentTypeError("give at least one name")
    return found


def count(text: str) -> int:
    """An argument type."""
    if not (text.isdecimal() and 1 <= int(text) <= 1000):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 1000")
    return int(text)


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
