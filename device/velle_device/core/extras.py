"""Commands to advise, for the environment that Velle runs in. Raspberry Pi OS refuses a bare `pip install`."""

import os
import shlex
import sys
from contextlib import suppress
from pathlib import Path


def python_command(*words: str) -> str:
    """A shell command that runs this environment's Python."""
    return shlex.join([sys.executable, *words])


def install_command(extra: str) -> str:
    """Names the extra's own libraries: Velle is not on PyPI, and its source folder may be gone."""
    # With the e-mail parser that it imports, it would hold 1.3 MB on every device.
    from importlib import metadata

    needed: list[str] = []
    with suppress(metadata.PackageNotFoundError):
        lines = (line.partition(";") for line in metadata.requires("velle") or ())
        needed = [library.strip() for library, _, marker in lines if f"extra == '{extra}'" in marker.replace('"', "'")]
    return "sudo " * _needs_root() + python_command("-m", "pip", "install", *(needed or [f".[{extra}]"]))


def _needs_root() -> bool:
    """Goes by the owner, since to the service every folder but its home is read-only."""
    return sys.platform != "win32" and Path(sys.prefix).stat().st_uid == 0 != os.geteuid()
