"""`manifest.json`: a bundle's settings, and the checksums of the bundle."""

import json
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from velle_shared.bundle.contents import MOST_ELECTRODES, Retraining, Scores, SignalSettings, Task
from velle_shared.core.digest import sha256_hex
from velle_shared.core.errors import VelleError
from velle_shared.decision.gate import GateSettings

FORMAT_VERSION = 2


class DamagedError(VelleError):
    """Says what is wrong inside a bundle. The reader adds the file's name and the cure."""


class StageEntry(Struct, frozen=True):
    """A stage without its arrays, which are members of their own."""

    name: str
    settings: dict[str, Any]


class Manifest(Struct, frozen=True):
    """All of a bundle that is not a model or an array."""

    format_version: int
    electrodes: Annotated[tuple[str, ...], Meta(max_length=MOST_ELECTRODES)]
    classes: tuple[str, ...]
    task: Task
    signal: SignalSettings
    cleaner: StageEntry
    features: StageEntry
    decoder: str
    gate: GateSettings
    self_test_rate_hz: float
    scores: Scores | None
    trained_on: tuple[str, ...]
    pins: tuple[str, ...]
    sha256: dict[str, str]
    turn: StageEntry | None = None
    start_saw: tuple[str, ...] = ()
    credit: str = ""
    retraining: Retraining | None = None
    paradigm: str = ""


def paradigm_of(manifest: Manifest) -> str:
    """A bundle from before they were named gets the one that its release gave it."""
    if manifest.paradigm:
        return manifest.paradigm
    if manifest.decoder == "switch" or len(manifest.task.commands) == 1:
        return "switch"
    return "mouthing" if manifest.decoder.startswith("tfr-cnn") else "imagery"


def encode_manifest(manifest: Manifest) -> bytes:
    """As JSON, with a checksum of its own fields."""
    fields = json.loads(msgspec.json.encode(manifest))
    return json.dumps({**fields, "checksum": _checksum(fields)}, indent=1).encode()


def decode_manifest(content: bytes, name: str) -> Manifest:
    """Refuses one that is damaged, or whose parts disagree."""
    try:
        fields = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise DamagedError("its manifest is not JSON") from error
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if not isinstance(version, int) or version < 1:
        raise DamagedError("its manifest has no format version")
    if version > FORMAT_VERSION:
        raise VelleError(
            f"{name} has the newer format version {version}, and this Velle reads up to "
            f"{FORMAT_VERSION}. Update Velle on this machine."
        )
    if fields.pop("checksum", None) != _checksum(fields):
        raise DamagedError("its manifest does not match its checksum")
    try:
        manifest = msgspec.convert(fields, Manifest)
    except msgspec.ValidationError as error:
        raise DamagedError(f"its manifest is wrong ({error})") from error
    task = manifest.task
    if manifest.classes != task.classes or len(manifest.gate.thresholds) != len(task.commands):
        raise DamagedError("its classes, events and thresholds disagree")
    return manifest


def _checksum(fields: dict[str, Any]) -> str:
    return sha256_hex(json.dumps(fields, sort_keys=True).encode())
