"""The decoders. Each is a module's `DECODER`, or the name after a colon, and is imported only when asked for."""

from importlib import import_module
from typing import TYPE_CHECKING

from velle_shared.core.errors import unknown

if TYPE_CHECKING:
    from velle_host.decoders.job import Decoder

DEFAULT_DECODER = "cnn-lstm"
DECODERS = {
    "cnn-lstm": "cnn_lstm",
    "cnn-lstm-deep": "networks.literal:DEEP",
    "cnn-lstm-wide": "networks.literal:WIDE",
    "csp-svm": "classical.csp_svm:LINEAR",
    "csp-svm-poly": "classical.csp_svm:POLYNOMIAL",
    "csp-svm-rbf": "classical.csp_svm:RBF",
    "csp-ann-svm": "classical.csp_ann_svm",
    "riemann": "classical.riemann",
    "switch": "switch",
    "tfr-cnn": "tfr_cnn",
    "tfr-cnn-deep": "tfr_cnn:DEEP",
}


def find_decoder(name: str) -> "Decoder":
    if name not in DECODERS:
        raise unknown("decoder", name, DECODERS)
    module, _, variant = DECODERS[name].partition(":")
    return getattr(import_module(f"{__name__}.{module}"), variant or "DECODER")
