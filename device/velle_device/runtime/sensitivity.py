"""Keeps the helper's choice of sensitivity across restarts, for as long as the same models run."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import msgspec

from velle_shared.atomic import write_atomic
from velle_shared.bundle import Bundle

_FILE = "sensitivity.json"


class _Stored(msgspec.Struct, frozen=True):
    models: tuple[int, ...]
    sensitivity: Annotated[float, msgspec.Meta(gt=0)]


def _checksums(bundles: Sequence[Bundle]) -> tuple[int, ...]:
    return tuple(zlib.crc32(bundle.model) for bundle in bundles)


def load_sensitivity(home: Path, bundles: Sequence[Bundle]) -> float:
    try:
        stored = msgspec.json.decode((home / _FILE).read_bytes(), type=_Stored)
    except (OSError, ValueError):
        return 1.0
    return stored.sensitivity if stored.models == _checksums(bundles) else 1.0


def save_sensitivity(home: Path, bundles: Sequence[Bundle], sensitivity: float) -> None:
    write_atomic(home / _FILE, msgspec.json.encode(_Stored(_checksums(bundles), sensitivity)))
