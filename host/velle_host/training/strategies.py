"""The ways to choose electrodes, as `--select` spells them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from velle_shared.electrodes import find_electrodes
from velle_shared.errors import VelleError

FORMS = "all, motor, a set such as C3+Cz+C4, best:8 or under:4"


@dataclass(frozen=True)
class Strategy:
    """With no field set, every electrode is kept."""

    named: tuple[str, ...] = ()
    best: int = 0
    under: float = 0.0


def is_over_motor_cortex(electrode: str) -> bool:
    return bool(re.fullmatch(r"(FC|C|CP)[z1-6]", electrode))


def read_strategy(text: str, electrodes: Sequence[str]) -> Strategy:
    """`electrodes` are the good ones, which there are to choose from."""
    if text == "all":
        return Strategy()
    if text == "motor":
        if named := tuple(filter(is_over_motor_cortex, electrodes)):
            return Strategy(named=named)
        raise VelleError(f"None of {', '.join(electrodes)} lies over the motor cortex. Choose with best:8 instead.")
    if "+" in text:
        rows = find_electrodes(text.split("+"), electrodes, "The set of good electrodes")
        return Strategy(named=tuple(electrodes[row] for row in rows))
    if number := re.fullmatch(r"(?:best:)?([0-9]{1,9})", text):
        if not 1 <= int(number[1]) <= len(electrodes):
            raise VelleError(f"Can't choose {number[1]} of {len(electrodes)} good electrodes. Ask for 1 to that many.")
        return Strategy(best=int(number[1]))
    if (number := re.fullmatch(r"under:([0-9]*\.?[0-9]+)", text)) and 0 < float(number[1]) < math.inf:
        return Strategy(under=float(number[1]))
    raise VelleError(f"{text!r} is no way to select electrodes. Give {FORMS}.")
