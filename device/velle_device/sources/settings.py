"""Which source to open: the `[source]` table of the settings file, and the flags that override it."""

from argparse import ArgumentParser, Namespace
from typing import Annotated, Literal, get_args

import msgspec
from msgspec import Meta, Struct

from velle_shared.core.errors import VelleError, unknown

Driver = Literal["auto", "brainflow", "pyserial"]
GAINS = (1, 2, 4, 6, 8, 12, 24)
DEFAULT_GAIN = 24


class SourceSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The board or file, and how to reach it."""

    name: str = "cyton"
    driver: Driver = "auto"
    """Of a Cyton or Daisy. `auto` is BrainFlow wherever its library loads."""

    # BrainFlow's connection options, under BrainFlow's own names.
    serial_port: str = ""
    mac_address: str = ""
    serial_number: str = ""
    ip_address: str = ""
    ip_port: Annotated[int, Meta(ge=0, le=65535)] = 0
    ip_protocol: Annotated[int, Meta(ge=0, le=2)] = 0
    timeout: Annotated[int, Meta(ge=0, le=600)] = 0
    other_info: str = ""
    file: str = ""
    master_board: str = ""

    # Of a Cyton or Daisy.
    gain: int = DEFAULT_GAIN
    radio_channel: Annotated[int, Meta(ge=0, le=25)] = 0
    """The dongle is moved to this one. At 0 it stays where it is."""

    def __post_init__(self) -> None:
        if self.gain not in GAINS:
            raise ValueError(f"The gain can't be {self.gain}. Choose from: {', '.join(map(str, GAINS))}")


_OPTIONS = SourceSettings.__struct_fields__[2:]
CONNECTION_OPTIONS = _OPTIONS[: _OPTIONS.index("gain")]


def add_source_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--source",
        help="cyton[:PORT] (the default), daisy[:PORT], ganglion, brainflow:ID, lsl[:NAME], synthetic or file:X.edf",
    )
    parser.add_argument(
        "--driver", choices=get_args(Driver), help="of a Cyton or Daisy (default: BrainFlow wherever it loads)"
    )
    parser.add_argument(
        "--board-option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"a Cyton's gain or radio_channel, or a connection option of BrainFlow's: {', '.join(CONNECTION_OPTIONS)}",
    )


def with_source_flags(settings: SourceSettings, args: Namespace) -> SourceSettings:
    """The file's connection options belong to the file's board, so a `--source` of another kind drops them."""
    if args.source is not None and args.source.partition(":")[0] != settings.name.partition(":")[0]:
        settings = SourceSettings()
    values = msgspec.structs.asdict(settings)
    values.update({key: flag for key, flag in [("name", args.source), ("driver", args.driver)] if flag is not None})
    for option in args.board_option:
        key, equals, value = option.partition("=")
        if key not in _OPTIONS:
            raise unknown("board option", key, _OPTIONS)
        if not equals:
            raise VelleError(f"The board option {key} has no value. Write it as {key}=VALUE.")
        values[key] = value
    try:
        return msgspec.convert(values, SourceSettings, strict=False)
    except msgspec.ValidationError as error:
        raise VelleError(f"A --board-option has a wrong value: {error}.") from error
