"""Measures the device as a family would leave it: its start, its load when live, and its memory over hours.

`velle-device run` reads the simulated wearer from an emulated Cyton, with the phrase board on and a recording
being written. The long run is played fast, with every kind of fault mixed in.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import psutil

from velle_device.sources.cyton_wire import CYTON
from velle_host import flash, train
from velle_host.demo.wearer import simulate_run
from velle_host.emulator.board import Emulator
from velle_host.emulator.faults import Fault, Kind
from velle_host.emulator.playback import play_recording
from velle_shared import save_bundle

DRIVERS = ("brainflow", "pyserial")
KINDS: tuple[Kind, ...] = ("lose-packets", "stall", "garbage", "electrode-off", "flip-bit", "unplug")
FAULT_EVERY_S = 450
LIVE_S = 60
Line = dict[str, Any]


@contextmanager
def device(
    home: Path, driver: str, seconds: float, speed: float, faults: list[Fault]
) -> Iterator[tuple[psutil.Process, Iterator[Line]]]:
    feed = play_recording(simulate_run(10, seed=3), CYTON, loop=True)
    with Emulator(feed, CYTON, speed, faults=faults, link=home / "dongle") as board:
        run = ["run", "--home", home, "--source", f"cyton:{board.port}", "--driver", driver, "--seconds", seconds]
        # With no speech engine on the PATH, the phrases are printed: the engine is a process of its own.
        with subprocess.Popen(
            [sys.executable, "-m", "velle_device", *map(str, run), "--board", "--record"],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={"PATH": ""},
        ) as process:
            assert process.stdout is not None
            yield psutil.Process(process.pid), map(json.loads, process.stdout)
    if process.returncode:
        raise SystemExit(f"The device ended with status {process.returncode}.")


def measure_live(home: Path, driver: str) -> str:
    with device(home, driver, LIVE_S + 10, 1, []) as (process, lines):
        began = time.monotonic()
        while not any(
            Path(f"/proc/{process.pid}/fd", name).resolve().parent == Path("/dev/pts") for name in _files(process)
        ):
            time.sleep(0.005)
        opened_s = time.monotonic() - began
        next(line for line in lines if line.get("state") == "listening")
        began, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
        time.sleep(LIVE_S)
        share = (sum(process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - began)
        list(lines)
    return f"{opened_s:.2f} s | {share:.1%}"


def _files(process: psutil.Process) -> list[str]:
    """The descriptors that the process opened itself."""
    return [path.name for path in Path(f"/proc/{process.pid}/fd").iterdir() if int(path.name) > 2]


def measure_hours(home: Path, driver: str, hours: float, speed: float) -> str:
    end_s = 3600 * hours
    faults = [Fault(kind, at_s) for kind, at_s in zip(cycle(KINDS), range(60, int(end_s) - 120, FAULT_EVERY_S))]
    marks_s, memory_mb = [600.0, end_s - 60], []
    counts: Counter[str] = Counter()
    with device(home, driver, end_s, speed, faults) as (process, lines):
        for line in lines:
            counts[line["type"]] += 1
            if marks_s and line["t"] >= marks_s[0]:
                marks_s.pop(0)
                memory_mb.append(process.memory_info().rss / 1e6)
    return f"{memory_mb[0]:.1f} MB | {memory_mb[1]:.1f} MB | {len(faults)} | {counts['command']}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--speed", type=float, default=100.0, help="of the long run; the device must keep up with it")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        save_bundle(train(simulate_run(12, seed=1)), home / "model.velle")
        flash(home / "model.velle", home)
        print(f"| Driver | Port open | Share of a core | After 10 min | After {args.hours:g} h | Faults | Commands |")
        print("|---" * 7 + "|")
        for driver in DRIVERS:
            live = measure_live(home, driver)
            print(f"| {driver} | {live} | {measure_hours(home, driver, args.hours, args.speed)} |", flush=True)


if __name__ == "__main__":
    main()
