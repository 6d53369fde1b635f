"""What the stages of the signal path have in common: their input's shape, and their form in a bundle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, TypeVar, runtime_checkable

import msgspec
import numpy as np
from numpy.typing import NDArray

from velle_shared.core.errors import VelleError

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Settings = TypeVar("Settings", bound=msgspec.Struct)

STEPS_PER_S = 8
STEP_S = 1 / STEPS_PER_S


@dataclass(frozen=True)
class Layout:
    """The blocks that a stage is given: `(n_channels, step)` samples at `rate_hz`."""

    n_channels: int
    rate_hz: float

    @property
    def step(self) -> int:
        return round(self.rate_hz * STEP_S)


@runtime_checkable
class LeavesOut(Protocol):
    """A stage that mixes the electrodes, and can go on without some."""

    def leave_out(self, rows: Sequence[int]) -> None:
        """From now on, nothing on these rows reaches the result. With none, all are read again."""


def blind_to(whitener: Array, columns: Sequence[int]) -> Array:
    """The projection Q that leaves of whitened sources W x only what these inputs can't move.

    The sources are uncorrelated, so Q W x is also their best estimate from the other inputs. `whitener` is
    `(..., sources, inputs)`.
    """
    moved = whitener[..., list(columns)]
    return np.eye(whitener.shape[-2]) - moved @ np.linalg.pinv(moved)


@dataclass(frozen=True, eq=False)
class Stage:
    """A cleaner or a feature maker as the host fitted it: a name, settings and plain arrays."""

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, settings: msgspec.Struct, **arrays: Array) -> Self:
        return cls(name, msgspec.to_builtins(settings), arrays)

    def read(self, kind: type[Settings]) -> Settings:
        """The settings as the stage's own typed record."""
        try:
            return msgspec.convert(dict(self.settings), kind)
        except msgspec.ValidationError as error:
            raise VelleError(f"The settings of {self.name!r} are wrong: {error}.") from error

    def array(self, name: str, *shape: int | None) -> Array:
        """One fitted array, which must have this shape. `None` stands for any length."""
        found = self.arrays.get(name)
        if found is None:
            raise VelleError(f"The array {name!r} of {self.name!r} is missing.")
        if found.ndim != len(shape) or any(
            wanted not in (None, size) for wanted, size in zip(shape, found.shape, strict=True)
        ):
            raise VelleError(f"The array {name!r} of {self.name!r} has shape {found.shape}, not {shape}.")
        return found
