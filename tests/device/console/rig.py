"""A simulated wearer on an emulated Cyton, and the real `velle-device console` command in front of it."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import mne

from tests.support import DEVICE
from velle_device.sources.cyton_wire import CYTON
from velle_host.simulation.emulator.board import Emulator
from velle_host.simulation.wearer import ELECTRODES, RATE_HZ, SimulatedWearer

RAIL_UV = 187_500


class Wearer(SimulatedWearer):
    """`loose` names an electrode that has come off, and `repeating` what they do for four seconds in every eight.

    One who is `clenching` does so for half a second in every five, and one who is `blinking` shuts their
    eyes for a second. One who is `waiting` does none of these.
    """

    loose = repeating = None
    clenching = blinking = waiting = False
    _n_read = _acting_until = 0

    def act(self, intent, seconds):
        self._acting_until, self.intent = self._n_read + seconds * RATE_HZ, intent

    def read(self, n_samples):
        self._n_read += n_samples
        if self.waiting:
            self.intent = self.intent if self._n_read < self._acting_until else "rest"
        elif self.repeating:
            self.intent = self.repeating if self._n_read // (4 * RATE_HZ) % 2 else "rest"
        elif self.clenching:
            self.intent = "clench" if self._n_read % (5 * RATE_HZ) < RATE_HZ / 2 else "rest"
        elif self.blinking:
            self.intent = "long-blink" if self._n_read % (5 * RATE_HZ) < RATE_HZ else "rest"
        samples_uv = super().read(n_samples)
        if self.loose:
            samples_uv[ELECTRODES.index(self.loose)] = RAIL_UV
        return samples_uv


def hurried_speed():
    """Ten times real time, or less on a crowded machine, where each hop from page to wearer takes that much longer."""
    return min(10, max(2, 12 * os.cpu_count() / max(os.getloadavg()[0], 1)))


@contextmanager
def wearing(most_speed=10, electrodes=ELECTRODES, **options):
    """Yields the wearer, and the flag that names their board."""
    wearer = Wearer(5, electrodes)
    with Emulator(wearer.read, CYTON, min(most_speed, hurried_speed()), **options) as emulator:
        yield wearer, f"--source=cyton:{emulator.port}"


@contextmanager
def running(*args):
    process = subprocess.Popen([*DEVICE, *map(str, args)], stdout=subprocess.PIPE, text=True)
    try:
        yield process
    finally:
        process.terminate()
        process.communicate(timeout=60)


@contextmanager
def console(home, *flags, port=0):
    """Yields the link that it prints. It must end with status 0 when told to."""
    with running("console", "--home", home, "--port", port, "--wav-dir", home / "speech", *flags) as process:
        link = process.stdout.readline().strip()
        assert link.startswith("http://"), "the console did not start"
        yield link
    assert process.returncode == 0


@contextmanager
def demo_console(home):
    """Yields the link of `velle demo --console`, without its training and faster than life."""
    serve = (
        "from velle_host.simulation.demo.console import *; import sys; serve_simulated_wearer(Path(sys.argv[1]), 0, {})"
    )
    command = [sys.executable, "-c", serve.format(hurried_speed()), home]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            yield demo.stdout.readline().strip()
        finally:
            demo.terminate()
    assert demo.returncode == 0


def until(condition, timeout_s=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


def cues_in(path):
    """`(onset, duration, label)` of each trial in a recording, as MNE reads it."""
    notes = mne.io.read_raw_bdf(path, verbose="error").annotations
    return [
        (note["onset"], note["duration"], note["description"])
        for note in notes
        if note["description"] not in ("rest", "BAD gap")
    ]
