"""The trainer. Only the names listed here are public, and each is imported when it is first used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from velle_host.api import compare, evaluate, train
    from velle_host.comparison.table import Comparison
    from velle_host.estimator import VelleClassifier
    from velle_host.readers import read_recording
    from velle_host.recording import Recording
    from velle_host.scoring.evaluation import Evaluation
    from velle_host.transfer.flashing import flash

__all__ = [
    "Comparison",
    "Evaluation",
    "Recording",
    "VelleClassifier",
    "compare",
    "evaluate",
    "flash",
    "read_recording",
    "train",
]
_MODULES = {
    "Comparison": "comparison.table",
    "Evaluation": "scoring.evaluation",
    "Recording": "recording",
    "VelleClassifier": "estimator",
    "compare": "api",
    "evaluate": "api",
    "flash": "transfer.flashing",
    "read_recording": "readers",
    "train": "api",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
