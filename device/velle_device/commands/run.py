"""Decode a board or a file, drive the outputs and the voice, and print one JSON object a line."""

import math
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, closing
from pathlib import Path

from msgspec import Struct, structs

from velle_device.program import catch_stop_signals, not_negative, print_json
from velle_device.service.watchdog import Watchdog
from velle_device.settings import add_settings_arguments, settings_from
from velle_device.speech.settings import add_speech_arguments, with_speech_flags
from velle_shared.errors import VelleError


def add_arguments(parser: ArgumentParser) -> None:
    add_settings_arguments(parser)
    parser.add_argument(
        "--model",
        type=Path,
        action="append",
        default=[],
        metavar="M.velle",
        help="give it twice to run a switch beside another model (default: the current ones in --home)",
    )
    parser.add_argument("--speed", type=not_negative, default=1.0, help="of a file; 0 is as fast as it can")
    parser.add_argument(
        "--seconds", type=not_negative, default=math.inf, metavar="N", help="end after this much signal"
    )
    parser.add_argument(
        "--record", nargs="?", const="", metavar="OUT.bdf", help="record too (default: a new file in the home folder)"
    )
    parser.add_argument("--wait", action="store_true", help="wait for a board and a model, as the service does")
    add_speech_arguments(parser)


def run(args: Namespace) -> None:
    stopping = catch_stop_signals()
    from velle_device.model import load_tested
    from velle_device.outputs import check_outputs
    from velle_device.recorder.recorder import new_recording_path
    from velle_device.runtime.loop import Runtime
    from velle_device.runtime.serve import open_link, serve, take_current_models
    from velle_device.sources import open_source
    from velle_device.store.models import ModelStore

    settings = settings_from(args)
    settings = structs.replace(settings, speech=with_speech_flags(settings.speech, args))
    store = None if args.model else ModelStore(args.home)
    bundles = store.current() if store and not args.wait else [load_tested(path) for path in args.model]
    if not args.wait:
        if not bundles:
            raise VelleError(f"No model is installed in {args.home}. Run `velle flash`, or give --model.")
        check_outputs(settings.outputs, [label for bundle in bundles for label in bundle.task.commands])
    Watchdog().ready()
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(settings.source, args.speed, args.wait)))
        link = stack.enter_context(open_link(args.home, source.live or args.wait))

        def emit(message: Struct) -> None:
            print_json(message)
            if link:
                link.publish(message)

        runtime = stack.enter_context(closing(Runtime(source, bundles, settings, args.home, emit)))
        if store and args.wait:
            take_current_models(runtime, store)
        if args.record is not None:
            runtime.start_recording(Path(args.record) if args.record else new_recording_path(args.home, "run"))
        serve(runtime, store, link, lambda: stopping() or runtime.t >= args.seconds)
