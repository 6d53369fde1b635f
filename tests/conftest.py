"""Fixtures that every part of the suite shares."""

import fcntl
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from tests.support import write_edf
from velle_shared import load_bundle, save_bundle

settings.register_profile(
    "velle",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("velle")


@pytest.fixture(scope="session", autouse=True)
def _private_home(tmp_path_factory):
    """No test may find, or change, the developer's own device folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("VELLE_HOME", str(tmp_path_factory.mktemp("home")))
        yield


class _Data:
    """The folder of real recordings. Only some sets can be rebuilt, so a test that asks for a missing one skips."""

    def __init__(self, folder):
        self._folder = folder

    def __truediv__(self, name):
        self._need(name)
        return self._folder / name

    def glob(self, pattern):
        self._need(pattern)
        return self._folder.glob(pattern)

    def _need(self, path):
        if not any(self._folder.glob(Path(path).parts[0])):
            pytest.skip(f"VELLE_DATA has no {Path(path).parts[0]}")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("VELLE_DATA"):
        pytest.skip("VELLE_DATA does not name the folder of real recordings")
    return _Data(Path(os.environ["VELLE_DATA"]))


@pytest.fixture(scope="session")
def made_once(tmp_path_factory, worker_id):
    """`made_once(name, make)` gives the path that `make(path)` wrote, in whichever worker came first.

    VELLE_TEST_CACHE names a folder that keeps these between runs, to save training while you work.
    """
    base = tmp_path_factory.getbasetemp()
    folder = Path(os.environ.get("VELLE_TEST_CACHE") or (base if worker_id == "master" else base.parent))

    def made(name, make):
        with (folder / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / name).exists():
                make(folder / name)
        return folder / name

    return made


@pytest.fixture(scope="session")
def bundle_path(made_once):
    """The default model of the simulated wearer: left, right and rest on eight electrodes."""

    def make(path):
        from velle_host import train
        from velle_host.simulation.wearer import simulate_run

        save_bundle(train([simulate_run(6, seed) for seed in (1, 2)]), path)

    return made_once("simulated.velle", make)


@pytest.fixture(scope="session")
def bundle(bundle_path):
    return load_bundle(bundle_path)


@pytest.fixture(scope="session")
def unseen_run():
    """A run of the simulated wearer that `bundle` was not trained on: eight cues in 68 s."""
    from velle_host.simulation.wearer import simulate_run

    return simulate_run(4, seed=3)


@pytest.fixture(scope="session")
def unseen_path(made_once, unseen_run):
    return made_once("unseen.bdf", lambda path: write_edf(unseen_run, path))
