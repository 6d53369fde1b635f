"""A simulated wearer. It is far easier to decode than a person, and no score on it says anything of people."""

import re
import zlib
from collections.abc import Sequence

import numpy as np
from scipy import signal

from velle_host.recordings.recording import Event, Recording
from velle_shared.bundle.contents import REST
from velle_shared.core.errors import unknown
from velle_shared.core.stage import Array

RATE_HZ = 250
ELECTRODES = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
FOREHEAD = ("Fp1", "Fp2")
OCCIPUT = ("Oz", "O1", "O2", "PO3", "POz", "PO7", "PO8", "PO4")
MOUTH = "mouth "
"""Before a word, it makes the intent to mouth that word."""
# Left to right and back to front, in steps of one row of the 10-10 system.
_PLACES = {
    **dict(zip(ELECTRODES, [(-2, 1), (2, 1), (-2, 0), (0, 0), (2, 0), (-2, -1), (0, -1), (2, -1)], strict=True)),
    **dict(zip(FOREHEAD, [(-1, 4), (1, 4)], strict=True)),
    **dict(zip(OCCIPUT, [(0, -4), (-1, -4), (1, -4), (-1, -3), (0, -3), (-2, -3), (2, -3), (1, -3)], strict=True)),
}
_BLINK = np.hanning(75) ** 2
_FLICKER_UV = 2.5
_BLINKS_PER_S = 0.2
# Seconds since imagery ended, and beta's amplitude then as a multiple of its resting one.
_REBOUND = ((0.6, 1.0, 1.8, 2.4), (1.0, 1.7, 1.7, 1.0))


class _Filter:
    """A Butterworth filter that keeps its state between calls."""

    def __init__(self, order: int, edges_hz: float | tuple[float, float], kind: str, n_rows: int) -> None:
        self._sections = signal.butter(order, edges_hz, kind, fs=RATE_HZ, output="sos")
        self._state = np.zeros((len(self._sections), n_rows, 2))

    def __call__(self, rows: Array) -> Array:
        filtered, self._state = signal.sosfilt(self._sections, rows, zi=self._state)
        return filtered


def is_look(intent: str) -> bool:
    return bool(re.fullmatch(r"[\d.]+Hz", intent))


