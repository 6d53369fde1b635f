"""Loads an hour of 16-channel OpenBCI GUI text with Velle and with `pandas.read_csv`, and compares time and memory.

The files are made up, in each version's layout and with one lost packet. Each load runs in a new process, after
its imports, and the two readers take turns so that both meet the same load.

With `--hours`, it measures the peak memory of `velle train` and `velle evaluate` on so long a simulated recording.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

N_CHANNELS = 16
RATE_HZ = 125
ROUNDS = 3
SAMPLES_MB = 3600 * RATE_HZ * N_CHANNELS * 8 / 1e6
# The counter repeats after this many rows, so the samples can too.
_PAGE_ROWS = 12_800


def write_hour(path: Path, version: int) -> None:
    """Up to version 4 the GUI wrote two decimals. Since then it writes every digit of a double."""
    rng = np.random.default_rng(0)
    counts = np.round(rng.normal(0, 900, (_PAGE_ROWS, N_CHANNELS)) + rng.uniform(-2e6, 2e6, N_CHANNELS))
    spell = repr if version > 4 else "{:.2f}".format
    page = [", ".join(map(spell, row)) for row in (counts * 4.5e6 / (2**23 - 1) / 24).tolist()]
    with path.open("w") as file:
        file.write(f"%OpenBCI Raw EEG Data\n%Number of channels = {N_CHANNELS}\n%Sample Rate = {RATE_HZ} Hz\n")
        if version > 4:
            names = ["Sample Index", *(f"EXG Channel {pin}" for pin in range(N_CHANNELS)), *["Other"] * 13]
            file.write(", ".join([*names, "Timestamp", "Marker Channel", "Timestamp (Formatted)"]) + "\n")
        for row in np.delete(np.arange(3600 * RATE_HZ), 1000).tolist():
            unix_s = 1.7e9 + row // 8 * 8 / RATE_HZ + row % 8 * 1e-4
            clock = f"{unix_s // 3600 % 24:02.0f}:{unix_s // 60 % 60:02.0f}:{unix_s % 60:06.3f}"
            if version > 4:
                end = f"{'0.0, ' * 10}{unix_s / 1e9!r}E9, 0.0, 2023-11-14 {clock}"
            else:
                end = f"{clock}, {unix_s * 1000:.0f}" if version == 4 else clock
            file.write(f"{2 * row % 256}, {page[row % _PAGE_ROWS]}, 0.040, 0.420, 0.238, {end}\n")


def load(path: Path, with_velle: bool) -> tuple[float, float]:
    """CPU seconds, and the megabytes by which the process grew at its peak."""
    import pandas as pd

    import velle_host.readers.text.reader  # noqa: F401
    from velle_host import read_recording

    before_mb, began = _status_mb("VmRSS"), time.process_time()
    if with_velle:
        assert read_recording(path).samples_uv.shape == (N_CHANNELS, 3600 * RATE_HZ)
    else:
        pd.read_csv(path, skiprows=4, header=None)
    return time.process_time() - began, _status_mb("VmHWM") - before_mb


def _status_mb(field: str) -> float:
    return int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def write_cued(path: Path, hours: float, seed: int) -> None:
    """Eight electrodes at 250 Hz as BDF, with a trial of 4 s after every 4 s of rest."""
    import edfio

    from velle_host.simulation.wearer import simulate_run

    run = simulate_run(round(hours * 3600 / 16), seed)
    signals = [
        edfio.BdfSignal(row_uv, run.rate_hz, label=name, physical_dimension="uV")
        for name, row_uv in zip(run.channels, run.samples_uv, strict=True)
    ]
    marks = [edfio.EdfAnnotation(event.onset_s, event.duration_s, event.label) for event in run.events]
    edfio.Bdf(signals, annotations=marks).write(path)


def run_velle(*args: object) -> tuple[float, float]:
    """The command's CPU seconds and its peak memory in gigabytes, with all that it imports."""
    with subprocess.Popen([sys.executable, "-m", "velle_host", *map(str, args)], stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"velle {args[0]} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def long_recordings(lengths_h: list[float], only: str | None) -> None:
    print("| Hours | Command | CPU time | Peak memory |\n|---|---|---|---|")
    # A child's peak starts at its parent's size, so the recordings are made in a process of their own.
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        short, long, bundle = (Path(folder) / name for name in ("short.bdf", "long.bdf", "short.velle"))
        if only != "train":
            pool.submit(write_cued, short, 0.1, 1).result()
            run_velle("train", short, "-o", bundle)
        commands = {"train": (long, "-o", long.with_suffix(".velle")), "evaluate": (bundle, long)}
        for hours in lengths_h:
            pool.submit(write_cued, long, hours, 2).result()
            for name in [only] if only else commands:
                cpu_s, peak_gb = run_velle(name, *commands[name])
                print(f"| {hours:g} | `velle {name}` | {cpu_s:.0f} s | {peak_gb:.2f} GB |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, nargs="+", help="the lengths of the simulated recordings")
    parser.add_argument("--only", choices=("train", "evaluate"), help="with --hours, measure this command alone")
    args = parser.parse_args()
    if args.hours:
        long_recordings(args.hours, args.only)
    else:
        compare_readers()


def compare_readers() -> None:
    print("| GUI | File | Velle | pandas | Ratio | Velle's memory | Times the samples |\n|---|---|---|---|---|---|---|")
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for version in (3, 4, 6):
            path = Path(folder) / "hour.txt"
            write_hour(path, version)
            runs = [[pool.submit(load, path, ours).result() for ours in (True, False)] for _ in range(ROUNDS)]
            (velle_s, velle_mb), (pandas_s, _) = np.median(runs, axis=0)
            print(
                f"| v{version} | {path.stat().st_size / 1e6:.0f} MB | {velle_s:.2f} s | {pandas_s:.2f} s | "
                f"{velle_s / pandas_s:.2f} | {velle_mb:.0f} MB | {velle_mb / SAMPLES_MB:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
