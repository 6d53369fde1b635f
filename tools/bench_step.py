"""Times the whole step beside the stack that users assemble today, and measures the memory of each.

The signal is the simulated wearer's: 8 channels at 250 Hz, with blinks and jaw clenches. Each stack runs
in a process of its own on one thread, and they take turns, so that all meet the same load.

    python -m tools.bench_step [--beside CHECKOUT]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import multiprocessing
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path

import numpy as np

from velle_shared.core.stage import Array

RATE_HZ = 250
BLOCK = 31
ROUNDS = 9
PEER = "SciPy, ASR and pyRiemann"
PACKAGES = ("shared", "device", "host")
Step = Callable[[Array], object]


def velle_stack(folder: Path) -> Step:
    """All that `velle-device run` loads, BrainFlow's library included."""
    from velle_device import Controller
    from velle_device.sources import open_source
    from velle_device.sources.settings import SourceSettings
    from velle_shared import load_bundle

    open_source(SourceSettings("synthetic")).close()
    return Controller(load_bundle(folder / "model.velle"), RATE_HZ).push


def peer_stack(folder: Path) -> Step:
    """SciPy's sosfilt, meegkit's ASR, and pyRiemann's tangent space with logistic regression on 2 s."""
    from meegkit.asr import ASR
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from scipy import signal
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    warnings.simplefilter("ignore")
    baseline, labels = np.load(folder / "baseline.npy"), np.load(folder / "labels.npy")
    sections = signal.butter(4, (1, 45), "bandpass", fs=RATE_HZ, output="sos")
    baseline = signal.sosfilt(sections, baseline - baseline[:, :1])
    # A memory of one block is ASR's fastest setting, and also cleans better than its default of 2 s.
    asr = ASR(sfreq=RATE_HZ, cutoff=20, memory=BLOCK)
    asr.fit(baseline)
    trials = np.stack(np.split(baseline, len(labels), axis=1))[:, :, -2 * RATE_HZ :]
    model = make_pipeline(Covariances(), TangentSpace(), LogisticRegression()).fit(trials, labels)
    state = signal.sosfilt_zi(sections)[:, None] * np.load(folder / "signal.npy")[:, :1]
    window = trials[0]

    def step(block: Array) -> object:
        nonlocal state, window
        filtered, state = signal.sosfilt(sections, block, zi=state)
        window = np.hstack([window[:, BLOCK:], asr.transform(filtered)])
        return model.predict_proba(window[None])

    return step


def serve(stack: Callable[[Path], Step], folder: Path, pipe: Connection) -> None:
    """Each time it is asked, plays the signal and sends back every step's CPU seconds and the peak memory."""
    step, samples_uv = stack(folder), np.load(folder / "signal.npy")
    while pipe.recv():
        seconds = []
        for start in range(0, samples_uv.shape[1] - BLOCK, BLOCK):
            began = time.thread_time()
            step(samples_uv[:, start : start + BLOCK])
            seconds.append(time.thread_time() - began)
        peak_kb = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
        pipe.send((seconds, int(peak_kb) * 1024 / 1e6))


def prepare(folder: Path, cleaner: str | None) -> None:
    """Writes what the stacks read."""
    from velle_host import train
    from velle_host.simulation.wearer import simulate_run
    from velle_shared import save_bundle

    run = simulate_run(12, seed=1)
    save_bundle(train(run, cleaner=cleaner), folder / "model.velle")
    np.save(folder / "baseline.npy", run.samples_uv)
    np.save(folder / "labels.npy", [event.label for event in run.events])
    # The same wearer's electrodes, so that neither stack meets a new offset between rounds.
    np.save(folder / "signal.npy", simulate_run(5, 1, ("left", "right", "clench"), 2.0, 3.0).samples_uv)


def start(checkout: Path | None, target: Callable[..., None], *args: object) -> BaseProcess:
    """A fresh process, which takes Velle from that checkout if one is given."""
    own_path = sys.path.copy()
    sys.path[:0] = [str(checkout / package) for package in PACKAGES] if checkout else []
    process = multiprocessing.get_context("spawn").Process(target=target, args=args)
    process.start()
    sys.path[:] = own_path
    return process


def measure(folder: Path, cleaner: str | None, beside: Path | None) -> dict[str, list[tuple[list[float], float]]]:
    """Each stack's rounds. Another checkout trains its own model, and is given the same signal."""
    own, other = folder / "own", folder / "other"
    stacks: dict[str, tuple[Path | None, Callable[[Path], Step], Path]]
    stacks = {"Velle": (None, velle_stack, own), PEER: (None, peer_stack, own)}
    for checkout, place in [(None, own), (beside, other)] if beside else [(None, own)]:
        place.mkdir(parents=True, exist_ok=True)
        if not (place / "signal.npy").exists():
            start(checkout, prepare, place, cleaner).join()
    if beside:
        shutil.copy(own / "signal.npy", other)
        stacks[f"Velle in {beside.name}"] = (beside, velle_stack, other)
    pipes = {}
    for name, (checkout, stack, place) in stacks.items():
        pipes[name], theirs = multiprocessing.Pipe()
        start(checkout, serve, stack, place, theirs)
        theirs.close()
    rounds: dict[str, list[tuple[list[float], float]]] = {name: [] for name in stacks}
    for _ in range(ROUNDS):
        for name, pipe in pipes.items():
            pipe.send(True)
            rounds[name].append(pipe.recv())
    for pipe in pipes.values():
        pipe.send(False)
    return rounds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cleaner", help="default: the decoder's own")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="another version of Velle to measure too")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the models, which a later run uses again")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rounds = measure(args.keep or Path(folder), args.cleaner, args.beside)
    steps_ms = {name: 1000 * np.array([seconds for seconds, _ in results]) for name, results in rounds.items()}
    means_ms = {name: np.median(times_ms.mean(axis=1)) for name, times_ms in steps_ms.items()}
    print("| Stack | Mean step | 99th percentile | Times as fast as the peer | Resident |\n" + "|---" * 5 + "|")
    for name, mean_ms in means_ms.items():
        print(
            f"| {name} | {mean_ms:.3f} ms | {np.percentile(steps_ms[name], 99):.3f} ms | "
            f"{means_ms[PEER] / mean_ms:.1f} | {rounds[name][-1][1]:.0f} MB |"
        )


if __name__ == "__main__":
    main()
