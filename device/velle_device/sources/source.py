"""What the run loop needs of a board or a file."""

from typing import Protocol

from velle_shared.stage import Array


class Source(Protocol):
    name: str
    rate_hz: float
    n_channels: int
    channels: tuple[str, ...] | None
    """The electrodes' names. A board has none: it only has pins."""

    def read(self) -> Array | None:
        """Waits about a step at most, and gives `(channels, samples)` in microvolts, or None at the end.

        A lost sample is NaN, so that the sample count stays the clock.
        """

    def close(self) -> None: ...
