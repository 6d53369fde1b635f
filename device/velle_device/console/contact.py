"""Each electrode as a page shows it."""

from typing import Self

from msgspec import Struct

from velle_device.electrode_table import Grade, grade
from velle_device.link.protocol import Electrode


class Contact(Struct, frozen=True):
    pin: int
    name: str
    grade: Grade
    advice: str
    impedance_ohm: float | None

    @classmethod
    def of(cls, electrode: Electrode) -> Self:
        ohms = electrode.impedance_ohm
        return cls(electrode.pin, electrode.name, *grade(electrode.fault, ohms), ohms)
