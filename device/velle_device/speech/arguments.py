"""The flags that override the `[speech]` settings."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from msgspec.structs import replace

from velle_device.program import not_negative
from velle_device.speech.settings import FASTEST_PACE_S, SLOWEST_PACE_S, SpeechSettings


def add_speech_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("speech")
    group.add_argument(
        "--board",
        nargs="?",
        const="",
        metavar="FILE",
        help="turn the phrase board on; FILE is a .toml, .obf or .obz board (default: daily needs)",
    )
    group.add_argument("--pace", type=_pace, metavar="S", help="seconds on each choice of the scan (default: 1.25)")
    group.add_argument("--select", metavar="LABEL", help="the command that selects on the board")
    group.add_argument("--step", metavar="LABEL", help="a command that steps the board, in place of the scan")
    group.add_argument("--speak-labels", action="store_true", help="say each command's label, as for a model of words")
    group.add_argument("--voice", metavar="NAME", help="an espeak-ng voice such as en-us+f3, or a Piper voice")
    group.add_argument("--wav-dir", metavar="DIR", help="write speech to WAV files here, in place of the speaker")


def with_speech_flags(settings: SpeechSettings, args: Namespace) -> SpeechSettings:
    voice = args.voice or ""
    return replace(
        settings,
        board=True if args.board is not None or args.pace or args.select or args.step else settings.board,
        file=_from_here(args.board) if args.board else settings.file,
        pace_s=args.pace or settings.pace_s,
        select=args.select or settings.select,
        step=args.step or settings.step,
        speak_labels=args.speak_labels or settings.speak_labels,
        voice=_from_here(voice) if voice.endswith(".onnx") else voice or settings.voice,
        wav_dir=_from_here(args.wav_dir) if args.wav_dir else settings.wav_dir,
    )


def _from_here(path: str) -> str:
    return str(Path(path).expanduser().absolute())


def _pace(text: str) -> float:
    if not FASTEST_PACE_S <= not_negative(text) <= SLOWEST_PACE_S:
        raise ArgumentTypeError(f"{text!r} is not between {FASTEST_PACE_S:g} and {SLOWEST_PACE_S:g} seconds")
    return float(text)
