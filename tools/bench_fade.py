"""A jaw that weakens over 60 simulated days, through the device's own loop, record and warning.

    python -m tools.bench_fade

The clenches and the rest between them are real, and the fade is simulated. Each day the wearer says some phrases by
ear, with a level that differs at random from the day before's, and then sits idle.
"""

import argparse
import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from tools.protocols import data_folder
from velle_device.communication.messages import Prompt, Spoken
from velle_device.runtime.loop import Runtime
from velle_device.runtime.settings import Settings
from velle_device.sources.source import Link
from velle_device.voice.settings import SpeechSettings
from velle_host import read_recording
from velle_shared import load_bundle
from velle_shared.core.stage import Array
from velle_shared.quality.watch import RAIL_UV

JAWS = {"weak": "switch-hard/weak-clenches.edf", "strong": "switch/run3.edf"}
N_DAYS, FADE_DB, DAILY_DB = 60, 12.0, 1.0
_CLENCH_S, _N_PHRASES, _IDLE_S, _PATIENCE_S = 1.25, 6, 240, 40.0
_PAGES = '[[pages]]\nname = "Home"\n[[pages.rows]]\nbuttons = ["Tea", "Soup", "Bed"]\n'
# At so slow a pace, even a clench that takes a second to show picks what it was meant for.
_PACE_S = 2.5


class Outcome(NamedTuple):
    """One day."""

    missed: float
    """The share of the wearer's clenches that gave no command."""
    n_said: int
    n_false: int
    finding: str | None


class Wearer:
    """Its own source: real rest, to which it adds real clenches at a gain."""

    name, driver, live, rail_uv = "a simulated board", "none", True, RAIL_UV
    channels: tuple[str, ...] | None = None
    link: Link = "up"

    def __init__(self, path: Path, seed: int) -> None:
        recording, self.rng = read_recording(path), np.random.default_rng(seed)
        self.rate_hz, self.n_channels = recording.rate_hz, len(recording.channels)
        samples_uv = signal.sosfiltfilt(
            signal.butter(2, 2, "highpass", fs=self.rate_hz, output="sos"), recording.samples_uv
        )
        rest = next(event for event in recording.events if event.label == "rest")
        rest_uv = samples_uv[:, self._n(5) : self._n(rest.duration_s)]
        self._rest_uv, self._place = np.hstack([rest_uv, rest_uv[:, ::-1]]), 0
        cues = (event.onset_s for event in recording.events if event.label == "clench")
        self._clenches_uv = [self._strongest(samples_uv[:, self._n(cue) : self._n(cue + 4)]) for cue in cues]
        self.gain, self.noise = 1.0, np.ones((self.n_channels, 1))

    def rest(self, seconds: float) -> Array:
        self._place += self._n(seconds)
        return self.noise * self._rest_uv.take(range(self._place - self._n(seconds), self._place), axis=1, mode="wrap")

    def clench(self) -> Array:
        """The noise under it is made up to what it was."""
        clench_uv = self._clenches_uv[self.rng.integers(len(self._clenches_uv))]
        rest_uv, taper = self.rest(_CLENCH_S), signal.windows.tukey(self._n(_CLENCH_S), 0.1)
        return (
            self.gain * taper * clench_uv + np.sqrt(np.maximum(1 - (self.gain * taper / self.noise) ** 2, 0)) * rest_uv
        )

    def read(self) -> None:
        return None

    def measure_impedance(self) -> None:
        return None

    def close(self) -> None:
        pass

    def _strongest(self, samples_uv: Array) -> Array:
        muscle_uv = signal.sosfiltfilt(signal.butter(4, 65, "highpass", fs=self.rate_hz, output="sos"), samples_uv)
        power = np.convolve(np.log(muscle_uv**2 + 1).mean(axis=0), np.ones(self._n(_CLENCH_S)), "valid")
        return samples_uv[:, power.argmax() :][:, : self._n(_CLENCH_S)]

    def _n(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)


def one_day(wearer: Wearer, home: Path, day: date, adapts: bool) -> Outcome:
    told: list[object] = []
    settings = Settings(speech=SpeechSettings(board=True, pace_s=_PACE_S, adapt_threshold=adapts))
    runtime = Runtime(wearer, [load_bundle("builtin:switch")], settings, home, told.append, True, today=lambda: day)
    decoder, hits = runtime.decoding.decoders[0], list[bool]()

    def play(samples_uv: Array) -> None:
        list(runtime.push(samples_uv))

    play(wearer.rest(30))
    for _ in range(_N_PHRASES):
        wish, until_s, heard = wearer.rng.choice(["Tea", "Soup", "Bed"]), runtime.t + _PATIENCE_S, len(told)
        while runtime.t < until_s and not any(isinstance(one, Spoken) for one in told[heard:]):
            last = next((one for one in reversed(told) if isinstance(one, Prompt)), Prompt(0, ""))
            if last.text == "Resting" or (last.text in (wish, "Confirm") and 0.2 < runtime.t - last.t < 0.4):
                before = decoder.n_commands
                play(np.hstack([wearer.clench(), wearer.rest(2 if last.text == "Resting" else 0.5)]))
                hits.append(decoder.n_commands > before)
            play(wearer.rest(0.128))
    n_said, before = sum(isinstance(one, Spoken) for one in told), decoder.n_commands
    play(wearer.rest(_IDLE_S))
    runtime.close()
    # As the device would at its next look at the record.
    runtime.follower.follow(runtime.decoding.decoders, adapts)
    return Outcome(1 - float(np.mean(hits)), n_said, decoder.n_commands - before, runtime.follower.findings.get("jaw"))


def live(path: Path, seed: int, fade_db: float, adapts: bool = True, loose_day: int = -1) -> Iterator[Outcome]:
    """From `loose_day` on, for three days, the electrodes have twice the noise."""
    wearer = Wearer(path, seed)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "board.toml").write_text(_PAGES)
        for number in range(N_DAYS):
            wearer.gain = 10 ** ((wearer.rng.normal(0, DAILY_DB) - fade_db * number / (N_DAYS - 1)) / 20)
            wearer.noise[:] = 2 if 0 <= loose_day <= number < loose_day + 3 else 1
            yield one_day(wearer, Path(folder), date(2026, 1, 1) + timedelta(number), adapts)


def summary(days: list[Outcome]) -> str:
    """A quarter are missed from the middle of the first three days in which, together, they are."""
    found = {kind: [n for n, day in enumerate(days, 1) if day.finding == kind] for kind in ("weakening", "contact")}
    missed = np.convolve([day.missed for day in days], np.ones(3) / 3, "valid")
    failing = np.flatnonzero(missed >= 0.25)[:1] + 2
    return (
        f"warned on day {found['weakening'][:1]}, a quarter missed on day {failing.tolist()}, "
        f"contact on days {found['contact']}, {sum(day.n_said for day in days)} of {_N_PHRASES * N_DAYS} phrases, "
        f"{60 * sum(day.n_false for day in days) / (N_DAYS * _IDLE_S):.2f} false a minute"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11])
    parser.add_argument("--jaws", nargs="+", choices=JAWS, default=list(JAWS))
    args = parser.parse_args()
    cases = {
        "fade": (FADE_DB, True, -1),
        "fade, threshold fixed": (FADE_DB, False, -1),
        "no fade, loose on days 31 to 33": (0.0, True, 30),
    }
    for jaw in args.jaws:
        for case, how in cases.items():
            for seed in args.seeds:
                print(
                    f"{jaw}, {case}, seed {seed}: {summary(list(live(data_folder() / JAWS[jaw], seed, *how)))}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
