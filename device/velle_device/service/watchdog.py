"""Tells systemd that the run loop still turns, by the protocol of sd_notify(3)."""

import os
import socket
import time
from contextlib import suppress

# A few pets may then be lost before systemd's patience ends.
_PETS_PER_TIMEOUT = 10


class Watchdog:
    """Does nothing unless systemd started this process."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        self._every_s = int(timeout_us) / 1e6 / _PETS_PER_TIMEOUT if timeout_us.isdecimal() else 1.0
        self._next_s = 0.0

    def ready(self) -> None:
        """Ends the service's start. From here on, `pet` must be called."""
        self._notify(b"READY=1")

    def pet(self) -> None:
        """Cheap enough for every turn of a loop."""
        if self._address and (now_s := time.monotonic()) >= self._next_s:
            self._next_s = now_s + self._every_s
            self._notify(b"WATCHDOG=1")

    def _notify(self, message: bytes) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message, socket.MSG_DONTWAIT, self._address)
