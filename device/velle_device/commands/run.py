"""Decode a board or a file, and print one JSON object a line."""

import os
from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

from velle_device.program import catch_stop_signals, not_negative, print_json


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--home",
        type=Path,
        default=os.environ.get("VELLE_HOME") or Path.home() / ".velle",
        metavar="DIR",
        help="the folder that `velle flash` writes to (default: $VELLE_HOME, or ~/.velle)",
    )
    parser.add_argument("--model", type=Path, metavar="M.velle", help="default: the current model in --home")
    parser.add_argument("--source", default="cyton", help="synthetic, cyton:PORT, daisy:PORT or file:X.edf")
    parser.add_argument("--speed", type=not_negative, default=1.0, help="of a file; 0 is as fast as it can")
    parser.add_argument("--seconds", type=not_negative, metavar="N", help="end after this much signal")


def run(args: Namespace) -> None:
    stopping = catch_stop_signals()
    from velle_device.model import run_self_test
    from velle_device.runtime import Runtime
    from velle_device.sources import open_source
    from velle_device.store import ModelStore
    from velle_shared.bundle import load_bundle

    bundle = load_bundle(args.model) if args.model else ModelStore(args.home).current()
    run_self_test(bundle, str(args.model or "The current model"))
    with closing(open_source(args.source, args.speed)) as source:
        for message in Runtime(bundle, source).run(args.seconds, stopping):
            print_json(message)
