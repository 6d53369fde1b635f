"""Install a bundle as a device's current model.

The device verifies it and runs its self-test first. A running device takes it without a restart.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

TARGET_HELP = "user@host, user@host:DIR or ssh://user@host:PORT, or the device's home folder on a mounted card"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="M.velle", help="the bundle that `velle train` wrote")
    parser.add_argument("target", metavar="TARGET", help=TARGET_HELP)


def run(args: Namespace) -> None:
    from velle_host.deployment.transfer import send_bundle

    flashed = send_bundle(args.bundle, args.target)
    print(f"{args.bundle} passed its self-test and is now the {flashed.model.slot} model in {flashed.home}.")
    if flashed.model.scores:
        print(flashed.model.scores.verdict)
    print("A device is running there." if flashed.running else "No device is running from that folder now.")
