"""The models as the console handles them: graded, listed and changed, and trained in a child process."""

import asyncio
import sys
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, Self

from msgspec import Struct, structs

from velle_device.console.recordings import describe, find_recording
from velle_device.console.requests import (
    DropBuiltin,
    ForModels,
    InstallAnyway,
    RemoveModel,
    RollBack,
    Train,
    UseBuiltin,
)
from velle_device.control.cues import key_of
from velle_device.core.program import MISTAKE
from velle_device.core.refusal import Reason, Refusal, reason_of
from velle_device.storage.model_list import Entry
from velle_device.storage.models import BUILTIN_MODELS, Installed, ModelStore
from velle_shared.bundle import Retraining, Scores, decode_bundle
from velle_shared.bundle.archive import BUILTIN_PREFIX
from velle_shared.bundle.contents import REST
from velle_shared.bundle.grades import WORKING, Grade, grade_of
from velle_shared.core.errors import VelleError

_HOST_LIBRARIES = ("velle_host", "tensorflow", "mne", "sklearn", "pyriemann")


class Rating(Struct, frozen=True):
    """A model's scores, and the trainer's verdict as a word that the page can put in any language."""

    grade: Grade
    scores: Scores

    @classmethod
    def of(cls, scores: Scores) -> Self:
        return cls(grade_of(scores), scores)


class RatedModel(Installed, frozen=True):
    """An installed model as the page lists it."""

    rating: Rating | None
    checksum: int | None
    """By which the page finds it among the running ones. A damaged one has none."""


class Training(Struct, frozen=True):
    """How the latest training stands."""

    stage: Literal["training", "installed", "held", "failed"]
    message: str = ""
    """The verdict, or what went wrong."""
    rating: Rating | None = None
    retraining: Retraining | None = None
    """The new model against the one that was in use, where that had the same task."""
    checksum: int | None = None
    """The new model's."""
    reason: Reason | None = None


def list_models(home: Path) -> list[RatedModel]:
    store = ModelStore(home)
    return [
        RatedModel(
            **structs.asdict(model),
            rating=Rating.of(model.scores) if model.scores else None,
            checksum=None if model.damaged else decode_bundle(store.content(model), model.name).checksum,
        )
        for model in store.installed()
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
            slot = BUILTIN_MODELS[model]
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

    async def obey(self, request: Train | InstallAnyway) -> None:
        await (self.train(request.files) if isinstance(request, Train) else self.install_anyway())

    async def train(self, files: Sequence[str]) -> None:
        """Holds back a model that may be at chance, or behind the one in use: it must not push out a better one."""
        if not self.available:
            raise Refusal("The trainer is not installed on this machine. Train on another computer.")
        if self.latest and self.latest.stage == "training":
            raise Refusal("A model is already being trained. Wait for it to finish.")
        self._held = None
        self._report(Training("training"))
        try:
            paths = [find_recording(self._home, file) for file in files]
            decoder = await asyncio.to_thread(_decoder_for, paths)
            in_use = await asyncio.to_thread(_model_in_use, self._home, paths, decoder)
            self._held = (await _run_trainer(paths, decoder, in_use), f"{paths[0].stem}.velle")
            bundle = decode_bundle(*self._held)
            assert bundle.scores is not None
            rating, retraining = Rating.of(bundle.scores), bundle.retraining
            if wanted := retraining.flash if retraining else rating.grade in WORKING:
                await asyncio.to_thread(ModelStore(self._home).install, *self._held)
            self._report(
                Training("installed" if wanted else "held", bundle.scores.verdict, rating, retraining, bundle.checksum)
            )
        except (VelleError, OSError) as error:
            self._report(Training("failed", str(error), reason=reason_of(error)))

    async def install_anyway(self) -> None:
        held = self.latest
        if not (self._held and held and held.stage == "held"):
            raise Refusal("No trained model is waiting. Train again.")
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
        raise Refusal("One model learns one task. Choose recordings of the same task, each with finished trials.")
    return decoder


def _model_in_use(home: Path, paths: Sequence[Path], decoder: str) -> bytes | None:
    """The model that this training would replace, if it has the same commands. A switch's may have any name."""
    store = ModelStore(home)
    commands = {key_of(label) for listed in map(describe, paths) if listed for label in listed.trials}
    tasks = {listed.task for listed in map(describe, paths) if listed}
    slot = "main" if decoder != "switch" else "switch" if "switch" in tasks else "eyelid"
    for model in store.installed():
        if model.current and model.slot == slot:
            known = set(model.classes) - {REST}
            return store.content(model) if known == commands or len(known) == len(commands) == 1 else None
    return None


async def _run_trainer(paths: Sequence[Path], decoder: str, in_use: bytes | None) -> bytes:
    with TemporaryDirectory(prefix="velle-training-") as folder:
        output, old = Path(folder) / "trained.velle", Path(folder) / "in-use.velle"
        if in_use:
            old.write_bytes(in_use)
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "velle_host", "train", *map(str, paths)),
            *("--decoder", decoder, "-o", str(output), "--json"),
            *(("--against", str(old)) if in_use else ()),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            _, log = await child.communicate()
        finally:
            if child.returncode is None:
                child.kill()
                await child.wait()
        last_line = ["", *log.decode(errors="replace").strip().splitlines()][-1]
        if child.returncode == MISTAKE:
            raise VelleError(last_line.removeprefix("velle: ").replace(f"{paths[0].parent}/", ""))
        if child.returncode:
            raise VelleError(f"The trainer stopped (status {child.returncode}). The recordings are safe. {last_line}")
        return output.read_bytes()
