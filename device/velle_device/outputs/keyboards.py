"""Velle as a keyboard for a tablet or a computer: the settings of both links, and the USB one itself."""

import errno
import os
import select
from typing import ClassVar

from velle_device.outputs.hid import RELEASED, Keyboard, KeyboardSettings
from velle_device.outputs.output import STALE_S, Library, Output, Text
from velle_shared.core.errors import VelleError

_RELEASE_PATIENCE_S = 5.0
_NO_HOST = "Nothing takes its keys. Plug the USB cable into the tablet or computer, and wake that."


class BluetoothKeyboardSettings(KeyboardSettings, frozen=True, tag="bluetooth-keyboard"):
    """A Bluetooth LE keyboard."""

    adapter: Text = "hci-socket:0"
    """A transport of Bumble's."""

    library: ClassVar[Library | None] = Library("bumble", "bluetooth")

    @property
    def name(self) -> str:
        return "bluetooth-keyboard"

    def open(self) -> Output:
        from velle_device.outputs.bluetooth import BluetoothKeyboard

        return BluetoothKeyboard(self, self.adapter)


class UsbKeyboardSettings(KeyboardSettings, frozen=True, tag="usb-keyboard"):
    """A USB keyboard, through Linux's HID gadget."""

    device: Text = "/dev/hidg0"

    library: ClassVar[Library | None] = None

    @property
    def name(self) -> str:
        return f"usb-keyboard {self.device}"

    def open(self) -> Output:
        return UsbKeyboard(self)


class UsbKeyboard(Keyboard):
    """Writes reports to the gadget, which holds one at a time until the host asks for it."""

    def __init__(self, settings: UsbKeyboardSettings) -> None:
        super().__init__(settings)
        try:
            self._gadget = os.open(settings.device, os.O_WRONLY | os.O_APPEND | os.O_NONBLOCK | os.O_NOCTTY)
        except OSError as error:
            raise VelleError(
                f"Can't open {settings.device}: {error.strerror}. Set the Pi up as a USB keyboard: "
                "docs/outputs.md has the command."
            ) from error
        try:
            # The gadget outlives us, so a crash or a lost connection may have left a key down.
            self._write(RELEASED)
        except BaseException:
            self.close()
            raise

    def check(self) -> None:
        pass

    def close(self) -> None:
        os.close(self._gadget)

    def _write(self, pressed: bytes) -> bool:
        # A press must not be late, but a release is wanted however late.
        if not select.select([], [self._gadget], [], _RELEASE_PATIENCE_S if pressed == RELEASED else STALE_S)[1]:
            raise VelleError(_NO_HOST)
        try:
            os.write(self._gadget, pressed)
        except OSError as error:
            if error.errno in (errno.ESHUTDOWN, errno.EPIPE, errno.EAGAIN):
                raise VelleError(_NO_HOST) from error
            raise
        return True
