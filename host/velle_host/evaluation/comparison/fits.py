"""Fits each method on each fold: in parallel with joblib, and cached so that a comparison can be resumed."""

import hashlib
import logging
import os
import time
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pickle import PicklingError

import msgspec
import numpy as np
from joblib import Parallel, cpu_count, delayed, parallel_config
from msgspec import Struct

from velle_host.metrics.replay import Trace, replay
from velle_host.recordings.trials import Run, Trial
from velle_host.training.folds import Fold
from velle_host.training.plan import Plan
from velle_host.training.trainer import choose_and_fit
from velle_shared.core import errors
from velle_shared.core.errors import VelleError
from velle_shared.core.files import write_atomic
from velle_shared.decision.turns import Reading

log = logging.getLogger(__name__)

# Each process holds TensorFlow, which takes about 0.8 GB.
_MOST_JOBS_UNASKED = 4
_CONNECT_S = 5


class Replay(Struct, frozen=True):
    """A `Trace` in plain types. It has no commands, for no gate is fitted in a comparison."""

    probabilities: list[list[float]]
    ready: list[bool]
    window_steps: int
    trials: tuple[Trial, ...]
    breaks_s: tuple[tuple[float, float], ...]
    turns: tuple[tuple[Trial, list[float], float], ...]

    def trace(self) -> Trace:
        ready = np.array(self.ready, dtype=bool)
        turns = {trial: Reading(np.array(log_odds), share) for trial, log_odds, share in self.turns}
        return Trace(np.array(self.probabilities), ready, (), self.window_steps, self.trials, self.breaks_s, turns)


class Outcome(Struct, frozen=True):
    """What one fold gave."""

    replays: tuple[Replay, ...] = ()
    electrodes: tuple[str, ...] = ()
    model_bytes: int = 0
    fit_s: float = 0.0
    problem: str = ""
    """Why the method could not be fitted. The other methods' hours of work are not lost for that."""
    losses: tuple[float, ...] = ()
    turn_losses: tuple[float, ...] = ()


def fit_and_replay(fold: Fold, plan: Plan, budget_s: float) -> Outcome:
    """One method on one fold: fits it, and replays the held-out runs as the device would."""
    # Imported here, so that its seconds are not put down to whichever method a worker happens to fit first.
    import_module("velle_host.decoders.quantize")
    started_s = time.thread_time()
    try:
        chosen = choose_and_fit(fold.train, plan, budget_s)
    except VelleError as error:
        return Outcome(problem=str(error))
    bundle, fit_s = chosen.bundle, time.thread_time() - started_s
    replays = tuple(
        Replay(
            trace.probabilities.tolist(),
            trace.ready.tolist(),
            trace.window_steps,
            tuple(map(_plain, trace.trials)),
            tuple((float(begin_s), float(end_s)) for begin_s, end_s in trace.breaks_s),
            tuple((_plain(trial), turn.log_odds.tolist(), turn.share) for trial, turn in trace.turns.items()),
        )
        for trace in (replay(bundle, run) for run in fold.test)
    )
    losses, turn_losses = (
        tuple(float(f"{loss:.4g}") for loss in curve) for curve in (chosen.fitted.losses, chosen.fitted.turn_losses)
    )
    return Outcome(replays, bundle.electrodes, bundle.model_bytes, fit_s, losses=losses, turn_losses=turn_losses)


def _plain(trial: Trial) -> Trial:
    return Trial(float(trial.start_s), float(trial.end_s), trial.label)


def run_folds(
    work: Mapping[str, tuple[Fold, Plan]], budget_s: float, jobs: int | None, dask: str | None
) -> Iterator[tuple[str, Outcome]]:
    """Yields each key with its outcome as soon as that is ready."""
    if not work:
        return
    n_jobs = -1 if dask else min(jobs or min(cpu_count(), _MOST_JOBS_UNASKED), len(work))
    with _backend(dask), warnings.catch_warnings():
        # After Ctrl-C, joblib would count the folds that were given up.
        warnings.filterwarnings("ignore", ".*tasks", UserWarning, "joblib")
        calls = (delayed(_keyed)(key, fold, plan, budget_s) for key, (fold, plan) in work.items())
        try:
            yield from Parallel(n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)(calls)
        except PicklingError as error:
            raise VelleError("Your network's function can't be sent to other processes. Give jobs=1.") from error
        except BrokenProcessPool as error:
            raise VelleError(
                "A worker process ended, for want of memory or because it could not load your network. Give the "
                "command again with --jobs 1: the finished folds are kept."
            ) from error


def _keyed(key: str, fold: Fold, plan: Plan, budget_s: float) -> tuple[str, Outcome]:
    return key, fit_and_replay(fold, plan, budget_s)


@contextmanager
def _backend(dask: str | None) -> Iterator[None]:
    if dask is None:
        with parallel_config("loky", inner_max_num_threads=1):
            yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise VelleError('--dask needs Dask. In Velle\'s source folder, run: pip install ".[host,dask]"') from error
    try:
        client = Client(dask, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise VelleError(
            f"No Dask scheduler answers at {dask}. Start one with `dask scheduler`, and give the address it prints."
        ) from error
    with client:
        # A lambda travels as code, so it runs on a worker that could not import this module.
        _check_workers(client.run(lambda: find_spec("velle_host") is not None), dask)
        with parallel_config("dask"):
            yield


def _check_workers(has_velle: Mapping[str, bool], dask: str) -> None:
    if not has_velle:
        raise VelleError(f"The Dask cluster at {dask} has no workers. Start some with `dask worker {dask}`.")
    if lacking := [worker for worker, found in has_velle.items() if not found]:
        raise VelleError(f"Velle is not installed on the Dask worker {lacking[0]}. Install its host extra there.")


def default_folder() -> Path:
    """Where finished fits are kept, in the user's cache."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "velle" / "compare"


def method_key(plan: Plan) -> str:
    """Equal for two plans that give the same fit on the same runs."""
    chain = (plan.signal, plan.notches, plan.cleaner, plan.strategy, plan.windows_s, plan.decoder, plan.digests)
    return repr((plan.task, chain, sorted(plan.settings.items()), plan.options.seed))


class FoldCache:
    """An outcome is filed under a digest of all that it depends on, so a stale one is never found."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writable = True
        self._digest = lru_cache(maxsize=None)(_run_digest)

    def key(self, fold: Fold, plan: Plan, budget_s: float) -> str:
        def digests(runs: Sequence[Run]) -> list[str]:
            return [self._digest(run) for run in runs]

        data = (
            digests(fold.train),
            digests(fold.test),
            digests(plan.others),
            plan.pretrained and plan.pretrained.digest,
        )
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
    for package in (Path(__file__).parents[2], Path(errors.__file__).parents[1]):
        for path in sorted(package.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
