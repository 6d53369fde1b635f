"""The cleaner that leaves the filtered signal as it is."""

from velle_shared.stage import Array, Layout, Stage


class NoCleaner:
    """Returns each step unchanged."""

    overwhelmed = False

    def __init__(self, stage: Stage, layout: Layout) -> None:
        """It has no settings."""

    def process(self, step_uv: Array) -> Array:
        return step_uv

    def reset(self) -> None:
        """It has no state."""
