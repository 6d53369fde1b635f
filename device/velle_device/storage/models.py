"""The models installed in a device's home folder."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import get_args

from msgspec.structs import asdict

from velle_device.core.model import run_self_test
from velle_device.storage import model_list
from velle_device.storage.changes import changing
from velle_device.storage.home import make_folder
from velle_device.storage.model_list import Entry, Slot
from velle_shared.bundle import Bundle, decode_bundle
from velle_shared.bundle.archive import BUILTIN_FOLDER, BUILTIN_PREFIX, read_bundle_file
from velle_shared.core.errors import VelleError, unknown
from velle_shared.core.files import write_atomic

KEPT_PER_SLOT = 5
BUILTIN_MODELS: dict[str, Slot] = {"switch": "switch", "blink": "eyelid", "hands": "main", "flicker": "main"}

_log = logging.getLogger(__name__)


class Installed(Entry, frozen=True):
    """A listed model, and how it fares now."""

    current: bool
    damaged: bool


class ModelStore:
    """A slot's current model is its newest one that passes its checksums and its self-test.

    Replacing `models.json` is the only switch, so a flash that is stopped leaves the old model or the new. Reading
    writes nothing, so a damaged model is passed over even on a card that is full or has turned read-only.
    """

    def __init__(self, home: Path) -> None:
        self._home = home
        self._folder = home / "models"
        self._list = home / "models.json"
        self._seen = self._read_list()
        self.damage: str | None = None
        """What the last call of `current` had to pass over."""

    def install(self, content: bytes, name: str) -> Entry:
        """Verifies a bundle, runs its self-test, and makes it the current model of its slot."""
        bundle = decode_bundle(content, name)
        run_self_test(bundle, name)
        with changing(self._home):
            entries = self._entries()
            number = 1 + max((model_list.file_number(entry.file) for entry in entries), default=0)
            # A file's name need not be valid Unicode, and JSON must be.
            shown = Path(name).name.encode(errors="replace").decode()
            new = model_list.describe(bundle, model_list.file_name(number, content), shown, time.time())
            earlier = [
                entry for entry in entries if entry.slot == new.slot and not model_list.holds(entry.file, content)
            ]
            kept = [entry for entry in earlier if self._works(entry)][: KEPT_PER_SLOT - 1]
            write_atomic(make_folder(self._folder) / new.file, content)
            self._switch([new, *(entry for entry in entries if entry.slot != new.slot or entry in kept)])
        return new

    def install_builtin(self, name: str) -> Entry:
        """Installs one of `BUILTIN_MODELS`, which need no training."""
        if name not in BUILTIN_MODELS:
            raise unknown("built-in model", name, BUILTIN_MODELS)
        return self.install(read_bundle_file(BUILTIN_FOLDER / f"{name}.velle"), BUILTIN_PREFIX + name)

    def current(self) -> list[Bundle]:
        """The main model, and then the switches, where there are such. Each has just passed its self-test."""
        while True:
            self._seen = self._read_list()
            entries = model_list.decode_list(self._seen, self._folder)
            found = [self._newest_good(entries, slot) for slot in get_args(Slot)]
            # A flash or a rollback may have taken a file away meanwhile, which is no damage.
            if not self.changed():
                break
        self.damage = " ".join(warning for _, warning in found if warning) or None
        if self.damage:
            _log.warning("%s", self.damage)
        return [bundle for bundle, _ in found if bundle]

    def earlier(self) -> Iterator[list[Bundle]]:
        """What `current` gave before each flash, newest first, for when the current models don't fit the device."""
        entries = self._entries()
        for n_undone in range(1, len(entries)):
            found = [self._newest_good(entries[n_undone:], slot)[0] for slot in get_args(Slot)]
            if any(found):
                yield [bundle for bundle in found if bundle]

    def changed(self) -> bool:
        """Whether the models were changed since `current` was last called. It reads one small file."""
        return self._read_list() != self._seen

    def installed(self) -> list[Installed]:
        """Newest first. It runs each model's self-test, so it is not for the run loop."""
        models: list[Installed] = []
        for entry in self._entries():
            works = self._works(entry)
            taken = any(model.current and model.slot == entry.slot for model in models)
            models.append(Installed(**asdict(entry), current=works and not taken, damaged=not works))
        return models

    def content(self, entry: Entry) -> bytes:
        return read_bundle_file(self._folder / entry.file)

    def rollback(self, slot: Slot | None = None) -> Entry:
        """Drops a slot's newest model for the last good one, which it returns. The default slot was flashed last."""
        self._in_slot(self._entries(), slot)
        with changing(self._home):
            entries = self._entries()
            newest, *earlier = self._in_slot(entries, slot)
            good = next(filter(self._works, earlier), None)
            if good is None:
                raise VelleError(
                    f"There is no good {newest.slot} model from before {newest.name} in {self._home}. "
                    f"Flash another, or take this one out with `velle-device remove {newest.slot}`."
                )
            dropped = [newest, *earlier[: earlier.index(good)]]
            self._switch([entry for entry in entries if entry not in dropped])
        return good

    def remove(self, slot: Slot) -> Entry:
        """Empties a slot, and returns its newest model."""
        self._in_slot(self._entries(), slot)
        with changing(self._home):
            entries = self._entries()
            newest = self._in_slot(entries, slot)[0]
            self._switch([entry for entry in entries if entry.slot != slot])
        return newest

    def _in_slot(self, entries: list[Entry], slot: Slot | None) -> list[Entry]:
        found = [entry for entry in entries if entry.slot == (slot or entries[0].slot)]
        if not found:
            kind = f"{slot} model" if slot else "model"
            raise VelleError(f"No {kind} is installed in {self._home}. Check --home, or run `velle flash`.")
        return found

    def _newest_good(self, entries: list[Entry], slot: Slot) -> tuple[Bundle | None, str]:
        """The slot's current model, and what to say if a newer one was passed over."""
        fault = ""
        for entry in entries:
            if entry.slot == slot:
                try:
                    return self._load(entry), fault and f"{fault} Rolled back to {entry.name}."
                except VelleError as error:
                    fault = fault or str(error)
        return None, fault

    def _load(self, entry: Entry) -> Bundle:
        name = f"The installed model {entry.name}"
        content = self.content(entry)
        if not model_list.holds(entry.file, content):
            raise VelleError(f"{name} is damaged: it does not match its checksum. Flash it again.")
        bundle = decode_bundle(content, name)
        run_self_test(bundle, name)
        return bundle

    def _works(self, entry: Entry) -> bool:
        try:
            self._load(entry)
        except VelleError:
            return False
        return True

    def _read_list(self) -> bytes | None:
        try:
            return self._list.read_bytes()
        except OSError:
            return None

    def _entries(self) -> list[Entry]:
        return model_list.decode_list(self._read_list(), self._folder)

    def _switch(self, entries: list[Entry]) -> None:
        """Replaces the list, and then clears away what it leaves out and what a stopped flash left."""
        write_atomic(self._list, model_list.encode_list(entries))
        listed = {entry.file for entry in entries}
        unlisted = [path for path in model_list.model_files(self._folder) if path.name not in listed]
        for path in [*unlisted, *self._folder.glob(".partial-*"), *self._home.glob(".partial-*.json")]:
            with suppress(OSError):
                path.unlink()
