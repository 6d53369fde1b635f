"""The decoders. Each module has a `DECODER`, and is imported only when it is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING

from velle_shared.errors import unknown

if TYPE_CHECKING:
    from velle_host.decoders.job import Decoder

DEFAULT_DECODER = "cnn-lstm"
DECODERS = {
    "cnn-lstm": "cnn_lstm",
}


def find_decoder(name: str) -> "Decoder":
    if name not in DECODERS:
        raise unknown("decoder", name, DECODERS)
    return import_module(f"{__name__}.{DECODERS[name]}").DECODER
