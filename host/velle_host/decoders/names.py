"""How a researcher's own network is given and named. The list of decoders and the networks both need it."""

from collections.abc import Callable
from typing import Any, TypeAlias

Build: TypeAlias = Callable[[tuple[int, ...], int], Any]
"""From the shape of one input and the number of classes to a Keras model of logits."""

OWN = "own:"
"""Begins the name of a researcher's own network, and of no other decoder."""
