"""Room on a disk for what is too large for memory. The home folder comes first, for on a Pi /tmp may be memory."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TypeVar

from velle_shared.core.errors import VelleError

Made = TypeVar("Made")

_PREFIX = ".velle-scratch-"


@contextmanager
def spool_file(home: Path, n_bytes: int) -> Iterator[IO[bytes]]:
    """A private file with no name, of which even a kill leaves nothing."""
    file = _where_there_is_room(home, n_bytes, lambda place: tempfile.TemporaryFile(dir=place))  # noqa: SIM115
    try:
        yield file
    finally:
        # On a full disk, closing tries the failed write again.
        with suppress(OSError):
            file.close()


@contextmanager
def scratch_folder(home: Path, n_bytes: int) -> Iterator[Path]:
    """For files that need names. What a kill leaves is cleared by the next use, or the console's next start."""
    clear_scratch(home)
    with ExitStack() as stack:

        def make(place: Path) -> Path:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=_PREFIX, dir=place)))
            stack.enter_context(_held(folder))
            return folder

        yield _where_there_is_room(home, n_bytes, make)


def clear_scratch(home: Path) -> None:
    """Removes the scratch folders that no process holds. Windows has no lock to tell by."""
    for place in _places(home) if sys.platform != "win32" else ():
        for folder in place.glob(f"{_PREFIX}*"):
            with suppress(OSError), _held(folder):
                shutil.rmtree(folder)


def _places(home: Path) -> list[Path]:
    places = [home.absolute(), Path("/var/tmp")]
    with suppress(OSError):
        places.append(Path(tempfile.gettempdir()))
    return [place for place in places if os.path.isdir(place)]  # noqa: PTH112


def _where_there_is_room(home: Path, n_bytes: int, make: Callable[[Path], Made]) -> Made:
    """`n_bytes` may be more than is needed, so where no place has that much, the roomiest is tried."""
    for place in sorted(_places(home), key=lambda place: -min(shutil.disk_usage(place).free, n_bytes)):
        with suppress(OSError):
            return make(place)
    raise VelleError(f"Can't write a temporary file in {home} or anywhere else. Check that the card is not full.")


@contextmanager
def _held(folder: Path) -> Iterator[None]:
    """Raises OSError if it is held already. The kernel frees the lock of a process that is killed."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
