"""The motor imagery recordings of Cho, Ahn, Ahn, Kwon and Jun (2017): `eeg`, with each hand's trials end to end."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from velle_host.readers.hints import Hints
from velle_host.readers.matlab.runs import StoredRun, join_runs
from velle_host.readers.matlab.variables import Struct, matrix, numbers, rate_hz, structs_of
from velle_host.recordings.recording import Event, Recording
from velle_shared.core.errors import VelleError

_HANDS = ("left", "right")
_IMAGERY_S = 3.0
# BioSemi's order. Four channels of muscle on the forearms follow, which were there to show any real movement.
_ELECTRODES = (
    "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz "
    "Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2"
)
_N_ELECTRODES, _N_MUSCLES = 64, 4
_BIOSEMI_COUNT_UV = 1 / 32
# EEG at 512 Hz moves by a few microvolts from one sample to the next, which is a hundred or so of a BioSemi's counts.
_MOST_STEP_UV = 40


def recognises(variables: Struct) -> bool:
    return any("imagery_left" in struct for struct in structs_of(variables.get("eeg")))


def read(variables: Struct, path: Path, hints: Hints) -> Recording:
    eeg = structs_of(variables["eeg"])[0]
    rate, marker = rate_hz(eeg, "srate", path, hints), numbers(eeg, "imagery_event", path)
    hands = [matrix(eeg, f"imagery_{hand}", path) for hand in _HANDS]
    cues = np.flatnonzero(marker > 0)
    size = len(marker) // max(len(cues), 1)
    is_even = len(cues) and np.array_equal(cues // size, range(len(cues)))
    if not is_even or any(samples.shape[1] != len(marker) for samples in hands):
        raise VelleError(f"In {path}, imagery_event should mark one cue in each trial of both hands. Copy it again.")
    has_cap = len(hands[0]) in (_N_ELECTRODES, _N_ELECTRODES + _N_MUSCLES)
    rejected = [_rejected(eeg, side, path) for side in range(len(_HANDS))]
    # The hands take turns, so that any stretch that is held out has both.
    runs = [
        StoredRun(
            samples[: _N_ELECTRODES if has_cap else None, trial * size : (trial + 1) * size],
            [Event(cue % size / rate, _IMAGERY_S, hand)],
            [0] if trial + 1 in bad else [],
        )
        for trial, cue in enumerate(cues.tolist())
        for hand, samples, bad in zip(_HANDS, hands, rejected, strict=True)
    ]
    are_counts = not hints.unit and np.median(np.abs(np.diff(runs[0].samples.astype(float)))) > _MOST_STEP_UV
    if are_counts:
        hints.guess("The numbers are a BioSemi's counts, by their size", "Give --unit")
    names = _ELECTRODES.split() if has_cap else []
    recording = join_runs(runs, names, rate, path, hints, _BIOSEMI_COUNT_UV if are_counts else 0)
    muscles = ((f"EMG{n + 1}", "forearm muscle") for n in range(len(hands[0]) - len(recording.channels)))
    return replace(recording, left_out=tuple(muscles), rail_uv=math.inf)


def _rejected(eeg: Struct, side: int, path: Path) -> set[float]:
    """One hand's trials, counted from 1, that had too high a voltage or real movement."""
    found: set[float] = set()
    for lists in structs_of(eeg.get("bad_trial_indices")):
        for name, both in lists.items():
            if isinstance(both, list | np.ndarray) and len(both) == len(_HANDS):
                found.update(numbers({name: both[side]}, name, path).tolist())
    return found
