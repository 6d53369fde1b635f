"""What the run loop needs of a board or a file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Protocol

if TYPE_CHECKING:
    from velle_shared.core.stage import Array

Link = Literal["up", "losing packets", "stalled", "reconnecting"]


class Source(Protocol):
    """A stream of samples at a fixed rate."""

    name: str
    rate_hz: float
    n_channels: int
    channels: tuple[str, ...] | None
    """The electrodes' names. A board has none: it only has pins."""
    rail_uv: float
    """Where the amplifier stops being linear."""
    live: bool
    """False for a file."""
    driver: str
    link: Link
    """As of the last `read`."""

    def read(self) -> Array | None:
        """Waits under three steps, and gives `(channels, samples)` in microvolts, or None at the end.

        It may give no samples, and never raises for a fault. A lost sample is NaN, so that the sample count stays
        the clock.
        """

    def measure_impedance(self) -> list[float] | None:
        """Ohms for each pin, or None where the board can't tell. It takes seconds, and the stream then goes on."""

    def close(self) -> None: ...
