"""The choices that a user makes for one training. It imports little, since `--help` needs it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from velle_shared.core.electrodes import find_electrodes
from velle_shared.core.errors import VelleError

if TYPE_CHECKING:
    from velle_host.recordings.recording import Recording
    from velle_shared.bundle import Bundle

DEFAULT_FALSE_PER_MIN = 1.5
N_FOLDS = 4
COMPARED_DECODERS = ("cnn-lstm", "tangent-gp", "csp-svm", "riemann")

STRATEGIES = "all, motor, a set such as C3+Cz+C4, best:8 or under:4"


@dataclass(frozen=True, kw_only=True)
class TrainOptions:
    """What is left as None or empty comes from the `earlier` bundle or the `recipe`, and else from the decoder."""

    events: Mapping[str, str] | None = None
    """From an event's label to its command. By default every label but `rest` is its own command."""
    events_in: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """From part of a file's name to what takes the place of `events` in such files."""
    rest: Sequence[str] = ()
    trial_s: tuple[float, float] | None = None
    channels: Sequence[str] | None = None
    recipe: str | None = None
    select: str | None = None
    """One of `STRATEGIES`. By default every electrode is kept."""
    decoder: str | None = None
    """As `choose_decoder` gives it."""
    cleaner: str | None = None
    window_s: float | Sequence[float] | None = None
    """Of several, the best is searched for."""
    search_s: float = 0.0
    """The time to spend on a search of the settings."""
    false_per_min: float = DEFAULT_FALSE_PER_MIN
    seed: int = 0
    settings: Mapping[str, float | str] = field(default_factory=dict)
    """Changes to the settings of the decoder and the cleaner."""
    others: Sequence["Recording"] = ()
    earlier: "Bundle | None" = None
    start: bool | str | Path = True
    """Whether to use the built-in pretrained weights, or a file of others."""


@dataclass(frozen=True)
class Strategy:
    """A way to choose electrodes, read from `--select`. With no field set, every electrode is kept."""

    named: tuple[str, ...] = ()
    best: int = 0
    under: float = 0.0


def is_over_motor_cortex(electrode: str) -> bool:
    """Whether it is in the FC, C or CP row, from the midline out to 5 and 6."""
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
    raise VelleError(f"{text!r} is no way to select electrodes. Give {STRATEGIES}.")
