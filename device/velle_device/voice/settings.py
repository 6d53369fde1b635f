"""The `[speech]` settings, the flags that override them, and the part that each command plays in scanning."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct
from msgspec.structs import replace

from velle_device.core.program import not_negative
from velle_shared.core.errors import VelleError, unknown

FASTEST_PACE_S = 0.3
SLOWEST_PACE_S = 30.0
_SWITCHES = ("select", "clench", "blink", "long-blink", "eyebrow")


class SpeechSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """A relative path here starts from the home folder."""

    board: bool | None = None
    """Whether the phrase board is on. Unset, it is on if `file` names one or the home folder has a board.toml."""
    file: str = ""
    """A .toml, .obf or .obz page set. Without one: board.toml in the home folder, or else that of daily needs."""
    pace_s: Annotated[float, Meta(ge=FASTEST_PACE_S, le=SLOWEST_PACE_S)] = 1.25
    """How long the scan stays on each choice. It moves on a whole step of 125 ms."""
    adapt_pace: bool = False
    """Whether the pace follows the wearer's reactions, starting from `pace_s`."""
    spelling: Literal["likeliest", "alphabet"] | None = None
    """The order of a spelling page. Unset, it is as the page set says."""
    auto_capitals: bool = True
    """Whether capitals and the last full stop come by themselves, on a page that can change a capital."""
    recall: bool = True
    """Whether what the wearer says is offered again: as a row and a page, and by its initials."""
    lag_s: Annotated[float, Meta(ge=0, le=SLOWEST_PACE_S)] = 0.25
    """A command this soon after the scan moved on was meant for the choice before: no decoder answers faster."""
    rounds: Annotated[int, Meta(ge=0)] = 3
    """The scan falls asleep after this many rounds with no selection. With 0 it never does."""
    prompts: bool = True
    """Whether each choice is spoken as the scan reaches it."""
    select: str = ""
    step: str = ""
    """With a command that steps, the scan does not move by itself. Either may name a switch: `jaw` or `eyelid`."""
    switch_wakes: bool = False
    """The main model works the board, and a switch only wakes it and confirms. It still answers questions."""
    adapt_threshold: bool = True
    """Whether a switch's threshold follows a weakening wearer, within its budget of false commands."""
    speak_labels: bool = False
    """Says the label of each command that does not work the board."""
    voice: str = ""
    """An espeak-ng voice, or a Piper voice by name or .onnx file. Without one: espeak-ng in the board's language."""
    wav_dir: str = ""
    """A folder that takes a WAV file for each phrase, in place of the speaker."""


class Roles(NamedTuple):
    """The commands that select and step. With none that steps, the scan moves by itself."""

    select: str = ""
    step: str = ""


def assign_roles(settings: SpeechSettings, commands: Sequence[str]) -> Roles:
    """A switch or a lone command selects while the board scans. Otherwise the first steps and the second selects."""
    if not (settings.board and commands):
        return Roles()
    for label in (settings.select, settings.step):
        if label and label not in commands:
            raise unknown("command", label, commands)
    free = [label for label in dict.fromkeys(commands) if label != settings.step]
    if not free or (settings.select and settings.select == settings.step):
        raise VelleError(f"{settings.step!r} can't both step and select. Leave out --step, and the board scans.")
    select = settings.select or next((label for label in _SWITCHES if label in free), "")
    if select or settings.step or len(free) == 1:
        return Roles(select or free[0], settings.step or ("step" if "step" in free and select != "step" else ""))
    return Roles(select=free[1], step=free[0])


def add_speech_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("speech")
    group.add_argument(
        "--pages",
        "--board",
        dest="board",
        nargs="?",
        const="",
        metavar="FILE",
        help="turn the phrase board on; FILE is a .toml, .obf or .obz page set (default: daily needs)",
    )
    group.add_argument("--pace", type=_pace, metavar="S", help="seconds on each choice of the scan (default: 1.25)")
    group.add_argument("--adapt-pace", action="store_true", help="let the pace follow the wearer's reaction times")
    group.add_argument(
        "--spelling",
        choices=("likeliest", "alphabet"),
        help="offer the likeliest letters and words first, or keep a fixed order (default: as the page set says)",
    )
    group.add_argument("--select", metavar="LABEL", help="the command that selects on the board, or jaw or eyelid")
    group.add_argument(
        "--step", metavar="LABEL", help="a command that steps the board in place of the scan, or jaw or eyelid"
    )
    group.add_argument("--speak-labels", action="store_true", help="say each command's label, as for a model of words")
    group.add_argument("--voice", metavar="NAME", help="an espeak-ng voice such as en-us+f3, or a Piper voice")
    group.add_argument("--wav-dir", metavar="DIR", help="write speech to WAV files here, in place of the speaker")


def with_speech_flags(settings: SpeechSettings, args: Namespace) -> SpeechSettings:
    """The settings, with what the flags of `add_speech_arguments` change."""
    voice = args.voice or ""
    return replace(
        settings,
        board=True if args.board is not None or args.pace or args.select or args.step else settings.board,
        file=_from_here(args.board) if args.board else settings.file,
        pace_s=args.pace or settings.pace_s,
        adapt_pace=args.adapt_pace or settings.adapt_pace,
        spelling=args.spelling or settings.spelling,
        select=args.select or settings.select,
        step=args.step or settings.step,
        speak_labels=args.speak_labels or settings.speak_labels,
        voice=_from_here(voice) if voice.endswith(".onnx") else voice or settings.voice,
        wav_dir=_from_here(args.wav_dir) if args.wav_dir else settings.wav_dir,
    )


def _from_here(path: str) -> str:
    try:
        return str(Path(path).expanduser().absolute())
    except RuntimeError as error:
        raise VelleError(f"There is no home folder for {path.partition('/')[0]}. Write {path} in full.") from error


def _pace(text: str) -> float:
    if not FASTEST_PACE_S <= not_negative(text) <= SLOWEST_PACE_S:
        raise ArgumentTypeError(f"{text!r} is not between {FASTEST_PACE_S:g} and {SLOWEST_PACE_S:g} seconds")
    return float(text)
