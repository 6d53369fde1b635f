"""The commands that look after the home folder: its models, its backup, and the far end of `flash` and `pull`."""

import shutil
import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from velle_device.core.program import printable
from velle_device.storage.home import add_home_argument
from velle_shared.core.errors import VelleError
from velle_shared.core.files import check_writable, replacing

_SLOTS = ("main", "switch", "eyelid")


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
    parser.add_argument("slot", choices=_SLOTS, help="the main model, the jaw switch or the eyelid switch")
    add_home_argument(parser)


def remove(args: Namespace) -> None:
    """Take the main model or a switch off the device, with its earlier versions."""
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
    from velle_device.control.backup import write_backup
    from velle_device.control.backup_archive import MOST_BACKUP_BYTES, is_backup
    from velle_device.control.spool import spool_file

    check_writable(args.file)
    if args.file.exists() and args.file.stat().st_size and not is_backup(args.file):
        raise VelleError(f"{args.file} exists, and is no earlier backup. Choose another name.")
    # The slow packing goes to a file with no name, so that a kill meanwhile leaves nothing beside the target.
    with spool_file(args.file.parent, MOST_BACKUP_BYTES) as packed:
        write_backup(args.home, packed, passwords=True)
        packed.seek(0)
        with replacing(args.file) as scratch, scratch.open("wb") as file:
            shutil.copyfileobj(packed, file)
    print(printable(f"Wrote {args.file}. It holds the wearer's own words, so keep it private."))


def restore_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="from `velle-device backup`, or from the console")
    add_home_argument(parser)


def restore(args: Namespace) -> None:
    """Replace the settings, phrases, learned words and models with those of a backup.

    It checks the whole file first, and changes all or nothing. A running device follows at once.
    """
    from velle_device.control.backup import restore_from
    from velle_device.control.backup_archive import MOST_BACKUP_BYTES
    from velle_device.control.spool import spool_file
    from velle_device.storage.changes import BEFORE_FOLDER

    with ExitStack() as stack:
        try:
            file = stack.enter_context(args.file.open("rb"))
            if not file.seekable():
                pipe, file = file, stack.enter_context(spool_file(args.home, MOST_BACKUP_BYTES))
                while file.tell() <= MOST_BACKUP_BYTES and (block := pipe.read1()):
                    file.write(block)
        except OSError as error:
            raise VelleError(f"Can't read {args.file}: {error.strerror}. Check the path.") from error
        done = restore_from(args.home, file, str(args.file))
    print(printable(f"{done} What they replaced is in {args.home / BEFORE_FOLDER}."))


remote_arguments = add_home_argument


def remote(args: Namespace) -> None:
    """Answer `velle flash` and `velle pull`, which start this over SSH."""
    if sys.stdin.isatty():
        raise VelleError("This is not for typing. Run `velle flash` or `velle pull` on the computer that trains.")
    from velle_device.control.remote import serve

    serve(args.home, sys.stdin.buffer, sys.stdout.buffer)


forget_arguments = add_home_argument


def forget(args: Namespace) -> None:
    """Erase what the wearer has said, and what prediction has learned from it. Sentences that they keep stay."""
    from velle_device.control.history import erase_history

    if not args.home.is_dir():
        raise VelleError(f"There is no device folder {args.home}. Give the folder that the device has as --home.")
    erase_history(args.home)
    print("The history is erased. A backup that was made earlier still holds it.")
