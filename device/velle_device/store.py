"""The models installed in a device's home folder."""

import hashlib
from pathlib import Path

import msgspec

from velle_device.model import run_self_test
from velle_shared.atomic import write_atomic
from velle_shared.bundle import Bundle, decode_bundle, load_bundle
from velle_shared.errors import VelleError


class Installed(msgspec.Struct, frozen=True):
    file: str
    name: str


class ModelStore:
    """Bundles are kept under their checksums, and `models.json` lists them with the current one first.

    Replacing that list is the only switch, so a flash that is stopped leaves the old model or the new.
    """

    def __init__(self, home: Path) -> None:
        self._home = home
        self._folder = home / "models"
        self._list = home / "models.json"

    def install(self, content: bytes, name: str) -> None:
        """Verifies a bundle, runs its self-test, and makes it the current model."""
        run_self_test(decode_bundle(content, name), name)
        entry = Installed(f"{hashlib.sha256(content).hexdigest()[:16]}.velle", Path(name).name)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise VelleError(f"Can't make {self._folder}: {error.strerror}. Choose another folder.") from error
        write_atomic(self._folder / entry.file, content)
        earlier = [other for other in self.installed() if other.file != entry.file]
        write_atomic(self._list, msgspec.json.encode([entry, *earlier]))

    def installed(self) -> list[Installed]:
        if not self._list.exists():
            return []
        return msgspec.json.decode(self._list.read_bytes(), type=list[Installed])

    def current(self) -> Bundle:
        installed = self.installed()
        if not installed:
            raise VelleError(f"No model is installed in {self._home}. Run `velle flash`, or give --model.")
        return load_bundle(self._folder / installed[0].file)
