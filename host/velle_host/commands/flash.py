"""Install a bundle as a device's current model."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="M.velle")
    parser.add_argument("target", metavar="TARGET", help="the device's home folder")


def run(args: Namespace) -> None:
    from velle_host.flashing import flash

    flash(args.bundle, args.target)
    print(f"{args.bundle} passed its self-test and is now the current model in {args.target}.")
