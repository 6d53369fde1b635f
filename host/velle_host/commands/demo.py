"""Run the whole loop on a simulated wearer, with no hardware and no download."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from velle_shared.core.errors import VelleError

_DEFAULT_PORT = 8765


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "what",
        nargs="?",
        choices=("hands", "speech", "mouthing"),
        help="hands: imagery becomes commands and speech (the default); speech: jaw clenches work the phrase board; "
        "mouthing: silently mouthed words spell a sentence",
    )
    parser.add_argument("--wav-dir", type=Path, metavar="DIR", help="write the speech here, in place of the speaker")
    parser.add_argument("--console", action="store_true", help="serve the web console on the simulated wearer")
    parser.add_argument("--port", type=_port, metavar="N", help=f"of the console (default: {_DEFAULT_PORT}; 0: any)")


def run(args: Namespace) -> None:
    if args.port is not None and not args.console:
        raise VelleError("--port is the console's. Add --console.")
    if args.wav_dir and (args.what != "speech" or args.console):
        raise VelleError("--wav-dir is for the speech demo. Run `velle demo speech --wav-dir DIR`.")
    with TemporaryDirectory(prefix="velle-demo-") as folder:
        if args.console:
            from velle_host.simulation.demo.console import run_console_demo

            run_console_demo(Path(folder), _DEFAULT_PORT if args.port is None else args.port)
        elif args.what == "speech":
            from velle_host.simulation.demo.speech import run_speech_demo

            run_speech_demo(Path(folder), args.wav_dir)
        elif args.what == "mouthing":
            from velle_host.simulation.demo.mouthing import run_mouthing_demo

            run_mouthing_demo()
        else:
            from velle_host.simulation.demo.hands import run_demo

            run_demo(Path(folder))


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**16):
        raise ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)
