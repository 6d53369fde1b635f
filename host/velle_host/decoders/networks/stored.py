"""A trained Keras model as a bundle holds it: in int8 for the device, and as a `.keras` file for `velle export`."""

import io
import json
import re
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from velle_host.decoders.job import Fitted, fitted_graph
from velle_host.decoders.networks.trainer import Model
from velle_shared.bundle.members import zip_members
from velle_shared.core.stage import Array, Stage


def fitted_network(features: Stage, model: Model, inputs: Array, losses: Sequence[float] = ()) -> Fitted:
    """`inputs` are typical ones, which set the ranges of int8."""
    return replace(fitted_graph(features, model, inputs, losses), keras_file=keras_file(model))


def keras_file(model: Model) -> bytes:
    """What `model.save` writes, less its date and its memory addresses, so that a seed repeats a bundle to the byte."""
    with TemporaryDirectory(prefix="velle-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.save(path := Path(folder) / "model.keras")
        with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
    metadata = {**json.loads(members["metadata.json"]), "date_saved": ""}
    numbers: dict[bytes, int] = {}
    config = re.sub(
        rb'(?<="shared_object_id": )\d+',
        lambda address: b"%d" % numbers.setdefault(address[0], len(numbers) + 1),
        members["config.json"],
    )
    return zip_members({**members, "metadata.json": json.dumps(metadata).encode(), "config.json": config})
