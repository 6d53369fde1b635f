"""Run the whole loop on a simulated wearer, with no hardware and no download."""

import shutil
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from velle_shared.core.errors import VelleError

_DEFAULT_PORT = 8765


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "what",
        nargs="?",
        choices=("hands", "speech", "mouthing", "flicker"),
        help="hands: imagery becomes commands and speech (the default); speech: jaw clenches work the phrase board; "
        "mouthing: silently mouthed words spell a sentence; flicker: looks at three lights choose",
    )
    parser.add_argument("--wav-dir", type=Path, metavar="DIR", help="write the speech here, in place of the speaker")
    parser.add_argument("--console", action="store_true", help="serve the web console on the simulated wearer")
    parser.add_argument("--port", type=_port, metavar="N", help=f"of the console (default: {_DEFAULT_PORT}; 0: any)")


def run(args: Namespace) -> None:
    if args.port is not None and not args.console:
        raise VelleError("--port is the console's. Add --console.")
    if args.wav_dir and args.what != "speech" and not args.console:
        raise VelleError("This demo only prints. Give --wav-dir to `velle demo speech` or `velle demo --console`.")
    with TemporaryDirectory(prefix="velle-demo-") as folder:
        if args.console:
            from velle_host.simulation.demo.console import run_console_demo, run_flicker_console_demo

            serve = run_flicker_console_demo if args.what == "flicker" else run_console_demo
            serve(Path(folder), _DEFAULT_PORT if args.port is None else args.port, args.wav_dir)
        elif args.what == "speech":
            from velle_host.simulation.demo.speech import run_speech_demo

            run_speech_demo(Path(folder), args.wav_dir)
        elif args.what == "flicker":
            from velle_host.simulation.demo.flicker import run_flicker_demo

            run_flicker_demo()
        elif args.what == "mouthing":
            from velle_host.simulation.demo.mouthing import run_mouthing_demo

            run_mouthing_demo()
        else:
            from velle_host.simulation.demo.hands import run_demo

            run_demo(Path(folder))
            print(_how_to_hear())


def _how_to_hear() -> str:
    from velle_device.voice.voice import find_espeak

    advice = f"\nThis demo only prints. To hear a wearer speak, run: {_program()} demo speech"
    if not find_espeak():
        install = "brew install espeak-ng" if sys.platform == "darwin" else "sudo apt install espeak-ng"
        advice += f"\nFirst install a speech engine, as this machine has none: {install}"
    return advice


def _program() -> str:
    """`make demo` installs into a virtual environment that is not on the path."""
    return "velle" if shutil.which("velle") else str(Path(sys.executable).with_name("velle"))


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**16):
        raise ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)
