"""The ICA cleaner on the device: one matrix, which takes out the components that the host chose."""

from velle_shared.stage import Array, Layout, Stage


class IcaCleaner:
    """Multiplies each step by the fitted matrix."""

    overwhelmed = False

    def __init__(self, stage: Stage, layout: Layout) -> None:
        self._matrix = stage.array("matrix", layout.n_channels, layout.n_channels)

    def process(self, step_uv: Array) -> Array:
        return self._matrix @ step_uv

    def reset(self) -> None:
        """It has no state."""
