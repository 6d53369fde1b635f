"""Play a recording as a Cyton or Daisy on a pseudo-terminal, whose path is printed first."""

import logging
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.program import catch_stop_signals, names, not_negative
from velle_host.commands.emulate_faults import add_fault_arguments, faults_from
from velle_host.commands.reading import add_reading_arguments, read_one
from velle_shared.errors import VelleError

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="REC")
    parser.add_argument(
        "--channels",
        type=names,
        metavar="C3,Cz,C4",
        help="the electrode on each pin (default: the first that fit)",
    )
    parser.add_argument(
        "--board", choices=("cyton", "daisy"), help="default: a Cyton, unless --channels names more than 8"
    )
    parser.add_argument("--speed", type=not_negative, default=1.0, help="times real time; 0 is as fast as it is read")
    parser.add_argument("--loop", action="store_true", help="start again at the end")
    parser.add_argument("--link", type=Path, metavar="PATH", help="make this path lead to the port")
    parser.add_argument(
        "--impedance",
        type=lambda text: [1000 * not_negative(part) for part in text.split(",")],
        default=[],
        metavar="KOHM,KOHM",
        help="of pins 1, 2 and so on, in kilohms (default: 8 each)",
    )
    add_fault_arguments(parser)
    add_reading_arguments(parser)


def run(args: Namespace) -> None:
    recording = read_one(args.recording, args)
    from velle_device.sources.cyton_wire import CYTON, DAISY
    from velle_host.emulator.board import Emulator
    from velle_host.emulator.playback import play_recording

    is_daisy = args.board == "daisy" if args.board else len(args.channels or ()) > CYTON.n_channels
    board = DAISY if is_daisy else CYTON
    recording = recording.pick(args.channels or recording.channels[: board.n_channels])
    if len(args.impedance) > board.n_channels:
        raise VelleError(f"A {board.name} has {board.n_channels} pins. Give --impedance no more values than that.")
    faults = faults_from(args, board.n_channels, None if args.loop else recording.duration_s)
    stopping = catch_stop_signals()
    with (
        tempfile.TemporaryDirectory(prefix="velle-") as folder,
        Emulator(
            play_recording(recording, board, args.loop),
            board,
            args.speed,
            faults=faults,
            link=args.link or (Path(folder, "dongle") if args.unplug else None),
            left_streaming=args.left_streaming,
            impedances_ohm=args.impedance,
            firmware=args.firmware,
            radio_channel=args.radio_channel,
            floating=args.floating,
        ) as emulator,
    ):
        print(emulator.port, flush=True)
        log.info("Pins: %s. Read it with --source %s:%s", " ".join(recording.channels), board.name, emulator.port)
        while not (emulator.wait(0.1) or stopping()):
            pass
