"""Copy a device's new recordings to this computer, and print their paths.

Nothing is overwritten here or deleted there.
"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_host.commands.flash import TARGET_HELP

_log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("target", metavar="TARGET", help=TARGET_HELP)
    parser.add_argument(
        "-o", "--output", type=Path, default="recordings", metavar="DIR", help="where to put them (default: recordings)"
    )


def run(args: Namespace) -> None:
    from velle_host.deployment.transfer import pull

    n_new = n_here = 0
    for result in pull(args.target, args.output):
        if isinstance(result, Path):
            n_new += 1
            print(result, flush=True)
        elif result.growing:
            _log.warning("%s is still being recorded. Pull again when it has ended.", result.name)
        else:
            n_here += 1
    _log.info("Recordings: %d new, %d already in %s.", n_new, n_here, args.output)
