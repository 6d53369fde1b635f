"""The tables of the device's settings that say how the wearer pauses, calls and is left to sleep."""

from typing import Annotated

from msgspec import Meta, Struct

from velle_shared.bundle.flicker import check_rates
from velle_shared.core.errors import VelleError

_DAY_MINUTES = 24 * 60


class PauseSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[pause]` table."""

    sequence: tuple[str, ...] = ()
    """These commands in a row pause all commands, and resume them. With none, one command three times resumes."""
    within_s: Annotated[float, Meta(gt=0, le=600)] = 15.0


class CallSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[call]` table."""

    long_clench: bool = False
    """Whether a long clench calls, from anywhere."""
    hold_s: Annotated[float, Meta(ge=2, le=10)] = 3.0
    """A clench that lasts this long is a long one."""
    repeat_s: Annotated[float, Meta(ge=5, le=600)] = 10.0
    text: Annotated[str, Meta(max_length=200)] = ""
    """What a long clench says. Without it: "I need help.", in the device's language."""


class FlickerSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[flicker]` table."""

    on: bool = False
    """Flicker can cause seizures, so nothing flashes until a carer has turned this on."""
    rates_hz: Annotated[tuple[float, ...], Meta(min_length=3, max_length=3)] = (13.0, 17.0, 21.0)
    """Of the built-in model. A trained one has its own."""

    def __post_init__(self) -> None:
        try:
            check_rates(self.rates_hz)
        except VelleError as error:
            raise ValueError(str(error).removesuffix(".")) from error


class TurnSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[turns]` table of the device's settings."""

    night: Annotated[str, Meta(pattern=r"^(([01]?\d|2[0-3]):[0-5]\d ?- ?([01]?\d|2[0-3]):[0-5]\d)?$")] = ""
    """Hours such as `22:00-07:00`, in which a resting device offers to wake far less often."""

    def is_night(self, minute_of_day: int) -> bool:
        if not self.night:
            return False
        begin, end = (60 * int(time.split(":")[0]) + int(time.split(":")[1]) for time in self.night.split("-"))
        return (minute_of_day - begin) % _DAY_MINUTES < (end - begin) % _DAY_MINUTES
