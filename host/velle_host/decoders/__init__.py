"""The decoders. Each is a module's `DECODER`, or the name after a colon, and is imported only when asked for."""

from importlib import import_module
from typing import TYPE_CHECKING

from velle_host.decoders.names import OWN as OWN
from velle_host.decoders.names import Build as Build
from velle_shared.core.errors import VelleError, unknown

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
    "ssvep": "ssvep",
    "switch": "switch",
    "tangent-gp": "tangent_gp",
    "tfr-cnn": "tfr_cnn",
    "tfr-cnn-deep": "tfr_cnn:DEEP",
}


def names_a_file(text: str) -> bool:
    """Whether the user seems to mean `mine.py:build`."""
    return text.endswith(".py") or (":" in text and not text.startswith(OWN)) or ".py:" in text


def choose_decoder(given: str | Build) -> str:
    """The name of what the user gave. This may run a file, so nothing that a bundle holds may come here."""
    if isinstance(given, str) and not names_a_file(given):
        return given
    from velle_host.decoders.own.network import open_network

    return open_network(given)


def find_decoder(name: str) -> "Decoder":
    """Whatever the name is, none of the user's files is opened for it."""
    if name.startswith(OWN):
        from velle_host.decoders.own.network import OwnNetwork

        if isinstance(name, OwnNetwork):
            return name.decoder
        raise VelleError(f"{name} is only the name of someone's own network. Give its file, as in mine.py:build.")
    if name not in DECODERS:
        raise unknown("decoder", name, DECODERS)
    module, _, variant = DECODERS[name].partition(":")
    return getattr(import_module(f"{__name__}.{module}"), variant or "DECODER")
