"""The `velle` command."""

import os
import sys
from collections.abc import Sequence
from importlib.util import find_spec

COMMANDS = (
    "demo",
    "inspect",
    "train",
    "evaluate",
    "compare",
    "export",
    "dataset",
    "clean",
    "emulate",
    "flash",
    "pull",
)
_HOST_LIBRARIES = ("jinja2", "matplotlib", "mne", "pyriemann", "scipy", "sklearn", "tensorflow")


def main(argv: Sequence[str] | None = None) -> int:
    # The path's matrices are tiny, so more threads would only spin. NumPy reads this as it is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from velle_device.core.program import MISTAKE, run_program

    modules = [f"velle_host.commands.{name}" for name in COMMANDS]
    try:
        return run_program("velle", "Trains, tests and flashes a wearer's EEG model.", modules, argv)
    except ModuleNotFoundError:
        if all(map(find_spec, _HOST_LIBRARIES)):
            raise
        print(
            "velle: The trainer's libraries are not installed. In Velle's source folder, run: pip install \".[host]\"",
            file=sys.stderr,
        )
        return MISTAKE
