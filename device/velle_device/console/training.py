"""The models as the console handles them: graded, listed and changed, and trained in a child process."""

import asyncio
import sys
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, Self

import msgspec
from msgspec import Struct, structs

from velle_device.console.recordings import describe, find_recording
from velle_device.console.requests import DropBuiltin, ForModels, RemoveModel, RollBack, UseBuiltin
from velle_device.core.program import MISTAKE
from velle_device.storage.model_list import Entry
from velle_device.storage.models import Installed, ModelStore
from velle_shared.bundle import Scores
from velle_shared.bundle.archive import BUILTIN_PREFIX
from velle_shared.core.errors import VelleError

_HOST_LIBRARIES = ("velle_host", "tensorflow", "mne", "sklearn", "pyriemann")
# How the trainer's verdicts open. They weigh more than a bundle's figures can show, such as the links between folds.
_CHANCE, _WEAK = "This model is no better than chance", "This model beats chance but"


class Rating(Struct, frozen=True):
    """A model's scores, and the trainer's verdict as a word that the page can put in any language."""

    grade: Literal["good", "weak", "chance"]
    scores: Scores

    @classmethod
    def of(cls, scores: Scores) -> Self:
        if scores.verdict.startswith(_CHANCE) or scores.interval[0] <= scores.chance:
            return cls("chance", scores)
        return cls("weak" if scores.verdict.startswith(_WEAK) else "good", scores)


class RatedModel(Installed, frozen=True):
    """An installed model as the page lists it."""

    rating: Rating | None


class Training(Struct, frozen=True):
    """How the latest training stands."""

    stage: Literal["training", "installed", "held", "failed"]
    message: str = ""
    """The verdict, or what went wrong."""
    rating: Rating | None = None


def list_models(home: Path) -> list[RatedModel]:
    return [
        RatedModel(**structs.asdict(model), rating=Rating.of(model.scores) if model.scores else None)
        for model in ModelStore(home).installed()
    ]


def change_models(home: Path, request: ForModels) -> Entry | None:
    """Gives the model that is now in use, or else the one that was taken out."""
    store = ModelStore(home)
    match request:
        case UseBuiltin(model):
            return store.install_builtin(model)
        case RollBack(slot):
            return store.rollback(slot)
        case RemoveModel(slot):
            return store.remove(slot)
        case DropBuiltin(model):
            slot = "switch" if model == "switch" else "main"
            models = [entry for entry in store.installed() if entry.slot == slot]
            if not models or models[0].name != BUILTIN_PREFIX + model:
                return None
            return store.rollback(slot) if len(models) > 1 else store.remove(slot)


class Trainer:
    """Runs `velle train`, one at a time. The device never imports the trainer itself."""

    def __init__(self, home: Path, changed: Callable[[], None]) -> None:
        self._home, self._changed = home, changed
        self._held: tuple[bytes, str] | None = None
        self.available = all(map(find_spec, _HOST_LIBRARIES))
        self.latest: Training | None = None

    async def train(self, files: Sequence[str]) -> None:
        """A model that is no better than chance is held back: it must not push out one that works."""
        if not self.available:
            raise VelleError("The trainer is not installed on this machine. Train on another computer.")
        if self.latest and self.latest.stage == "training":
            raise VelleError("A model is already being trained. Wait for it to finish.")
        self._held = None
        self._report(Training("training"))
        try:
            paths = [find_recording(self._home, file) for file in files]
            content, scores = await _run_trainer(paths, await asyncio.to_thread(_decoder_for, paths))
            self._held = (content, f"{paths[0].stem}.velle")
            if (rating := Rating.of(scores)).grade == "chance":
                self._report(Training("held", scores.verdict, rating))
            else:
                await asyncio.to_thread(ModelStore(self._home).install, *self._held)
                self._report(Training("installed", scores.verdict, rating))
        except (VelleError, OSError, msgspec.DecodeError) as error:
            self._report(Training("failed", str(error)))

    async def install_anyway(self) -> None:
        held = self.latest
        if not (self._held and held and held.stage == "held"):
            raise VelleError("No trained model is waiting. Train again.")
        await asyncio.to_thread(ModelStore(self._home).install, *self._held)
        self._report(structs.replace(held, stage="installed"))

    def forget(self) -> None:
        """The last verdict must not be taken for a new recording's."""
        if self.latest and self.latest.stage != "training":
            self.latest = self._held = None

    def _report(self, training: Training) -> None:
        self.latest = training
        self._changed()


def _decoder_for(paths: Sequence[Path]) -> str:
    decoders = {listed.decoder if (listed := describe(path)) else None for path in paths}
    decoder = decoders.pop()
    if decoders or decoder is None:
        raise VelleError("One model learns one task. Choose recordings of the same task, each with finished trials.")
    return decoder


async def _run_trainer(paths: Sequence[Path], decoder: str) -> tuple[bytes, Scores]:
    with TemporaryDirectory(prefix="velle-training-") as folder:
        output = Path(folder) / "trained.velle"
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "velle_host", "train", *map(str, paths)),
            *("--decoder", decoder, "-o", str(output), "--json"),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            result, log = await child.communicate()
        finally:
            if child.returncode is None:
                child.kill()
                await child.wait()
        last_line = ["", *log.decode(errors="replace").strip().splitlines()][-1]
        if child.returncode == MISTAKE:
            raise VelleError(last_line.removeprefix("velle: ").replace(f"{paths[0].parent}/", ""))
        if child.returncode:
            raise VelleError(f"The trainer stopped (status {child.returncode}). The recordings are safe. {last_line}")
        return output.read_bytes(), msgspec.json.decode(result, type=Scores)
