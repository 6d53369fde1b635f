"""Argument types, and the flags that several commands share."""

import math
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from velle_device.core.program import names, not_negative
from velle_host.commands.reading import read_recordings
from velle_host.decoders import DECODERS, names_a_file
from velle_host.evaluation.outputs import check_outputs as check_outputs
from velle_host.training.options import TrainOptions


class _DecoderChoices(tuple[str, ...]):
    """The names that a shell completes. A file's function is a choice too."""

    def __contains__(self, text: object) -> bool:
        return super().__contains__(text) or names_a_file(str(text))

    def __str__(self) -> str:
        return f"{', '.join(self)}, or your own Keras network as FILE.py:FUNCTION"


DECODER_CHOICES = _DecoderChoices(DECODERS)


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


def settings(text: str) -> dict[str, str]:
    """`c=1,filters=6`"""
    if not all(pair.count("=") == 1 and all(pair.split("=")) for pair in names(text)):
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE, as in c=0.1")
    return renames(text)


def varied(text: str) -> tuple[str, tuple[str, ...]]:
    """`rank=4,8,16`"""
    name, _, values = text.partition("=")
    if not (name.strip() and values.strip(", ")) or "=" in values:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE,VALUE, as in rank=4,8,16")
    return name.strip(), tuple(names(values))


def span(text: str) -> tuple[float, float]:
    """`START:END` in seconds."""
    try:
        start_s, end_s = map(float, text.split(":"))
        if -math.inf < start_s < end_s < math.inf:
            return start_s, end_s
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not START:END in seconds, as in 0:4")


def seconds(text: str) -> tuple[float, ...]:
    """`0.5,1,2`"""
    return tuple(map(not_negative, names(text)))


def seed(text: str) -> int:
    """An argument type."""
    if not (text.isdecimal() and int(text) < 2**31):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 to {2**31 - 1}")
    return int(text)


class _EventsIn(Action):
    """Gathers every `--events-in` into one mapping."""

    def __call__(self, parser: ArgumentParser, args: Namespace, values: Any, flag: str | None = None) -> None:
        try:
            args.events_in = args.events_in | dict.fromkeys(names(values[0]), renames(values[1]))
        except ArgumentTypeError as error:
            raise ArgumentError(self, str(error)) from error


def add_trial_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--events",
        type=renames,
        metavar="T1=left,T2=right",
        help="the events that cue commands, and the commands' names",
    )
    parser.add_argument(
        "--events-in",
        action=_EventsIn,
        nargs=2,
        default={},
        metavar=("R06,R10", "T1=fists,T2=feet"),
        help="takes the place of --events in the files that have one of these in their name",
    )
    parser.add_argument("--rest", type=names, default=(), metavar="T0", help="the events that mark rest")
    parser.add_argument(
        "--trial",
        type=span,
        metavar="0:4",
        help="a trial's seconds after its event, in place of the event's duration",
    )


def add_learning_arguments(parser: ArgumentParser) -> None:
    """What `train` and `compare` both take."""
    parser.add_argument("recordings", nargs="+", type=Path, metavar="REC")
    add_trial_arguments(parser)
    parser.add_argument(
        "--channels", type=names, metavar="C3,Cz,C4", help="the electrodes, in the order of the board's pins"
    )
    parser.add_argument(
        "--others", nargs="+", type=Path, default=(), metavar="REC", help="other people's recordings to start from"
    )
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--no-start",
        dest="start",
        action="store_false",
        help="leave out the pretrained weights, which were learned on other people's left and right hands",
    )
    start.add_argument(
        "--start", type=Path, default=True, metavar="FILE", help="use other pretrained weights in their place"
    )
    parser.add_argument(
        "--set", type=settings, default={}, metavar="NAME=VALUE,...", help="the settings of the decoder and the cleaner"
    )
    parser.add_argument(
        "--search",
        type=not_negative,
        default=0.0,
        metavar="SECONDS",
        help="search those settings for this long",
    )
    parser.add_argument("--seed", type=seed, default=0)


def learning_options(args: Namespace) -> TrainOptions:
    """What the flags of `add_learning_arguments` ask for. It reads the recordings of `--others`."""
    return TrainOptions(
        events=args.events,
        events_in=args.events_in,
        rest=args.rest,
        trial_s=args.trial,
        channels=args.channels,
        others=read_recordings(args.others, args) if args.others else (),
        start=args.start,
        settings=args.set,
        search_s=args.search,
        seed=args.seed,
    )


def add_report_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="also write a page of tables and plots")


def add_plots_argument(parser: ArgumentParser) -> None:
    parser.add_argument("--plots", type=Path, metavar="DIR", help="also write each plot of the report as SVG")


def add_results_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--results", type=Path, metavar="DIR", help="also write each trial and each person's score as CSV and JSON"
    )
