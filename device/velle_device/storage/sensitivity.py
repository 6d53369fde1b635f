"""`sensitivity.json`: the sensitivity that a carer chose for each model, by the model's checksum."""

from pathlib import Path
from typing import Annotated

import msgspec

from velle_device.storage.home import SENSITIVITY_FILE, read_if_there
from velle_shared.core.files import write_atomic

# Enough for every model that can be rolled back to.
_MOST_MODELS = 32
_MOST_BYTES = 10_000

_Sensitivity = Annotated[float, msgspec.Meta(gt=0)]


class _Stored(msgspec.Struct, frozen=True):
    """The `models` that were set last share one `sensitivity`, and the `others` have their own."""

    models: tuple[int, ...]
    sensitivity: _Sensitivity
    others: dict[int, _Sensitivity] = {}


def load_sensitivities(home: Path) -> dict[int, float]:
    """By the model's checksum. A damaged file gives none."""
    try:
        stored = msgspec.json.decode(read_if_there(home / SENSITIVITY_FILE, _MOST_BYTES) or b"", type=_Stored)
    except ValueError:
        return {}
    return stored.others | dict.fromkeys(stored.models, stored.sensitivity)


def save_sensitivity(home: Path, models: tuple[int, ...], sensitivity: float) -> None:
    """Sets it for the models with these checksums, and keeps that of the latest others."""
    others = [pair for pair in load_sensitivities(home).items() if pair[0] not in models]
    write_atomic(
        home / SENSITIVITY_FILE, msgspec.json.encode(_Stored(models, sensitivity, dict(others[-_MOST_MODELS:])))
    )
