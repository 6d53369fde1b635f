"""Keeps a long benchmark's results, so that it can be stopped and taken up again."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec

Result = TypeVar("Result")


def cached(folder: Path | None, name: str, kind: type[Result], measure: Callable[[], Result]) -> Result:
    """Nothing here notices a change to the code: use a new folder after one."""
    if folder is None:
        return measure()
    path = folder / (re.sub(r"[^\w.]+", "-", name) + ".json")
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".part")
        partial.write_bytes(msgspec.json.encode(measure()))
        partial.replace(path)
    return msgspec.json.decode(path.read_bytes(), type=kind)
