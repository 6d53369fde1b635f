"""Keeps each finished fold on the disk, so that an interrupted comparison goes on where it stopped."""

import hashlib
import logging
import os
import zlib
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path

import msgspec
import numpy as np

from velle_host.comparison.outcome import Outcome
from velle_host.training.folds import Fold
from velle_host.training.plan import Plan
from velle_host.trials import Run
from velle_shared import errors
from velle_shared.atomic import write_atomic

log = logging.getLogger(__name__)


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "velle" / "compare"


def method_key(plan: Plan) -> str:
    """Equal for two plans that give the same fit on the same runs."""
    chain = (plan.signal, plan.notches, plan.cleaner, plan.strategy, plan.windows_s, plan.decoder)
    return repr((plan.task, chain, sorted(plan.settings.items()), plan.options.seed))


class Store:
    """An outcome is filed under a digest of all that it depends on, so a stale one is never found."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writable = True
        self._digest = lru_cache(maxsize=None)(_run_digest)

    def key(self, fold: Fold, plan: Plan, budget_s: float) -> str:
        def digests(runs: Sequence[Run]) -> list[str]:
            return [self._digest(run) for run in runs]

        data = (digests(fold.train), digests(fold.test), digests(plan.others), plan.start and plan.start.digest)
        return hashlib.sha256(repr((_code(), method_key(plan), budget_s, data)).encode()).hexdigest()

    def load(self, key: str) -> Outcome | None:
        try:
            return msgspec.msgpack.decode(zlib.decompress((self._folder / key).read_bytes()), type=Outcome)
        except (OSError, zlib.error, msgspec.MsgspecError):
            return None

    def save(self, key: str, outcome: Outcome) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomic(self._folder / key, zlib.compress(msgspec.msgpack.encode(outcome)))
        except (OSError, errors.VelleError):
            if self._writable:
                log.warning(
                    "Can't write in %s, so this comparison can't be resumed. Give --cache a folder.", self._folder
                )
            self._writable = False


def _run_digest(run: Run) -> str:
    recording = run.recording
    digest = hashlib.sha256(np.ascontiguousarray(recording.samples_uv).data)
    digest.update(repr((recording.rate_hz, recording.channels, recording.breaks_s, run.trials)).encode())
    return digest.hexdigest()


@cache
def _code() -> str:
    """Of Velle's own source, for a researcher changes a method without changing the version."""
    digest = hashlib.sha256()
    for package in (Path(__file__).parents[1], Path(errors.__file__).parent):
        for path in sorted(package.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
