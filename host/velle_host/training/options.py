"""The choices that a user makes for one training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from velle_host.decoders import DEFAULT_DECODER

if TYPE_CHECKING:
    from velle_host.recording import Recording
    from velle_shared.bundle import Bundle

DEFAULT_FALSE_PER_MIN = 1.0


@dataclass(frozen=True, kw_only=True)
class TrainOptions:
    events: Mapping[str, str] | None = None
    """From an event's label to its command. By default every label but `rest` is its own command."""
    rest: Sequence[str] = ()
    trial_s: tuple[float, float] | None = None
    channels: Sequence[str] | None = None
    decoder: str = DEFAULT_DECODER
    cleaner: str | None = None
    window_s: float | None = None
    false_per_min: float = DEFAULT_FALSE_PER_MIN
    seed: int = 0
    settings: Mapping[str, float | str] = field(default_factory=dict)
    """Changes to the decoder's own settings."""
    others: Sequence["Recording"] = ()
    earlier: "Bundle | None" = None
