"""Answer `velle flash` and `velle pull`, which start this over SSH."""

import sys
from argparse import ArgumentParser, Namespace

from velle_device.home import add_home_argument
from velle_shared.errors import VelleError


def add_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)


def run(args: Namespace) -> None:
    if sys.stdin.isatty():
        raise VelleError("This is not for typing. Run `velle flash` or `velle pull` on the computer that trains.")
    from velle_device.remote.serve import serve

    serve(args.home, sys.stdin.buffer, sys.stdout.buffer)
