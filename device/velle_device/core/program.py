"""What `velle` and `velle-device` share: parsing, logging, and how a mistake or a signal ends them.

A command is a module whose docstring is its help, with `add_arguments(parser)` and `run(args)`. Small ones
share a module, and are listed as `module:name`, for the functions `name_arguments` and `name`. Anything slow is
imported only as a command runs, so that `--help` is instant.
"""

import argparse
import errno
import io
import logging
import math
import os
import re
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import msgspec

from velle_shared.core.errors import VelleError

MISTAKE = 2
_INTERRUPTED = 130
# With those that end a line or reverse the text in Unicode.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class _Parser(argparse.ArgumentParser):
    """Gives one line for a mistake, with no usage before it."""

    def error(self, message: str) -> NoReturn:
        self.exit(MISTAKE, f"{self.prog}: {printable(message)}. See `{self.prog} --help`.\n")


class _Version(argparse.Action):
    """Looks the version up only when asked, for that is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        print(parser.prog, version("velle"))
        parser.exit()


class _Completion(argparse.Action):
    """Imports shtab only when asked, for with its own imports it would hold 6 MB as long as the device runs."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: object, values: object, option_string: object = None
    ) -> NoReturn:
        import shtab

        if values not in shtab.SUPPORTED_SHELLS:
            parser.error(f"--completion takes one of {', '.join(shtab.SUPPORTED_SHELLS)}, and not {values!r}")
        print(shtab.complete(parser, str(values)))
        parser.exit()


def run_program(name: str, about: str, commands: Sequence[str], argv: Sequence[str] | None) -> int:
    """Runs one of the command modules, and returns the exit status."""
    parser = _Parser(prog=name, description=about, allow_abbrev=False)
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    parser.add_argument(
        "--completion", action=_Completion, metavar="SHELL", help="print a script that completes commands, as for bash"
    )
    choices = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for listed in commands:
        path, _, function = listed.partition(":")
        module = import_module(path)
        run = getattr(module, function or "run")
        word, text = function or path.rpartition(".")[2], (run if function else module).__doc__ or ""
        summary = text.partition("\n")[0]
        command = choices.add_parser(word.replace("_", "-"), help=summary, description=text, allow_abbrev=False)
        getattr(module, f"{function or 'add'}_arguments")(command)
        command.set_defaults(run=run)
    args = parser.parse_args(argv)
    _set_up_streams()
    try:
        status = args.run(args) or 0
        sys.stdout.flush()
    except VelleError as error:
        return _refuse(f"{name}: {error}")
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EDQUOT):
            raise
        # Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # A reader that has gone, as with `| head`, has had all that it wanted.
        return 0 if error.errno == errno.EPIPE else _refuse(f"{name}: Can't write: {error.strerror}. Free some space.")
    return status


def printable(text: str) -> str:
    """With each control character spelled out, so that a label or a file's name can't work the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def _refuse(message: str) -> int:
    with suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)
    return MISTAKE


class _LogLine(logging.Formatter):
    """Only a message's own wording may break its line."""

    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return "\n".join(map(printable, record.message.split("\n", str(record.msg).count("\n"))))


def _set_up_streams() -> None:
    # The number of a closed stream would go to the next file that is opened, which may be the board's port.
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("r" if name == "stdin" else "w"))  # noqa: SIM115
    handler = logging.StreamHandler()
    handler.setFormatter(_LogLine())
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for package in ("velle_shared", "velle_device", "velle_host"):
        log = logging.getLogger(package)
        log.handlers = [handler]
        log.setLevel(logging.INFO)
        log.propagate = False


def print_json(value: object) -> None:
    """One line on standard output, flushed at once."""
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