class SimulatedWearer:
    """Background EEG, blinks, mains hum and offsets, with whatever the wearer now intends.

    `intent` is `left` or `right` (the mu and beta rhythms weaken opposite that hand), `clench` (a burst
    of muscle signal), `MOUTH` and a word (a movement of the jaw and weaker muscle signal, with places and
    rhythms of that word's own), or anything else for rest. From 0.6 to 2.4 s after a hand's imagery ends, beta rebounds
    above its resting level on the side where it had weakened.

    `long-blink` shuts the eyes for as long as it lasts, and `eyebrow` gives muscle signal and a slow shift. Both
    show best on `FOREHEAD`, which `electrodes` may name beside or in place of `ELECTRODES`. A rate
    such as `13Hz` is a look at that flicker, and shows on `OCCIPUT`.
    """

    def __init__(self, seed: int = 0, electrodes: Sequence[str] = ELECTRODES) -> None:
        for name in electrodes:
            if name not in _PLACES:
                raise unknown("simulated electrode", name, _PLACES)
        self.electrodes = tuple(electrodes)
        self._places = np.array([_PLACES[name] for name in electrodes])
        self.intent = REST
        self._random = np.random.default_rng(seed)
        self._offset_uv = self._random.uniform(-40_000, 40_000, (len(self.electrodes), 1))
        self._mixing = np.hstack([self._spread(x, y, 1.5) for x, y in self._places])
        self._background = _Filter(1, 2.0, "lowpass", len(self.electrodes))
        self._mu = _Filter(2, (9.0, 12.5), "bandpass", 2)
        self._beta = _Filter(2, (18.0, 24.0), "bandpass", 2)
        self._muscle = _Filter(2, (25.0, 115.0), "bandpass", len(self.electrodes))
        self._effort = _Filter(1, 1.5, "lowpass", 3)
        self._lids = _Filter(2, 4.0, "lowpass", 1)
        self._brows = _Filter(2, 1.5, "lowpass", 1)
        self._blinking = np.zeros(len(_BLINK) - 1)
        self._position = 0
        self._imagined_until_s = np.full((2, 1), -np.inf)

    def read(self, n_samples: int) -> Array:
        """The next samples at 250 Hz, `(electrodes, n_samples)` in microvolts."""
        n_rows = len(self.electrodes)
        # The rhythms take four rows, however few the electrodes are.
        noise = self._random.standard_normal((4, max(n_rows, 4), n_samples))
        wanted = np.array([[self.intent == intent] for intent in ("right", "left", "clench")], dtype=float)
        effort = self._effort(wanted.repeat(n_samples, axis=1))
        starts = (self._random.random(n_samples) < _BLINKS_PER_S / RATE_HZ).astype(float)
        blinks, self._blinking = signal.lfilter(_BLINK, 1, starts, zi=self._blinking)
        shut = self._lids(np.full((1, n_samples), float(self.intent == "long-blink")))
        raised = self._brows(np.full((1, n_samples), float(self.intent == "eyebrow")))
        forehead = self._spread(0, 4, 2.0) * raised
        time_s = (self._position + np.arange(n_samples)) / RATE_HZ
        self._position += n_samples
        self._imagined_until_s[wanted[:2] > 0] = self._position / RATE_HZ
        rebound = np.interp(time_s - self._imagined_until_s, *_REBOUND)
        rhythms = (55 * self._mu(noise[0, :2]) + 22 * rebound * self._beta(noise[0, 2:4])) * (1 - 0.7 * effort[:2])
        muscle, movement = self._mouthing(time_s)
        return (
            self._offset_uv
            + 45 * self._mixing @ self._background(noise[1, :n_rows])
            + np.hstack([self._spread(-2, 0, 1.1), self._spread(2, 0, 1.1)]) @ rhythms
            + 250 * self._spread(0, 4, 3.0) * (shut + (1 - shut) * blinks)
            + self._muscle(noise[2, :n_rows]) * (70 * effort[2] + 25 * muscle + 50 * forehead)
            + 120 * movement
            + 80 * forehead
            + self._looking(time_s)
            + 25 * np.sin(2 * np.pi * 50 * time_s)
            + 1.5 * noise[3, :n_rows]
        )

    def _spread(self, x: float, y: float, width: float) -> Array:
        """How strongly a source at this place reaches each electrode, as a column."""
        return np.exp(-((self._places - (x, y)) ** 2).sum(axis=1, keepdims=True) / (2 * width**2))

    def _looking(self, time_s: Array) -> Array | float:
        if not is_look(self.intent):
            return 0.0
        phases = 2 * np.pi * float(self.intent.removesuffix("Hz")) * time_s
        return self._spread(0, -4, 1.5) * (_FLICKER_UV * np.sin(phases) + _FLICKER_UV / 2 * np.sin(2 * phases))

    def _mouthing(self, time_s: Array) -> tuple[Array | float, Array | float]:
        """At each electrode and time: the muscles' effort, from 0 to 1, and the jaw's movement, from -1 to 1."""
        if not self.intent.startswith(MOUTH):
            return 0.0, 0.0
        word = np.random.default_rng(zlib.crc32(self.intent.encode(errors="replace")))
        reach = word.permutation(np.linspace(0.1, 1, len(self.electrodes)))[:, None]
        turning = 2 * np.pi * word.uniform(2, 5) * time_s
        phases = word.uniform(0, 2 * np.pi, (len(self.electrodes), 1))
        return reach * (0.7 + 0.3 * np.sin(turning)), reach[::-1] * np.sin(turning + phases)


def simulate_run(
    n_each: int,
    seed: int,
    cues: Sequence[str] = ("left", "right"),
    trial_s: float = 4.0,
    rest_s: float = 4.0,
    electrodes: Sequence[str] = ELECTRODES,
) -> Recording:
    """A cued run with `n_each` trials of each cue, in random order, and rest around each."""
    wearer = SimulatedWearer(seed, electrodes)
    script = [(REST, rest_s)]
    for cue in np.random.default_rng(seed).permutation(list(cues) * n_each):
        script += [(str(cue), trial_s), (REST, rest_s)]
    events, blocks, onset_s = [], [], 0.0
    for wearer.intent, duration_s in script:
        events.append(Event(onset_s, duration_s, wearer.intent.removeprefix(MOUTH)))
        blocks.append(wearer.read(round(duration_s * RATE_HZ)))
        onset_s += duration_s
    return Recording(f"simulated run {seed}", np.hstack(blocks), RATE_HZ, wearer.electrodes, tuple(events))
