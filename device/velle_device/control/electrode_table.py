"""Each electrode's state in a helper's words."""

import math
from collections.abc import Sequence
from typing import Literal

from velle_device.control.protocol import Electrode
from velle_device.core.program import printable

# Gelled electrodes are usually under 20 kilohms, and OpenBCI's dry ones work up to about this.
HIGH_IMPEDANCE_OHM = 750_000

Grade = Literal["good", "poor", "off"]

_BY_FAULT: dict[str, tuple[Grade, str]] = {
    "railed": ("off", "It has lost contact. Press it on, and check its lead."),
    "flat": ("off", "It is flat. Check its lead and the ear clips."),
    "gap": ("off", "No signal is arriving. Check the board and its dongle."),
    "hum": ("poor", "It picks up mains hum. Part the hair, press it on, and move away from cables."),
    "spike": ("poor", "It jumps. Secure its lead."),
}


def grade(fault: str | None, impedance_ohm: float | None) -> tuple[Grade, str]:
    """How good an electrode is, and what to do about it."""
    if fault:
        return _BY_FAULT[fault]
    if (impedance_ohm or 0) > HIGH_IMPEDANCE_OHM:
        return (
            "poor",
            "Its contact is weak. Part the hair and press it on. Add gel or saline if it takes any, and measure again.",
        )
    return "good", ""


def electrode_table(electrodes: Sequence[Electrode]) -> str:
    lines = [f"{'Pin':<5}{'Electrode':<11}{'Impedance':<12}State"]
    for electrode in electrodes:
        ohms = electrode.impedance_ohm
        impedance = f"{ohms / 1000:.0f} kohm" if ohms is not None and math.isfinite(ohms) else "-"
        state = ". ".join(filter(None, grade(electrode.fault, ohms)))
        lines.append(f"{electrode.pin:<5}{printable(electrode.name):<10} {impedance:<12}{state}")
    return "\n".join(lines)
