"""The choices that a user makes for one training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from velle_host.recording import Recording
    from velle_shared.bundle import Bundle

DEFAULT_FALSE_PER_MIN = 1.5
N_FOLDS = 4
COMPARED_DECODERS = ("cnn-lstm", "csp-svm", "riemann")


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
    """A strategy of `strategies.py`. By default every electrode is kept."""
    decoder: str | None = None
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
    """Whether to use the built-in start, or the file of another."""
