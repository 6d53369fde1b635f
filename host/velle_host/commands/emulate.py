"""Play a recording as a Cyton or Daisy on a pseudo-terminal, whose path is printed first."""

from __future__ import annotations

import logging
import tempfile
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from velle_device.core.program import catch_stop_signals, names, not_negative
from velle_host.commands.reading import add_reading_arguments, read_one
from velle_shared.core.errors import VelleError

if TYPE_CHECKING:
    from velle_host.simulation.emulator.faults import Fault, Kind

log = logging.getLogger(__name__)

_FIELDS = {"AT": "at_s", "FOR": "for_s", "PIN": "pin", "BIT": "bit"}
_FLAGS: dict[Kind, tuple[str, str]] = {
    "lose-packets": ("AT[:FOR]", "lose about three packets in ten"),
    "garbage": ("AT[:FOR]", "put random bytes among the packets"),
    "flip-bit": ("AT[:BIT[:PIN]]", "flip one bit (default: bit 22 of pin 1); pin 0 is the packet counter"),
    "stall": ("AT[:FOR]", "send nothing, like a board out of range"),
    "unplug": ("AT[:FOR]", "take the port away, and bring it back"),
    "electrode-off": ("AT[:FOR[:PIN]]", "put a pin at its rail (default: pin 1)"),
}
_MOST_S = 1e7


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
    _add_fault_arguments(parser)
    add_reading_arguments(parser)


def run(args: Namespace) -> None:
    recording = read_one(args.recording, args)
    from velle_device.sources.cyton_wire import CYTON, DAISY
    from velle_host.simulation.emulator.board import Emulator, play_recording

    is_daisy = args.board == "daisy" if args.board else len(args.channels or ()) > CYTON.n_channels
    board = DAISY if is_daisy else CYTON
    recording = recording.pick(args.channels or recording.channels[: board.n_channels])
    if len(args.impedance) > board.n_channels:
        raise VelleError(f"A {board.name} has {board.n_channels} pins. Give --impedance no more values than that.")
    faults = _faults_from(args, board.n_channels, None if args.loop else recording.duration_s)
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


def _add_fault_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "faults", "Each starts AT seconds into the signal, lasts FOR seconds (default: 2), and can be given again."
    )
    for kind, (form, does) in _FLAGS.items():
        group.add_argument(
            f"--{kind}", type=partial(_parse, form), action="append", default=[], metavar=form, help=does
        )
    group.add_argument("--left-streaming", action="store_true", help="stream before being asked, as after a crash")
    group.add_argument("--floating", action="store_true", help="let pins with no electrode add noise while they are on")
    group.add_argument("--firmware", type=int, choices=(1, 3), default=3, help="1 confirms no command (default: 3)")
    group.add_argument(
        "--radio-channel",
        type=int,
        choices=range(1, 26),
        default=1,
        metavar="N",
        help="the board's, from 1 to 25; the dongle starts on 1",
    )


def _parse(form: str, text: str) -> dict[str, float]:
    words, parts = form.replace("[", "").replace("]", "").split(":"), text.split(":")
    values: dict[str, float] = {}
    for word, part in zip(words, parts, strict=False):
        value, is_whole = not_negative(part), word in ("PIN", "BIT")
        if len(parts) > len(words) or value > _MOST_S or (is_whole and value % 1):
            raise ArgumentTypeError(f"{text!r} is not of the form {form}")
        values[_FIELDS[word]] = int(value) if is_whole else value
    return values


def _faults_from(args: Namespace, n_pins: int, duration_s: float | None) -> list[Fault]:
    from velle_host.simulation.emulator.faults import Fault

    given: Any = vars(args)
    faults = [Fault(kind, **values) for kind in _FLAGS for values in given[kind.replace("-", "_")]]
    for fault in faults:
        if duration_s is not None and fault.at_s >= duration_s:
            raise VelleError(f"--{fault.kind} comes after the recording's {duration_s:g} s. Move it, or add --loop.")
        if fault.pin > n_pins or (fault.pin == 0 and fault.kind != "flip-bit"):
            raise VelleError(f"--{fault.kind} names pin {fault.pin}. Choose one from 1 to {n_pins}.")
        if fault.kind == "flip-bit" and fault.bit > (last := 23 if fault.pin else 7):
            raise VelleError(f"--flip-bit names bit {fault.bit}. Choose one from 0 to {last}.")
    return faults
