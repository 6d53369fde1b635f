"""The trainer. Only the names listed here are public, and each is imported when it is first used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from velle_host.api import compare, evaluate, train
    from velle_host.deployment.export import Export, export
    from velle_host.deployment.transfer import flash
    from velle_host.evaluation.comparison.table import Comparison
    from velle_host.evaluation.estimator import VelleClassifier
    from velle_host.evaluation.evaluate import Evaluation
    from velle_host.readers import read_recording
    from velle_host.recordings.recording import Recording

__all__ = [
    "Comparison",
    "Evaluation",
    "Export",
    "Recording",
    "VelleClassifier",
    "compare",
    "evaluate",
    "export",
    "flash",
    "read_recording",
    "train",
]
_MODULES = {
    "Comparison": "evaluation.comparison.table",
    "Evaluation": "evaluation.evaluate",
    "Export": "deployment.export",
    "Recording": "recordings.recording",
    "VelleClassifier": "evaluation.estimator",
    "compare": "api",
    "evaluate": "api",
    "export": "deployment.export",
    "flash": "deployment.transfer",
    "read_recording": "readers",
    "train": "api",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
