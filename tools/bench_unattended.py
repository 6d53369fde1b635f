"""Measures the device as a family would leave it: its start, its load when live, and its memory over hours.

    python -m tools.bench_unattended live [--beside CHECKOUT]
    python -m tools.bench_unattended routes
    python -m tools.bench_unattended hours

`velle-device run` reads the simulated wearer from an emulated Cyton, with the page set on and a recording being
written. The long run is played fast, with a steady loss of packets, a loose electrode and every other kind of fault.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import psutil

from tools.bench_loss import with_loss, with_off
from tools.bench_step import BLOCK, PACKAGES, prepare, start
from tools.portable import PROJECT, small_bundle, unseen_run
from velle_device import Controller
from velle_device.sources.cyton_wire import CYTON
from velle_host.recordings.recording import Recording
from velle_host.simulation.emulator.board import Emulator, play_recording
from velle_host.simulation.emulator.faults import Fault, Kind
from velle_host.simulation.wearer import simulate_run
from velle_shared import load_bundle
from velle_shared.core.stage import STEP_S

DRIVERS = ("brainflow", "pyserial")
KINDS: tuple[Kind, ...] = ("lose-packets", "stall", "garbage", "electrode-off", "flip-bit", "unplug")
FAULT_EVERY_S = 450
WEARER = simulate_run(10, seed=3)
ROUTES = {
    "Jaw": ["builtin:switch"],
    "Eyelid": ["builtin:blink"],
    "Mouthing": ["tfr-cnn"],
    "Imagery": ["builtin:hands"],
    "Flicker": ["builtin:flicker"],
    "Imagery and two switches": ["builtin:hands", "builtin:switch", "builtin:blink"],
}
Line = dict[str, Any]


@contextmanager
def device(
    models: Sequence[Path],
    driver: str,
    seconds: float,
    speed: float = 1,
    wearer: Recording = WEARER,
    faults: Sequence[Fault] = (),
    checkout: Path = PROJECT,
) -> Iterator[tuple[psutil.Process, Iterator[Line]]]:
    feed = play_recording(wearer, CYTON, loop=True)
    with (
        tempfile.TemporaryDirectory() as home,
        Emulator(feed, CYTON, speed, faults=faults, link=Path(home, "dongle")) as board,
    ):
        run = ["run", "--home", home, "--source", f"cyton:{board.port}", "--driver", driver]
        run += [f"--channels={','.join(wearer.channels)}", *(f"--model={model}" for model in models)]
        # With no speech engine on the PATH, the phrases are printed: the engine is a process of its own.
        with subprocess.Popen(
            [sys.executable, "-m", "velle_device", *map(str, run), "--seconds", str(seconds), "--board", "--record"],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={"PATH": "", "PYTHONPATH": os.pathsep.join(str(checkout / package) for package in PACKAGES)},
        ) as process:
            assert process.stdout is not None
            yield psutil.Process(process.pid), map(json.loads, process.stdout)
    if process.returncode:
        raise SystemExit(f"The device ended with status {process.returncode}.")


def measure_live(
    models: Sequence[Path], driver: str, seconds: float, checkout: Path = PROJECT, wearer: Recording = WEARER
) -> str:
    with device(models, driver, seconds + 10, wearer=wearer, checkout=checkout) as (process, lines):
        next(line for line in lines if line.get("state") == "listening")
        time.sleep(2)
        began, before = time.monotonic(), _thread_counts(process)
        time.sleep(seconds)
        after, took_s = _thread_counts(process), time.monotonic() - began
        memory_mb = process.memory_info().rss / 1e6
        list(lines)
    shares = sorted(((after[name][0] - before[name][0]) / 1e9 / took_s for name in before), reverse=True)
    wakes = sum(after[name][1] - before[name][1] for name in before) / took_s
    threads = ", ".join(f"{share:.2%}" for share in shares[:3])
    return f"{sum(shares):.2%} | {threads} | {wakes:.0f} | {memory_mb:.1f} MB"


def _thread_counts(process: psutil.Process) -> dict[str, tuple[int, int]]:
    """Each thread's nanoseconds on a core, and how often it was put on one."""
    fields = {
        task.name: (task / "schedstat").read_text().split() for task in Path(f"/proc/{process.pid}/task").iterdir()
    }
    return {name: (int(running), int(turns)) for name, (running, _, turns) in fields.items()}


