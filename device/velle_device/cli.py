"""The `velle-device` command."""

import os
from collections.abc import Sequence

COMMANDS = (
    "queries:check",
    "record",
    "console",
    "run",
    "queries:ask",
    "pages",
    "queries:status",
    "queries:bench",
    "upkeep:rollback",
    "upkeep:remove",
    "upkeep:forget",
    "upkeep:backup",
    "upkeep:restore",
    "install_service",
    "upkeep:remote",
)


def main(argv: Sequence[str] | None = None) -> int:
    # The path's matrices are tiny, so more threads would only spin. NumPy reads this as it is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from velle_device.core.program import run_program

    modules = [f"velle_device.commands.{name}" for name in COMMANDS]
    return run_program("velle-device", "Turns a wearer's EEG into commands and speech.", modules, argv)
