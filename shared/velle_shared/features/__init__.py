"""Feature makers: each turns the cleaned signal into its model's input."""

from collections.abc import Callable
from typing import Protocol

from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array, Layout, LeavesOut, Stage
from velle_shared.features.bands import Bands
from velle_shared.features.chewing import ReadsJaw
from velle_shared.features.covariance import Csp, Tangent
from velle_shared.features.eyelid import Eyelid
from velle_shared.features.levels import Levels
from velle_shared.features.muscle import Muscle
from velle_shared.features.spectrogram import Spectrogram
from velle_shared.features.ssvep import Ssvep
from velle_shared.features.tfr import Tfr
from velle_shared.features.waveform import Waveform


class Features(Protocol):
    """The stage between the cleaner and the model."""

    window_steps: int
    """How many of the latest steps one model input is made from."""

    def process(self, step_uv: Array, adapt: bool) -> Array:
        """Takes a `(channels, step)` block and returns the model's input, without the batch axis.

        The result is finite from the first step on, and may be overwritten by the next call. `adapt` is
        False while the signal is untrusted or a command is held: nothing may be learned from it then.
        """


FEATURES: dict[str, Callable[[Stage, Layout], Features]] = {
    "bands": Bands,
    "csp": Csp,
    "eyelid": Eyelid,
    "levels": Levels,
    "muscle": Muscle,
    "spectrogram": Spectrogram,
    "ssvep": Ssvep,
    "tangent": Tangent,
    "tfr": Tfr,
    "waveform": Waveform,
}


def spare_electrodes(features: Features, n_channels: int) -> int:
    """How many may be off. A clench or a blink shows on any one electrode, while imagery lies in how they differ."""
    if isinstance(features, Ssvep | ReadsJaw | Eyelid):
        return n_channels - 1
    return n_channels // 3 if isinstance(features, LeavesOut) else 0


def make_features(stage: Stage, layout: Layout) -> Features:
    """Fresh features from a bundle's stage. Those from a later release are refused."""
    if stage.name not in FEATURES:
        raise VelleError(f"This Velle has no features called {stage.name!r}. Update Velle on this machine.")
    return FEATURES[stage.name](stage, layout)
