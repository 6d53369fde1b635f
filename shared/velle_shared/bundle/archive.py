"""Reads and writes `.velle` files."""

import os
from collections.abc import Mapping
from pathlib import Path

from velle_shared.bundle.contents import Bundle, SelfTest, TurnReadout
from velle_shared.bundle.manifest import (
    FORMAT_VERSION,
    DamagedError,
    Manifest,
    StageEntry,
    decode_manifest,
    encode_manifest,
    paradigm_of,
)
from velle_shared.bundle.members import MOST_BYTES, decode_array, encode_array, unzip_members, zip_members
from velle_shared.core.digest import sha256_hex
from velle_shared.core.errors import VelleError, unknown
from velle_shared.core.files import write_atomic
from velle_shared.core.stage import Array, Stage

_MANIFEST = "manifest.json"
_MODEL = "model.tflite"
_FILTER = "filter.npy"
_TEST_INPUT = "self_test/input.npy"
_TEST_OUTPUT = "self_test/output.npy"
_TURN_MODEL = "turn.tflite"
_TURN_TEST_OUTPUT = "self_test/turn.npy"
_KERAS_FILE = "model.keras"
_TURN_KERAS_FILE = "turn.keras"
# Parsed, a manifest's text can take four times its size, and each of its values 200 bytes.
_MOST_MANIFEST_BYTES = 8_000_000
_MOST_MANIFEST_VALUES = 200_000

BUILTIN_PREFIX = "builtin:"
BUILTIN_FOLDER = Path(__file__).with_name("builtin")


def save_bundle(bundle: Bundle, path: str | Path) -> None:
    """Writes a bundle. The file is whole or untouched, whenever the program is stopped."""
    write_atomic(Path(path), encode_bundle(bundle))


def load_bundle(path: str | Path) -> Bundle:
    """Reads a bundle, or a ready one such as `builtin:hands`, and verifies its checksums."""
    return decode_bundle(read_bundle_file(Path(path)), str(path))


def is_builtin(path: Path) -> bool:
    """A user's own file of such a name comes first."""
    return str(path).startswith(BUILTIN_PREFIX) and not os.path.lexists(path)


def read_bundle_file(path: Path) -> bytes:
    """The file's bytes, though no more of them than it takes to see that it is too large."""
    if is_builtin(path):
        ready = {BUILTIN_PREFIX + file.stem: file for file in sorted(BUILTIN_FOLDER.glob("*.velle"))}
        if str(path) not in ready:
            raise unknown("built-in model", str(path), ready)
        path = ready[str(path)]
    try:
        with path.open("rb") as file:
            return file.read(min(path.stat().st_size, MOST_BYTES) + 1)
    except OSError as error:
        raise VelleError(f"Can't read the bundle {path}: {error.strerror}. Check the path.") from error


def encode_bundle(bundle: Bundle) -> bytes:
    """The bytes of a `.velle` file, in the oldest format that can hold this bundle."""
    arrays = {
        _FILTER: bundle.filter_sections,
        _TEST_INPUT: bundle.self_test.samples_uv,
        _TEST_OUTPUT: bundle.self_test.probabilities,
        **{f"cleaner/{name}.npy": array for name, array in bundle.cleaner.arrays.items()},
        **{f"features/{name}.npy": array for name, array in bundle.features.arrays.items()},
    }
    members, turn = {_MODEL: bundle.model}, bundle.turn
    if turn:
        members[_TURN_MODEL], arrays[_TURN_TEST_OUTPUT] = turn.model, turn.self_test
        arrays |= {f"turn/{name}.npy": array for name, array in turn.features.arrays.items()}
    networks = {_KERAS_FILE: bundle.keras_file, _TURN_KERAS_FILE: turn.keras_file if turn else b""}
    members |= {name: content for name, content in networks.items() if content}
    members |= {name: encode_array(array) for name, array in arrays.items()}
    if sum(map(len, members.values())) > MOST_BYTES:
        raise VelleError(
            f"This bundle would pass the limit of {MOST_BYTES // 10**6} MB. Use fewer electrodes or a smaller decoder."
        )
    manifest = Manifest(
        # What needs nothing newer still opens on a device that was not updated.
        format_version=FORMAT_VERSION if turn or not bundle.electrodes else 1,
        electrodes=bundle.electrodes,
        classes=bundle.task.classes,
        task=bundle.task,
        signal=bundle.signal,
        cleaner=StageEntry(bundle.cleaner.name, dict(bundle.cleaner.settings)),
        features=StageEntry(bundle.features.name, dict(bundle.features.settings)),
        decoder=bundle.decoder,
        gate=bundle.gate,
        self_test_rate_hz=float(bundle.self_test.rate_hz),
        scores=bundle.scores,
        trained_on=bundle.trained_on,
        pins=bundle.pins,
        sha256={name: sha256_hex(member) for name, member in members.items()},
        turn=StageEntry(turn.features.name, dict(turn.features.settings)) if turn else None,
        start_saw=bundle.start_saw,
        credit=bundle.credit,
        retraining=bundle.retraining,
        paradigm=bundle.paradigm,
    )
    return zip_members({_MANIFEST: encode_manifest(manifest), **members})


