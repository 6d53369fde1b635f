"""Sends a bundle to a device."""

from pathlib import Path

from velle_device.store import ModelStore
from velle_shared.bundle.archive import read_bundle_file


def flash(bundle_path: str | Path, target: str | Path) -> None:
    """Verifies a bundle and makes it the current model in the device's home folder `target`."""
    ModelStore(Path(target)).install(read_bundle_file(Path(bundle_path)), str(bundle_path))
