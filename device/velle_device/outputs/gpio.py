"""A pulse on a GPIO pin for each command, for a relay, a buzzer or a switch jack."""

import threading
import warnings
from contextlib import ExitStack
from typing import Annotated, ClassVar

from msgspec import Meta, Struct

from velle_device.outputs.output import HoldSeconds, Library
from velle_shared.core.errors import VelleError
from velle_shared.pipeline import Command

HeaderPin = Annotated[int, Meta(ge=0, le=27)]
"""A Broadcom (BCM) number."""

# gpiozero chooses its pin driver at first use, with no lock of its own.
_opening = threading.Lock()


class GpioSettings(Struct, frozen=True, forbid_unknown_fields=True, tag="gpio"):
    """The pin for each label."""

    pins: Annotated[dict[str, HeaderPin], Meta(min_length=1)]
    hold_s: HoldSeconds = 0.25
    active_high: bool = True

    library: ClassVar[Library | None] = Library("gpiozero", "gpio")

    @property
    def name(self) -> str:
        return "gpio"

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.pins)

    def open(self) -> "GpioOutput":
        return GpioOutput(self)


class GpioOutput:
    """Holds its pins, which are off until a command comes."""

    def __init__(self, settings: GpioSettings) -> None:
        import gpiozero

        # It warns of each pin driver that it passes over, at every try.
        warnings.filterwarnings("ignore", category=gpiozero.PinFactoryFallback)
        self._pins = settings.pins
        try:
            with _opening, ExitStack() as opened:
                self._devices = {
                    pin: opened.enter_context(gpiozero.OutputDevice(pin, active_high=settings.active_high))
                    for pin in set(settings.pins.values())
                }
                self._opened = opened.pop_all()
        except gpiozero.BadPinFactory as error:
            raise VelleError(
                "There are no GPIO pins to open. On a Raspberry Pi, install python3-lgpio and be in the group gpio."
            ) from error

    def send(self, command: Command, stale_at_s: float) -> None:
        self._devices[self._pins[command.label]].on()

    def release(self) -> None:
        for device in self._devices.values():
            device.off()

    def check(self) -> None:
        pass

    def close(self) -> None:
        self._opened.close()