def decode_bundle(content: bytes, name: str) -> Bundle:
    """Verifies and reads a bundle's bytes. Errors call it `name`."""
    if len(content) > MOST_BYTES:
        raise VelleError(f"{name} is too large for a bundle: the limit is {MOST_BYTES // 10**6} MB.")
    try:
        members = unzip_members(content)
        if _MANIFEST not in members:
            raise DamagedError(f"it has no {_MANIFEST}")
        text = members.pop(_MANIFEST)
        if len(text) > _MOST_MANIFEST_BYTES or sum(map(text.count, b",[{")) > _MOST_MANIFEST_VALUES:
            raise DamagedError("its manifest is too large")
        manifest = decode_manifest(text, name)
        _verify(members, manifest.sha256)
        return _assemble(manifest, members)
    except DamagedError as error:
        raise VelleError(
            f"{name} is damaged or is not a Velle bundle: {error}. Copy it again, or train a new one."
        ) from error


def _verify(members: Mapping[str, bytes], sha256: Mapping[str, str]) -> None:
    for name in sorted({_MODEL, _FILTER, _TEST_INPUT, _TEST_OUTPUT, *sha256, *members}):
        if name not in members:
            raise DamagedError(f"{name} is missing")
        if sha256_hex(members[name]) != sha256.get(name):
            raise DamagedError(f"{name} does not match its checksum")


def _assemble(manifest: Manifest, members: Mapping[str, bytes]) -> Bundle:
    arrays = {name: decode_array(member, name) for name, member in members.items() if name.endswith(".npy")}
    sections, samples_uv = arrays[_FILTER], arrays[_TEST_INPUT]
    if sections.shape[1:] != (6,) or len(sections) > 64:
        raise DamagedError(f"{_FILTER} holds no second-order sections")
    if samples_uv.ndim != 2 or (manifest.electrodes and len(samples_uv) != len(manifest.electrodes)):
        raise DamagedError("its self-test does not have its electrodes")
    turn = None
    if manifest.turn:
        if not {_TURN_MODEL, _TURN_TEST_OUTPUT} <= set(members):
            raise DamagedError("its whole-turn read-out is missing")
        features, network = _stage(manifest.turn, "turn/", arrays), members.get(_TURN_KERAS_FILE, b"")
        turn = TurnReadout(features, members[_TURN_MODEL], arrays[_TURN_TEST_OUTPUT], network)
    return Bundle(
        electrodes=manifest.electrodes,
        task=manifest.task,
        signal=manifest.signal,
        filter_sections=sections,
        cleaner=_stage(manifest.cleaner, "cleaner/", arrays),
        features=_stage(manifest.features, "features/", arrays),
        decoder=manifest.decoder,
        model=members[_MODEL],
        gate=manifest.gate,
        self_test=SelfTest(manifest.self_test_rate_hz, samples_uv, arrays[_TEST_OUTPUT]),
        scores=manifest.scores,
        trained_on=manifest.trained_on,
        pins=manifest.pins,
        turn=turn,
        start_saw=manifest.start_saw,
        credit=manifest.credit,
        retraining=manifest.retraining,
        paradigm=paradigm_of(manifest),
        keras_file=members.get(_KERAS_FILE, b""),
    )


def _stage(entry: StageEntry, folder: str, arrays: Mapping[str, Array]) -> Stage:
    own = {Path(name).stem: array for name, array in arrays.items() if name.startswith(folder)}
    return Stage(entry.name, entry.settings, own)
