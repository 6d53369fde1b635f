"""Puts `velle-device run` through every fault, on both boards and through both drivers, in real time.

    python -m tools.bench_faults FOLDER

Each lasting fault covers a cue of the simulated wearer, so a device that goes on gives that command.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil

from tools.portable import parse_arguments, small_bundle
from velle_device.sources.cyton_wire import CYTON, DAISY, Board
from velle_host.simulation.emulator.board import Emulator, play_recording
from velle_host.simulation.emulator.faults import OUTAGES, Fault
from velle_host.simulation.wearer import simulate_run
from velle_shared.core.stage import STEP_S

# A cue runs from 4 to 8 s, and again every 8 s.
FAULTS = {
    "30% of packets lost": Fault("lose-packets", 12, 4),
    "Garbage": Fault("garbage", 28, 4),
    "Flipped data bit": Fault("flip-bit", 45, 1, pin=3, bit=18),
    "Flipped counter bit": Fault("flip-bit", 61, 1, pin=0, bit=5),
    "Electrode off": Fault("electrode-off", 76, 4, pin=5),
    "Short stall": Fault("stall", 92, 2),
    "Long stall": Fault("stall", 108, 4),
    "Unplugged": Fault("unplug", 124, 2),
}
SECONDS = 160
WEARER = simulate_run(11, seed=3)
_DRIFT_S = 6
_CUE_AND_REST_S = 8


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
    """What one fault did to one run."""

    reported: set[str]
    n_commands: int
    """Those that the wearer did not mean, or that came in an outage, when the device could not know of them."""
    back_after_s: float
    talk_share: float
    core_share: float


def run_device(bundle: Path, board: Board, driver: str, seconds: float, speed: float, **options: Any) -> list[Line]:
    feed = play_recording(WEARER, board)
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
    """A flip is over at once. Any other fault's window lasts until the device is listening after its end."""
    end_s = fault.at_s + (0 if fault.kind == "flip-bit" else fault.for_s)
    start_s, earliest_s = fault.at_s, end_s
    if fault.kind in OUTAGES:
        # The device times an outage by the wall clock, so from here on its clock can differ from the emulator's.
        start_s = earliest_s = next(
            line.t for line in lines if line.message["type"] == "link" and line.t > start_s - _DRIFT_S
        )
    states = [line for line in lines if line.message["type"] == "state"]
    spells_s = [(a.t, b.t) for a, b in pairwise([*states, Line({"t": math.inf}, 0, 0)]) if a.listening]
    back_s = next(max(begin_s, earliest_s) for begin_s, until_s in spells_s if until_s > earliest_s + 2 * STEP_S)
    during = [line for line in lines if start_s <= line.t <= max(back_s, start_s + 1)]
    links = {line.message["link"] for line in during if line.message["type"] == "link"} - {"up"}
    bad = {fault for line in during for fault in line.message.get("bad", {}).values()}
    cued = {event.label for event in WEARER.events if event.onset_s <= start_s < event.onset_s + event.duration_s}
    heard_s = sum(
        max(min(until_s, start_s + _CUE_AND_REST_S) - max(begin_s, start_s), 0) for begin_s, until_s in spells_s
    )
    first = next(line for line in reversed(lines) if line.t <= start_s)
    last = next((line for line in lines if line.t >= max(back_s, start_s + 1)), lines[-1])
    labels = [line.message["label"] for line in during if line.message["type"] == "command"]
    return Outcome(
        links | bad,
        sum(fault.kind in OUTAGES or label not in cued for label in labels),
        back_s - end_s,
        heard_s / _CUE_AND_REST_S,
        (last.cpu_s - first.cpu_s) / max(last.wall_s - first.wall_s, 1e-3),
    )


def main() -> None:
    args = parse_arguments(__doc__, ["cnn-lstm"])
    bundle = small_bundle(args.decoders[0], args.folder)
    setups = [(board, driver) for board in (CYTON, DAISY) for driver in ("brainflow", "pyserial")]
    with ThreadPoolExecutor(len(setups)) as pool:
        run = partial(run_device, bundle, seconds=SECONDS, speed=1, faults=FAULTS.values())
        runs = list(pool.map(run, *zip(*setups, strict=True)))
    names = " | ".join(f"{board.name}, {driver}" for board, driver in setups)
    print(f"| Fault | Reported as | False commands | Could talk | {names} |")
    print("|---" * (len(setups) + 4) + "|")
    for name, fault in FAULTS.items():
        found = [outcome(lines, fault) for lines in runs]
        reported = ", ".join(sorted(set.intersection(*(each.reported for each in found))))
        cells = [f"{each.back_after_s:.1f} s, {each.core_share:.1%}" for each in found]
        n_false, talk = sum(each.n_commands for each in found), sum(each.talk_share for each in found) / len(found)
        print(f"| {name} | {reported} | {n_false} | {talk:.0%} | {' | '.join(cells)} |")
    runs = [run_device(bundle, board, driver, 30, 1, left_streaming=True) for board, driver in setups]
    firsts = [next(line for line in lines if line.listening) for lines in runs]
    lasts = [lines[-1] for lines in runs]
    cells = [
        f"{a.wall_s:.1f} s, {(b.cpu_s - a.cpu_s) / (b.wall_s - a.wall_s):.1%}"
        for a, b in zip(firsts, lasts, strict=True)
    ]
    print(f"| Left streaming | | | | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
