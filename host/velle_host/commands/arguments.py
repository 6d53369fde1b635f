"""Argument types, and the flags that name a recording's trials."""

import math
from argparse import ArgumentParser, ArgumentTypeError


def names(text: str) -> tuple[str, ...]:
    """`A,B,C`"""
    found = tuple(filter(None, (name.strip() for name in text.split(","))))
    if not found:
        raise ArgumentTypeError("give at least one name")
    return found


def renames(text: str) -> dict[str, str]:
    """`T1=left,T2=right`, where a label alone keeps its name."""
    found: dict[str, str] = {}
    for pair in names(text):
        label, _, command = (part.strip() for part in (pair if "=" in pair else f"{pair}={pair}").rpartition("="))
        if not label or not command:
            raise ArgumentTypeError(f"{pair!r} is not LABEL=COMMAND, as in T1=left")
        if found.setdefault(label, command) != command:
            raise ArgumentTypeError(f"{label!r} can't be both {found[label]!r} and {command!r}")
    return found


def span(text: str) -> tuple[float, float]:
    """`START:END` in seconds."""
    try:
        start_s, end_s = map(float, text.split(":"))
        if -math.inf < start_s < end_s < math.inf:
            return start_s, end_s
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not START:END in seconds, as in 0:4")


def seed(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**31):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 to {2**31 - 1}")
    return int(text)


def add_trial_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--events",
        type=renames,
        metavar="T1=left,T2=right",
        help="the events that cue commands, and the commands' names",
    )
    parser.add_argument("--rest", type=names, default=(), metavar="T0", help="the events that mark rest")
    parser.add_argument(
        "--trial",
        type=span,
        metavar="0:4",
        help="a trial's seconds after its event, in place of the event's duration",
    )


def add_json_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