def live(folder: Path, seconds: float, beside: Path | None) -> None:
    """Two versions run at the same time, so that they meet the same load."""
    print(
        "| Driver | Version | Share of a core | Busiest threads | Wake-ups a second | Resident |\n" + "|---" * 6 + "|"
    )
    own = trained(folder / "own", None)
    other = trained(folder / "other", beside) if beside else None
    for driver in DRIVERS:
        with ThreadPoolExecutor() as pool:
            rows = {"This": pool.submit(measure_live, [own], driver, seconds)}
            if beside and other:
                rows[beside.name] = pool.submit(measure_live, [other], driver, seconds, checkout=beside.resolve())
        for name, row in rows.items():
            print(f"| {driver} | {name} | {row.result()} |", flush=True)


def routes(folder: Path, seconds: float) -> None:
    """All run at the same time, read by the driver that a Pi uses."""
    folder.mkdir(parents=True, exist_ok=True)
    cases = {
        route: ([small_bundle(name, folder) for name in names], unseen_run(names[0])) for route, names in ROUTES.items()
    }
    with ThreadPoolExecutor(len(cases)) as pool:
        rows = {
            route: pool.submit(measure_live, models, "pyserial", seconds, wearer=wearer)
            for route, (models, wearer) in cases.items()
        }
    print(
        "| Route | Mean step | Share of a core | Busiest threads | Wake-ups a second | Resident |\n" + "|---" * 6 + "|"
    )
    for route, (models, wearer) in cases.items():
        print(f"| {route} | {sum(_step_ms(model, wearer) for model in models):.2f} ms | {rows[route].result()} |")


def _step_ms(model: Path, wearer: Recording) -> float:
    controller, began = Controller(load_bundle(model), wearer.rate_hz), time.thread_time()
    for first in range(0, wearer.samples_uv.shape[1], BLOCK):
        controller.push(wearer.samples_uv[:, first : first + BLOCK])
    return 1000 * (time.thread_time() - began) * STEP_S / wearer.duration_s


def hours(model: Path, n_hours: float, speed: float, drivers: Sequence[str]) -> None:
    end_s = 3600 * n_hours
    faults = [Fault(kind, at_s) for kind, at_s in zip(cycle(KINDS), range(60, int(end_s) - 120, FAULT_EVERY_S))]
    wearer = with_loss(with_off(WEARER, [7], every_s=20), 0.005)
    print(f"| Driver | After 10 min | After {n_hours:g} h | Faults | Could talk | Commands |\n" + "|---" * 6 + "|")
    for driver in drivers:
        marks_s, memory_mb, states = [600.0, end_s - 60], [], []
        counts: Counter[str] = Counter()
        with device([model], driver, end_s, speed, wearer, faults) as (process, lines):
            for line in lines:
                counts[line["type"]] += 1
                if line["type"] == "state":
                    states.append(line)
                if marks_s and line.get("t", -math.inf) >= marks_s[0]:
                    marks_s.pop(0)
                    memory_mb.append(process.memory_info().rss / 1e6)
        heard_s = sum(b["t"] - a["t"] for a, b in pairwise(states) if a["state"] == "listening")
        print(
            f"| {driver} | {memory_mb[0]:.1f} MB | {memory_mb[1]:.1f} MB | {len(faults)} | {heard_s / end_s:.1%} | "
            f"{counts['command']} |",
            flush=True,
        )


def trained(folder: Path, checkout: Path | None) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "model.velle").exists():
        start(checkout, prepare, folder, None).join()
    return folder / "model.velle"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("live", "routes", "hours"))
    parser.add_argument("--seconds", type=float, default=60.0, help="of the live run")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="another version of Velle to run live too")
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--speed", type=float, default=100.0, help="of the long run; the device must keep up with it")
    parser.add_argument("--drivers", nargs="+", choices=DRIVERS, default=DRIVERS, help="of the long run")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the models, which a later run uses again")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (args.keep or Path(temporary)).resolve()
        if args.part == "live":
            live(folder, args.seconds, args.beside)
        elif args.part == "routes":
            routes(folder, args.seconds)
        else:
            hours(trained(folder / "own", None), args.hours, args.speed, args.drivers)


if __name__ == "__main__":
    main()
