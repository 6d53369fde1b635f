"""Measures what five open pages, one of them stalled, cost the device, and whether they change a command.

Two copies of the device's own loop decode one simulated run, and the real console command watches one of them. They
take their steps by turns, half a step apart, so that both meet the same load. The pages are WebSocket clients in a
third process, for real ones draw on other machines.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import asyncio
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from itertools import product
from multiprocessing.connection import Connection
from pathlib import Path

import aiohttp
import numpy as np
import psutil
from msgspec import Struct

from velle_device.control.requests import Requests
from velle_device.control.server import LinkServer
from velle_device.runtime.loop import Runtime
from velle_device.runtime.settings import Settings
from velle_device.service.serve import serve
from velle_device.sources.source import Link
from velle_device.voice.settings import SpeechSettings
from velle_shared import Bundle, Command, load_bundle
from velle_shared.core.stage import STEP_S, Array
from velle_shared.filtering.resample import Stepper

RATE_HZ = 250.0
N_READING = 4


@dataclass
class Times:
    """Milliseconds for each step, as (CPU, clock)."""

    step: list[tuple[float, float]] = field(default_factory=list)
    """From the samples' arrival until the decision has gone to the outputs and the phrase board."""
    turn: list[tuple[float, float]] = field(default_factory=list)
    """The same, and all that follows before the loop waits for samples again."""


class PacedSource:
    """Gives one step at a time, when it is due, and times the loop from there."""

    name = driver = "simulated"
    rate_hz = RATE_HZ
    channels: tuple[str, ...] | None = None
    live = True
    rail_uv = np.inf
    link: Link = "up"

    def __init__(self, samples_uv: Array, speed: float, phase: float) -> None:
        self.n_channels = len(samples_uv)
        self._steps = iter(list(Stepper(self.n_channels, RATE_HZ).split(samples_uv)))
        self._every_s, self._phase = STEP_S / speed, phase
        self.times = Times()
        self._began: tuple[float, float] | None = None

    def since_read_ms(self) -> tuple[float, float]:
        assert self._began
        return 1000 * (time.thread_time() - self._began[0]), 1000 * (time.perf_counter() - self._began[1])

    def read(self) -> Array | None:
        if self._began:
            self.times.turn.append(self.since_read_ms())
        time.sleep(self._every_s * ((self._phase - time.perf_counter() / self._every_s) % 1))
        step_uv = next(self._steps, None)
        self._began = time.thread_time(), time.perf_counter()
        return step_uv

    def measure_impedance(self) -> None: ...

    def close(self) -> None: ...


async def _read_pages(address: str, report: Connection) -> None:
    async def count_ticks(page: aiohttp.ClientWebSocketResponse) -> int:
        return sum([message.data.startswith('{"type":"tick"') async for message in page])

    async with aiohttp.ClientSession() as session:
        stalled, *pages = [await session.ws_connect(f"{address}socket") for _ in range(1 + N_READING)]
        stalled._response.connection.transport.pause_reading()  # type: ignore[union-attr]
        counting = asyncio.gather(*map(count_ticks, pages))
        report.send("open")
        while not counting.done():
            # It shows signs of life, or the console would soon drop it and leave nothing to measure.
            await asyncio.gather(stalled.pong(), asyncio.sleep(1), return_exceptions=True)
        report.send(min(counting.result()))


def _pages(address: str, report: Connection) -> None:
    asyncio.run(_read_pages(address, report))


@contextmanager
def watched(runtime: Runtime, link: LinkServer) -> Iterator[None]:
    """Starts the console and the pages, answering the link meanwhile as a running device would."""
    command = [sys.executable, "-m", "velle_device", "console", "--port=0", f"--home={runtime.home}"]
    context, requests = multiprocessing.get_context("spawn"), Requests(runtime)
    report, far_end = context.Pipe()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as console:
        try:
            while not link.watched:
                assert console.poll() is None, "the console did not start"
                time.sleep(0.02)
                link.serve(requests.obey, requests.status, requests.gone)
            assert console.stdout
            context.Process(target=_pages, args=(console.stdout.readline().strip(), far_end), daemon=True).start()
            report.recv()
            process = psutil.Process(console.pid)
            process.cpu_percent()
            yield
            cost = f"{process.cpu_percent():.1f}% of a core and {process.memory_info().rss / 1e6:.0f} MB"
        finally:
            console.terminate()
    print(f"  console: {cost}; the slowest reading page got {report.recv()} steps", file=sys.stderr)


class TimedDevice(Runtime):
    """A device in a home of its own, with the phrase board on."""

    def __init__(self, stack: ExitStack, bundle: Bundle, source: PacedSource) -> None:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.paced = source
        self.link = stack.enter_context(closing(LinkServer(home)))
        self.commands: list[Command] = []
        settings = Settings(speech=SpeechSettings(board=True, prompts=False, wav_dir="speech"))
        super().__init__(source, [bundle], settings, home, self._emit)
        stack.callback(self.close)

    def run(self) -> None:
        serve(self, None, self.link, lambda: False)

    def _step(self, step_uv: Array) -> None:
        super()._step(step_uv)
        self.paced.times.step.append(self.paced.since_read_ms())

    def _emit(self, message: Struct) -> None:
        self.link.publish(message)
        if isinstance(message, Command):
            self.commands.append(message)


def main() -> None:
    from velle_host import train
    from velle_host.simulation.wearer import simulate_run

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, help="of the simulated wearer (default: train one)")
    parser.add_argument("--minutes", type=float, default=5.0, help="of signal (default: 5)")
    parser.add_argument("--speed", type=float, default=1.0, help="times real time (default: 1)")
    args = parser.parse_args()
    bundle = load_bundle(args.model) if args.model else train([simulate_run(6, seed) for seed in (1, 2)])
    samples_uv = simulate_run(round(args.minutes * 60 / 16), seed=10).samples_uv
    with ExitStack() as stack:
        alone, seen = (TimedDevice(stack, bundle, PacedSource(samples_uv, args.speed, phase)) for phase in (0.0, 0.5))
        with watched(seen, seen.link), ThreadPoolExecutor() as pool:
            list(pool.map(TimedDevice.run, (alone, seen)))
    print("| Time | Percentile | Alone (ms) | Five pages (ms) | Added |\n|---|---|---|---|---|")
    for part, (column, kind), percentile in product(("step", "turn"), enumerate(("CPU", "clock")), (50, 99)):
        before, after = (
            np.percentile(getattr(each.paced.times, part), percentile, 0)[column] for each in (alone, seen)
        )
        print(f"| {part}, {kind} | {percentile} | {before:.2f} | {after:.2f} | {after / before - 1:+.0%} |")
    if alone.commands != seen.commands or not seen.commands:
        sys.exit(f"The commands differ, or there were none: {len(alone.commands)} and {len(seen.commands)}.")
    print(f"{len(seen.paced.times.step)} steps each. All {len(seen.commands)} commands are identical.")


if __name__ == "__main__":
    main()
