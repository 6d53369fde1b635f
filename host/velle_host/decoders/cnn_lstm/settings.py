"""What `--set` and `--search` may change of `cnn-lstm`. Checking them must not wait for TensorFlow to load."""

from typing import Annotated

from msgspec import Meta, Struct


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """For both networks."""

    shrinkage: Annotated[float, Meta(ge=0.1, le=1e6)] = 300.0
    """How many trials the pull toward the pretrained weights is worth."""
    units: Annotated[int, Meta(ge=0, le=64)] = 0
    """The LSTM's cells, and the convolution's maps. With 0 they follow from the number of classes."""
    updates: Annotated[int, Meta(ge=0, le=10_000)] = 40
    """Of gradient descent. With none, the network stays as it was pretrained."""
    learning_rate: Annotated[float, Meta(gt=0, le=1)] = 0.01
