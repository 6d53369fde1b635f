"""What is made of a model's output. Each step passes along a chain of deciders, which the bundle's paradigm names."""

from dataclasses import dataclass
from typing import Protocol

from velle_shared.core.stage import Array


@dataclass(slots=True)
class Decision:
    """One step on its way along the chain."""

    cleaned_uv: Array
    trusted: bool
    off: tuple[int, ...]
    features: object
    """The stage that made the model's input."""
    probabilities: Array
    ready: bool
    """The model's whole window was trusted."""
    fired: int | None = None
    confidence: float = 0.0
    holding: bool = False
    """The wearer seems to be keeping a command up, so the features must not adapt."""
    held_s: float = 0.0
    chewing: bool = False
    faint: bool = False


class Decider(Protocol):
    """One link of the chain."""

    def decide(self, decision: Decision) -> None: ...
