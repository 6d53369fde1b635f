"""The emulated dongle: a pseudo-terminal that can be unplugged, and plugged in again."""

import fcntl
import os
import select
import sys
import termios
import tty
from contextlib import suppress
from pathlib import Path

from velle_shared.errors import VelleError


class Port:
    """It comes back under another name, as a real one may, so only `link` finds it again."""

    def __init__(self, link: Path | None) -> None:
        self._link = link
        self._ends: tuple[int, int] | None = None
        self.unsent = bytearray()
        self.name = ""
        # A link that a killed emulator left behind leads nowhere, or to a terminal that has since taken its name.
        if link and link.is_symlink() and link.readlink().is_relative_to("/dev/pts"):
            link.unlink()
        self.plug_in()

    def plug_in(self) -> None:
        if self._ends:
            return
        self._ends = master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        self.name = os.ttyname(slave)
        if self._link:
            try:
                self._link.symlink_to(self.name)
            except OSError as error:
                self._close()
                raise VelleError(f"Can't make the link {self._link}: {error.strerror}. Give another path.") from error
            self.name = str(self._link)

    def unplug(self) -> None:
        if self._ends and self._link:
            self._link.unlink(missing_ok=True)
        self._close()

    @property
    def drained(self) -> bool:
        """Whether the driver has read all that was sent."""
        unread = self._ends and int.from_bytes(fcntl.ioctl(self._ends[1], termios.FIONREAD, bytes(4)), sys.byteorder)
        return not (self.unsent or unread)

    def exchange(self, timeout_s: float) -> bytes:
        """Sends what it can of `unsent`, and gives what the driver has written, as soon as either is possible."""
        masters = [self._ends[0]] if self._ends else []
        readable, writable, _ = select.select(masters, masters if self.unsent else (), (), timeout_s)
        if writable:
            with suppress(BlockingIOError):
                del self.unsent[: os.write(masters[0], self.unsent)]
        return os.read(masters[0], 256) if readable else b""

    def _close(self) -> None:
        for end in self._ends or ():
            os.close(end)
        self._ends = None
        self.unsent.clear()
