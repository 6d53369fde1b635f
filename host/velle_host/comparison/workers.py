"""Runs folds with joblib: in this process, in several, or on a Dask cluster."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec

from joblib import Parallel, cpu_count, delayed, parallel_config

from velle_host.comparison.outcome import Outcome, fit_and_replay
from velle_host.training.folds import Fold
from velle_host.training.plan import Plan
from velle_shared.errors import VelleError

# Each process holds TensorFlow, which takes about 0.8 GB.
_MOST_JOBS_UNASKED = 4
_CONNECT_S = 5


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
        yield from Parallel(n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)(calls)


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
