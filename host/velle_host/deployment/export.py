"""Copies a bundle's networks out for other programs. It opens none of them, so nothing in a bundle is ever run."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from msgspec import Struct

from velle_host.deployment.export_note import Network, Tensor, describe_step, describe_turn, write_note
from velle_shared.bundle import Bundle, load_bundle
from velle_shared.bundle.members import unzip_members
from velle_shared.core.errors import VelleError
from velle_shared.core.files import make_folder, write_atomic

NOTE = "model.md"
_NAMES = ("model.keras", "model.tflite", "step.keras", "step.tflite", NOTE)


class Export(Struct, frozen=True):
    """What was written, as `velle export --json` prints it."""

    folder: str
    files: tuple[str, ...]
    decoder: str
    electrodes: tuple[str, ...]
    """Empty in a model that reads whichever electrodes there are."""
    rate_hz: int
    band_hz: tuple[float, float]
    cleaner: str
    networks: tuple[Network, ...]
    """The one behind `accuracy` first."""
    credit: str
    remarks: tuple[str, ...]
    """Why a `.keras` file is missing, or what Keras needs to open one."""


def export(bundle: Bundle | str | Path, folder: str | Path, *, force: bool = False) -> Export:
    """Writes a bundle's Keras and TFLite files, with a note on their inputs, as `velle export` does.

    Args:
        bundle: A bundle, its file, or a ready one such as `builtin:hands`.
        folder: It is made if it isn't there.
        force: Replace another export in the folder, and remove what this one has no file for.
    """
    bundle, folder = bundle if isinstance(bundle, Bundle) else load_bundle(bundle), Path(folder)
    stored = [("step" if bundle.turn else "model", bundle.model, bundle.keras_file, describe_step)]
    if bundle.turn:
        stored.insert(0, ("model", bundle.turn.model, bundle.turn.keras_file, describe_turn))
    files, networks, remarks = dict[str, bytes](), [], list[str]()
    for stem, tflite, keras_file, describe in stored:
        keras_name, tflite_name = f"{stem}.keras", f"{stem}.tflite"
        files |= {keras_name: keras_file, tflite_name: tflite} if keras_file else {tflite_name: tflite}
        networks.append(describe(bundle, keras_name if keras_file else None, tflite_name, *_ends(tflite)))
        remarks += _needs(keras_name, keras_file) if keras_file else []
    if missing := [f"{stem}.keras" for stem, _, keras_file, _ in stored if not keras_file]:
        remarks.insert(0, f"There is no {' or '.join(missing)}, for {_why_no_keras(bundle.decoder)}")
    files[NOTE] = write_note(bundle, networks, remarks).encode(errors="replace")
    _write(folder, files, force)
    signal = (bundle.electrodes, bundle.signal.rate_hz, bundle.signal.band_hz, bundle.cleaner.name)
    return Export(str(folder), tuple(files), bundle.decoder, *signal, tuple(networks), bundle.credit, tuple(remarks))


def _why_no_keras(decoder: str) -> str:
    if decoder.startswith(("cnn-lstm", "tfr-cnn")):
        return f"this {decoder} bundle holds its model in int8 alone, as older ones do. Train it again to get one."
    return f"{decoder} is not a Keras network. Its whole model is in TFLite."


def _ends(tflite: bytes) -> tuple[Tensor, Tensor]:
    from ai_edge_litert.interpreter import Interpreter

    try:
        model = Interpreter(model_content=tflite)
        (source,), (result,) = model.get_input_details(), model.get_output_details()
    except (ValueError, RuntimeError) as error:
        raise VelleError(f"The bundle's model does not load ({error}). Train a new one.") from error
    first, last = (
        Tensor(tuple(end["shape"].tolist()[1:]), end["dtype"].__name__, *end["quantization"])
        for end in (source, result)
    )
    return first, last


def _needs(name: str, keras_file: bytes) -> list[str]:
    """What plain `load_model` lacks for this file, from its configuration read as plain JSON."""
    try:
        objects = list(_objects(json.loads(unzip_members(keras_file)["config.json"])))
    except (VelleError, KeyError, ValueError, RecursionError):
        return [f"{name} has no configuration that can be read, so Keras may not open it."]
    remarks = []
    if own := sorted({found for one in objects if (found := _own_name(one))}):
        remarks.append(f"To open {name}, give load_model your own {', '.join(own)} in custom_objects.")
    if any(one["class_name"] == "__lambda__" for one in objects):
        remarks.append(
            f"{name} holds a Lambda's Python code. load_model runs that only with safe_mode=False: "
            "give it only if you trust whoever made the bundle."
        )
    return remarks


def _objects(config: object) -> Iterator[Mapping[str, Any]]:
    if isinstance(config, dict) and "class_name" in config:
        yield config
    for part in config.values() if isinstance(config, dict) else config if isinstance(config, list) else ():
        yield from _objects(part)


def _own_name(stored: Mapping[str, Any]) -> str | None:
    """The name of a class or a function that is not one of Keras's."""
    if "module" not in stored or str(stored["module"]).partition(".")[0] == "keras":
        return None
    return str(stored.get("config") if stored["class_name"] == "function" else stored["class_name"])


def _write(folder: Path, files: Mapping[str, bytes], force: bool) -> None:
    make_folder(folder)
    try:
        others = [
            path
            for path in (folder / name for name in _NAMES)
            if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == files.get(path.name))
        ]
        if others and not force:
            raise VelleError(
                f"{folder} already has another model's {', '.join(path.name for path in others)}. "
                "Choose another folder, or give --force to replace what is there."
            )
        # All go first, so that an export that is cut short never mixes two models.
        for path in others:
            path.unlink()
    except OSError as error:
        raise VelleError(f"Can't replace {error.filename}: {error.strerror}. Choose another folder.") from error
    for name, content in files.items():
        write_atomic(folder / name, content)
