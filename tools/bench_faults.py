"""Puts `velle-device run` through every fault, on both boards and through both drivers, in real time.

    python -m tools.bench_faults FOLDER

Each lasting fault covers a cue of the simulated wearer, so a device that missed it would give a command.
"""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from tools.portable import parse_arguments, small_bundle
from velle_device.sources.cyton_wire import CYTON, DAISY, Board
from velle_host.demo.wearer import simulate_run
from velle_host.emulator.board import Emulator
from velle_host.emulator.faults import OUTAGES, Fault
from velle_host.emulator.playback import play_recording
from velle_shared.stage import STEP_S

# A cue runs from 4 to 8 s, and again every 8 s.
FAULTS = {
    "Lost packets": Fault("lose-packets", 12, 4),
    "Garbage": Fault("garbage", 28, 4),
    "Flipped data bit": Fault("flip-bit", 43, 1, pin=3, bit=18),
    "Flipped counter bit": Fault("flip-bit", 59, 1, pin=0, bit=5),
    "Electrode off": Fault("electrode-off", 76, 4, pin=5),
    "Short stall": Fault("stall", 92, 2),
    "Long stall": Fault("stall", 108, 4),
    "Unplugged": Fault("unplug", 124, 2),
}
SECONDS = 160
_DRIFT_S = 6


@dataclass(frozen=True)
class Line:
    """What the device printed, with the wall time and its own CPU time since it was started."""

    message: dict[str, Any]
    wall_s: float
    cpu_s: float

    @property
    def t(self) -> float:
        return self.message["t"]

    @property
    def listening(self) -> bool:
        return self.message.get("state") == "listening"


@dataclass(frozen=True)
class Outcome:
    reported: set[str]
    n_commands: int
    back_after_s: float
    core_share: float


def run_device(bundle: Path, board: Board, driver: str, seconds: float, speed: float, **options: Any) -> list[Line]:
    feed = play_recording(simulate_run(11, seed=3), board)
    with (
        tempfile.TemporaryDirectory() as home,
        Emulator(feed, board, speed, link=Path(home, "dongle"), **options) as emulator,
    ):
        flags = ["--home", home, "--model", bundle, "--driver", driver, "--seconds", seconds, "--wav-dir", home]
        run = [sys.executable, "-m", "velle_device", "run", "--source", f"{board.name}:{emulator.port}"]
        with psutil.Popen([*run, *map(str, flags)], stdout=subprocess.PIPE) as device:
            started = time.monotonic()
            lines = [
                Line(json.loads(line), time.monotonic() - started, sum(device.cpu_times()[:2]))
                for line in device.stdout
            ]
    if device.returncode:
        raise SystemExit(f"velle-device ended with status {device.returncode}")
    return lines


def outcome(lines: list[Line], fault: Fault) -> Outcome:
    """The fault's window ends when the device says that it is listening again. A flip is over at once."""
    end_s = fault.at_s + (0 if fault.kind == "flip-bit" else fault.for_s)
    start_s = fault.at_s
    if fault.kind in OUTAGES:
        # The device times an outage by the wall clock, so from here on its clock can differ from the emulator's.
        start_s = next(line.t for line in lines if line.message["type"] == "link" and line.t > start_s - _DRIFT_S)
    earliest_s = start_s if fault.kind in OUTAGES else end_s
    back = next(line for line in lines if line.listening and line.t > earliest_s + STEP_S)
    during = [line for line in lines if start_s <= line.t <= back.t]
    links = {line.message["link"] for line in during if line.message["type"] == "link"} - {"up"}
    bad = {fault for line in during for fault in line.message.get("bad", {}).values()}
    return Outcome(
        links | bad,
        sum(line.message["type"] == "command" for line in during),
        back.t - end_s,
        (back.cpu_s - during[0].cpu_s) / max(back.wall_s - during[0].wall_s, 1e-3),
    )


def main() -> None:
    args = parse_arguments(__doc__, ["cnn-lstm"])
    bundle = small_bundle(args.decoders[0], args.folder)
    setups = [(board, driver) for board in (CYTON, DAISY) for driver in ("brainflow", "pyserial")]
    with ThreadPoolExecutor(len(setups)) as pool:
        run = partial(run_device, bundle, seconds=SECONDS, speed=1, faults=FAULTS.values())
        runs = list(pool.map(run, *zip(*setups, strict=True)))
    print(f"| Fault | Reported as | Commands | {' | '.join(f'{board.name}, {driver}' for board, driver in setups)} |")
    print("|---" * (len(setups) + 3) + "|")
    for name, fault in FAULTS.items():
        found = [outcome(lines, fault) for lines in runs]
        reported = ", ".join(sorted(set.intersection(*(each.reported for each in found))))
        cells = [f"{each.back_after_s:.1f} s, {each.core_share:.1%}" for each in found]
        print(f"| {name} | {reported} | {sum(each.n_commands for each in found)} | {' | '.join(cells)} |")
    runs = [run_device(bundle, board, driver, 30, 1, left_streaming=True) for board, driver in setups]
    firsts = [next(line for line in lines if line.listening) for lines in runs]
    lasts = [lines[-1] for lines in runs]
    cells = [
        f"{a.wall_s:.1f} s, {(b.cpu_s - a.cpu_s) / (b.wall_s - a.wall_s):.1%}"
        for a, b in zip(firsts, lasts, strict=True)
    ]
    print(f"| Left streaming | | | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
