"""Velle as a keyboard for a tablet or a computer: the settings of both links, and the USB one itself."""

import errno
import os
import select
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import ClassVar

from velle_device.outputs.hid import RELEASED, VOLUME_RELEASED, Keyboard, KeyboardSettings
from velle_device.outputs.output import STALE_S, Library, Output, Text
from velle_shared.core.errors import VelleError

VOLUME_SUFFIX = "-volume"
"""After the keyboard's device, this names the one for the volume report. A gadget need not have it."""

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
        keys, volume = Path(settings.device), Path(settings.device + VOLUME_SUFFIX)
        with ExitStack() as files:
            self._keys = _open(keys, os.O_WRONLY, files)
            self._lamps = _open(keys, os.O_RDONLY, files) if keys.is_char_device() else None
            # The gadget outlives us, so a crash or a lost connection may have left a key down.
            self._write(RELEASED)
            self._has_volume_report = settings.uses_volume_keys and volume.exists()
            if self._has_volume_report:
                self._volume = _open(volume, os.O_WRONLY, files)
                self._write(VOLUME_RELEASED)
            self._files = files.pop_all()

    def check(self) -> None:
        """An OUT endpoint holds a few of the host's lamp reports, and refuses more until they are read."""
        if self._lamps is not None:
            with suppress(OSError):
                os.read(self._lamps, len(RELEASED))

    def close(self) -> None:
        self._files.close()

    def _write(self, pressed: bytes) -> bool:
        gadget = self._keys if len(pressed) == len(RELEASED) else self._volume
        # A press must not be late, but a release is wanted however late.
        if not select.select([], [gadget], [], STALE_S if any(pressed) else _RELEASE_PATIENCE_S)[1]:
            raise VelleError(_NO_HOST)
        try:
            os.write(gadget, pressed)
        except OSError as error:
            if error.errno in (errno.ESHUTDOWN, errno.EPIPE, errno.EAGAIN):
                raise VelleError(_NO_HOST) from error
            raise
        return True


def _open(device: Path, mode: int, files: ExitStack) -> int:
    try:
        number = os.open(device, mode | os.O_APPEND | os.O_NONBLOCK | os.O_NOCTTY)
    except OSError as error:
        raise VelleError(
            f"Can't open {device}: {error.strerror}. Set the Pi up as a USB keyboard: docs/outputs.md has the command."
        ) from error
    files.callback(os.close, number)
    return number
