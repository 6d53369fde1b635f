"""The one way in which a home folder changes: one writer at a time, and never over a restore that is half done.

A restore replaces many files, so it has a journal. `.restoring/new` holds the files that are to move in,
`.restoring/old` a copy of those that they replace, and the manifest the names of the new ones.
"""

import filecmp
import os
import shutil
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from velle_device.storage.home import LAST_GOOD_FOLDER, RESTORING_FOLDER, make_folder
from velle_shared.core.errors import VelleError

BEFORE_FOLDER = "before-restore"
MANIFEST = "velle-backup.json"
MODEL_LIST = "models.json"

_held = threading.local()


class _Listed(msgspec.Struct):
    """As much of a manifest as the journal needs."""

    files: tuple[str, ...] = ()


@contextmanager
def changing(home: Path, wait: bool = True) -> Iterator[None]:
    """Holds the folder for one change, which may be part of a larger one. A killed process frees it.

    Without `wait` it raises `BlockingIOError` while another holds it.
    """
    if getattr(_held, "home", None) == home:
        yield
        return
    with _locked(make_folder(home), wait):
        outer, _held.home = getattr(_held, "home", None), home
        try:
            try:
                finish_journal(home, late=True)
            except OSError as error:
                raise VelleError(
                    f"A restore into {home} was interrupted, and can't be finished: {error.strerror}. "
                    f"Mend that, or delete {home / RESTORING_FOLDER} to give it up."
                ) from error
            yield
        finally:
            _held.home = outer


def finish_restore(home: Path, wait: bool = True) -> bool:
    """Completes a restore that a power cut interrupted, and says whether it did. If it can't, what is there stays."""
    if os.path.exists(home / RESTORING_FOLDER):  # noqa: PTH110, as Path's raises in a locked folder
        with suppress(OSError, VelleError), changing(home, wait):
            return True
    return False


def finish_journal(home: Path, late: bool = False) -> None:
    """Each step may be done twice. When it is done `late`, a file that was changed meanwhile is left as it is."""
    journal = home / RESTORING_FOLDER
    if (journal / "old").exists():
        try:
            wanted = msgspec.json.decode((journal / MANIFEST).read_bytes(), type=_Listed).files
        except ValueError as error:
            raise OSError(None, "its list of files is damaged") from error
        dropped = set(names_in(journal / "old")) - set(wanted)
        edited = {name for name in (*wanted, *dropped) if late and _was_edited(home, name)}
        move_in(journal / "new", home, set(wanted) - edited)
        for name in dropped - edited:
            (home / name).unlink(missing_ok=True)
        # They are copies of what was replaced, and would make a file that the backup lacks look deleted.
        shutil.rmtree(home / LAST_GOOD_FOLDER, ignore_errors=True)
        shutil.rmtree(home / BEFORE_FOLDER, ignore_errors=True)
        (journal / "old").rename(home / BEFORE_FOLDER)
    shutil.rmtree(journal, ignore_errors=True)


def move_in(folder: Path, home: Path, names: Iterable[str]) -> None:
    """The list of models comes last, so that a running device never finds it without them."""
    for name in sorted(names, key=MODEL_LIST.__eq__):
        if (folder / name).exists():
            (folder / name).replace(home / name)


def names_in(folder: Path) -> list[str]:
    """Every file under the folder, by its path from there."""
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]


def _was_edited(home: Path, name: str) -> bool:
    """By hand, since Velle's own edits finish the restore first. Models are only ever changed by Velle."""
    present, former = home / name, home / RESTORING_FOLDER / "old" / name
    if name.startswith("models") or not present.is_file():
        return False
    return not (former.is_file() and filecmp.cmp(present, former, shallow=False))


@contextmanager
def _locked(folder: Path, wait: bool) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise VelleError(f"Can't open {folder}: {error.strerror}. Choose another folder.") from error
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        os.close(descriptor)
