"""The flags of `velle emulate` that ask for faults."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from typing import TYPE_CHECKING, Any

from velle_device.program import not_negative
from velle_shared.errors import VelleError

if TYPE_CHECKING:
    from velle_host.emulator.faults import Fault, Kind

_FIELDS = {"AT": "at_s", "FOR": "for_s", "PIN": "pin", "BIT": "bit"}
_FLAGS: dict[Kind, tuple[str, str]] = {
    "lose-packets": ("AT[:FOR]", "lose about a quarter of the packets"),
    "garbage": ("AT[:FOR]", "put random bytes among the packets"),
    "flip-bit": ("AT[:BIT[:PIN]]", "flip one bit (default: bit 22 of pin 1); pin 0 is the packet counter"),
    "stall": ("AT[:FOR]", "send nothing, like a board out of range"),
    "unplug": ("AT[:FOR]", "take the port away, and bring it back"),
    "electrode-off": ("AT[:FOR[:PIN]]", "put a pin at its rail (default: pin 1)"),
}
_MOST_S = 1e7


def add_fault_arguments(parser: ArgumentParser) -> None:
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


def faults_from(args: Namespace, n_pins: int, duration_s: float | None) -> list[Fault]:
    from velle_host.emulator.faults import Fault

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
