"""Write a bundle's networks as Keras and TFLite files, with a note on their input."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.core.program import add_json_argument, print_json, printable


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="M.velle", help="a bundle, or a ready one such as builtin:hands")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--force", action="store_true", help="replace another model's export in that folder")
    add_json_argument(parser)


def run(args: Namespace) -> None:
    from velle_host.deployment.export import export

    written = export(args.bundle, args.output, force=args.force)
    if args.json:
        print_json(written)
    else:
        print(*map(printable, (f"Wrote {', '.join(written.files)} in {args.output}.", *written.remarks)), sep="\n")
