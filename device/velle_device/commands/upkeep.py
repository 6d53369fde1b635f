"""The commands that look after the home folder: its models, its backup, and the far end of `flash` and `pull`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.core.program import printable
from velle_device.storage.home import add_home_argument
from velle_shared.core.errors import VelleError
from velle_shared.core.files import check_writable, write_atomic

_SLOTS = ("main", "switch")


def rollback_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("slot", nargs="?", choices=_SLOTS, help="default: the one that was flashed last")
    add_home_argument(parser)


def rollback(args: Namespace) -> None:
    """Drop the newest model and return to the last good one."""
    from velle_device.storage.models import ModelStore

    model = ModelStore(args.home).rollback(args.slot)
    when = f"{model.date.astimezone():%Y-%m-%d at %H:%M}"
    print(printable(f"The {model.slot} model is {model.name} again, flashed on {when}."))


def remove_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("slot", choices=_SLOTS, help="which of the two")
    add_home_argument(parser)


def remove(args: Namespace) -> None:
    """Take the main model or the switch off the device, with its earlier versions."""
    from velle_device.storage.models import ModelStore

    model = ModelStore(args.home).remove(args.slot)
    print(printable(f"Removed {model.name}. The device now has no {model.slot} model."))


def backup_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the zip file to write")
    add_home_argument(parser)


def backup(args: Namespace) -> None:
    """Write the settings, phrases, learned words and models to one file.

    It holds any password of the settings, and no recording.
    """
    from velle_device.control.backup import is_backup, make_backup

    check_writable(args.file)
    if args.file.exists() and args.file.stat().st_size and not is_backup(args.file):
        raise VelleError(f"{args.file} exists, and is no earlier backup. Choose another name.")
    write_atomic(args.file, make_backup(args.home, passwords=True))
    print(printable(f"Wrote {args.file}. It holds the wearer's own words, so keep it private."))


def restore_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="from `velle-device backup`, or from the console")
    add_home_argument(parser)


def restore(args: Namespace) -> None:
    """Replace the settings, phrases, learned words and models with those of a backup.

    It checks the whole file first, and changes all or nothing. A running device follows at once.
    """
    from velle_device.control.backup import BEFORE_FOLDER, MOST_BACKUP_BYTES, restore_backup

    try:
        with args.file.open("rb") as file:
            content = file.read(MOST_BACKUP_BYTES + 1)
    except OSError as error:
        raise VelleError(f"Can't read {args.file}: {error.strerror}. Check the path.") from error
    done = restore_backup(args.home, content, str(args.file))
    print(printable(f"{done} What they replaced is in {args.home / BEFORE_FOLDER}."))


remote_arguments = add_home_argument


def remote(args: Namespace) -> None:
    """Answer `velle flash` and `velle pull`, which start this over SSH."""
    if sys.stdin.isatty():
        raise VelleError("This is not for typing. Run `velle flash` or `velle pull` on the computer that trains.")
    from velle_device.control.remote import serve

    serve(args.home, sys.stdin.buffer, sys.stdout.buffer)
