"""Decode a board or a file, drive the outputs and the voice, and print one JSON object a line."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from velle_device.core.program import catch_stop_signals, not_negative
from velle_device.runtime.settings import SettingsFile, add_settings_arguments
from velle_device.service.spool import spooled_output
from velle_device.service.watchdog import Watchdog
from velle_device.storage.changes import finish_restore
from velle_device.voice.settings import add_speech_arguments
from velle_shared.core.errors import VelleError

if TYPE_CHECKING:
    from velle_device.runtime.loop import Runtime


def add_arguments(parser: ArgumentParser) -> None:
    add_settings_arguments(parser)
    parser.add_argument(
        "--model",
        type=Path,
        action="append",
        default=[],
        metavar="M.velle",
        help="give it again to run switches beside another model (default: the current ones in --home)",
    )
    parser.add_argument("--speed", type=not_negative, default=1.0, help="of a file; 0 is as fast as it can")
    parser.add_argument(
        "--seconds", type=not_negative, default=math.inf, metavar="N", help="end after this much signal"
    )
    parser.add_argument(
        "--record", nargs="?", const="", metavar="OUT.bdf", help="record too (default: a new file in the home folder)"
    )
    parser.add_argument(
        "--wait",
        action="store_true",
        help="wait for a board and a model, and outlast damaged files, as a service",
    )
    add_speech_arguments(parser)


def run(args: Namespace) -> None:
    stopping = catch_stop_signals()
    from velle_device.core.model import load_tested
    from velle_device.service.serve import open_device, serve, take_current_models
    from velle_device.storage.models import ModelStore

    finish_restore(args.home)
    file = SettingsFile.of(args)
    if not args.wait:
        file.read()
    store = None if args.model else ModelStore(args.home)
    bundles = store.current() if store and not args.wait else [load_tested(path) for path in args.model]
    if not (bundles or args.wait):
        raise VelleError(f"No model is installed in {args.home}. Run `velle flash`, or give --model.")
    Watchdog().ready()
    with spooled_output(stopping) as out, open_device(file, bundles, out.print_json, args.speed, args.wait) as opened:
        runtime, link = opened
        # A wearer's voice outlasts whoever was reading. A replay is only there to be read.
        out.lossy = runtime.source.live or args.wait
        if store and args.wait:
            take_current_models(runtime, store)
        if args.record is not None:
            _record(runtime, args)
        serve(runtime, store, link, lambda: stopping() or runtime.t >= args.seconds or out.ended, file)


def _record(runtime: "Runtime", args: Namespace) -> None:
    from velle_device.storage.recorder import new_recording_path

    try:
        runtime.start_recording(Path(args.record) if args.record else new_recording_path(args.home, "run"))
    except VelleError as error:
        if not args.wait:
            raise
        runtime.reporter.problem(runtime.t, "recording", str(error))
