"""Which source to open: the `[source]` table of the settings file, and the flags that override it."""

from argparse import ArgumentParser, Namespace
from typing import Annotated, Literal, get_args

import msgspec
from msgspec import Meta, Struct

from velle_shared.errors import VelleError, unknown

Driver = Literal["auto", "brainflow", "pyserial"]


class SourceSettings(Struct, frozen=True, forbid_unknown_fields=True):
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


CONNECTION_OPTIONS = SourceSettings.__struct_fields__[2:]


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
        help=f"a connection option of BrainFlow's: {', '.join(CONNECTION_OPTIONS)}",
    )


def with_source_flags(settings: SourceSettings, args: Namespace) -> SourceSettings:
    """The file's connection options belong to the file's board, so a `--source` of another kind drops them."""
    if args.source is not None and args.source.partition(":")[0] != settings.name.partition(":")[0]:
        settings = SourceSettings()
    values = msgspec.structs.asdict(settings)
    values.update({key: flag for key, flag in [("name", args.source), ("driver", args.driver)] if flag is not None})
    for option in args.board_option:
        key, equals, value = option.partition("=")
        if key not in CONNECTION_OPTIONS:
            raise unknown("board option", key, CONNECTION_OPTIONS)
        if not equals:
            raise VelleError(f"The board option {key} has no value. Write it as {key}=VALUE.")
        values[key] = value
    try:
        return msgspec.convert(values, SourceSettings, strict=False)
    except msgspec.ValidationError as error:
        raise VelleError(f"A --board-option has a wrong value: {error}.") from error
