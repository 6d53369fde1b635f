"""Finds a board's USB dongle, and holds its port against other programs."""

import errno
import os

from serial import Serial, SerialException
from serial.tools import list_ports

from velle_device.sources.cyton_wire import BAUD
from velle_shared.core.errors import VelleError

UsbId = tuple[int, int]
CYTON_DONGLE: UsbId = (0x0403, 0x6015)  # FTDI FT231X
GANGLION_DONGLE: UsbId = (0x2458, 0x0001)  # Bluegiga BLED112


class DongleFinder:
    """Lists the ports worth trying, from their USB identities alone: it opens none of them."""

    def __init__(self, usb_id: UsbId, named_port: str) -> None:
        self._usb_id = usb_id
        self._named_port = named_port
        self._serial_number: str | None = None

    def ports(self) -> list[str]:
        """A dongle that has been used is known by its serial number, since it can come back under another name."""
        if self._named_port and not self._serial_number:
            return [self._named_port]
        dongles = self._dongles()
        if same := [port for port, number in dongles.items() if number and number == self._serial_number]:
            return same
        if self._named_port:
            return [self._named_port] if os.path.realpath(self._named_port) in dongles else []
        return sorted(dongles)

    def remember(self, port: str) -> None:
        self._serial_number = self._dongles().get(os.path.realpath(port))

    def _dongles(self) -> dict[str, str | None]:
        return {p.device: p.serial_number for p in list_ports.comports() if (p.vid, p.pid) == self._usb_id}


def hold_port(port: str, timeout_s: float = 0) -> Serial:
    """Opens and locks a port. Two readers would each get a part of every packet."""
    try:
        return Serial(port, BAUD, timeout=timeout_s, write_timeout=1, exclusive=True)
    except SerialException as error:
        if error.errno in (errno.EAGAIN, errno.EBUSY):
            problem = "is in use by another program. Close that first; if it is Velle's service, stop the service"
        elif error.errno == errno.EACCES:
            problem = "may not be opened by this user. Run `sudo usermod -aG dialout $USER`, and log in again"
        elif error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
            problem = "is not there. Plug the dongle in, or check the port's name"
        else:
            problem = "is not a working serial port. Name the dongle's, such as /dev/ttyUSB0"
        raise VelleError(f"The port {port} {problem}.") from error


def check_plugged_in(held: Serial) -> None:
    """Raises OSError once the port has gone. BrainFlow does not notice that, and spins a core on it."""
    _ = held.in_waiting
