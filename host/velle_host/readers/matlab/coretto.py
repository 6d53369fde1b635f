"""The imagined speech recordings of Coretto, Gareis and Rufiner (2017): `Sxx_EEG.mat`, one trial a row.

An imagined, clean trial's event is its stimulus: 1 to 5 for the vowels and 6 to 11 for the words. Sources
disagree on the order of the words, so they are left for `--events` to name. Other trials are labelled
`6-spoken`, `6-artifact` or `6-spoken-artifact`, and so are used only when asked for.
"""

from pathlib import Path

import numpy as np

from velle_host.readers.hints import Hints
from velle_host.readers.matlab.variables import Struct, numbers
from velle_host.readers.table import to_microvolts
from velle_host.recordings.recording import Event, Recording
from velle_shared.core.errors import VelleError

_CHANNELS = ("F3", "F4", "C3", "C4", "P3", "P4")
_RATE_HZ = 1024
_TRIAL_SAMPLES = 4096
N_COLUMNS = len(_CHANNELS) * _TRIAL_SAMPLES + 3
_MODALITIES = {1: "", 2: "-spoken"}
_STIMULI = range(1, 12)


def recognises(variables: Struct) -> bool:
    rows = variables.get("EEG")
    return isinstance(rows, np.ndarray) and rows.ndim in (1, 2) and rows.size > 0 and rows.shape[-1] == N_COLUMNS


def read(variables: Struct, path: Path, hints: Hints) -> Recording:
    rows = numbers(variables, "EEG", path).reshape(-1, N_COLUMNS)
    trials = rows[:, :-3].reshape(len(rows), len(_CHANNELS), _TRIAL_SAMPLES)
    samples_uv = trials.swapaxes(0, 1).astype(float, order="C").reshape(len(_CHANNELS), -1)
    to_microvolts(samples_uv, _RATE_HZ, [None] * len(_CHANNELS), str(path), hints)
    trial_s = _TRIAL_SAMPLES / _RATE_HZ
    events = tuple(
        Event(number * trial_s, trial_s, _label(codes, f"{path}, row {number + 1}"))
        for number, codes in enumerate(rows[:, -3:].tolist())
    )
    joins_s = tuple((event.onset_s, event.onset_s) for event in events[1:])
    return Recording(str(path), samples_uv, _RATE_HZ, _CHANNELS, events, joins_s)


def _label(codes: list[float], place: str) -> str:
    modality, stimulus, artifact = codes
    if modality not in _MODALITIES or stimulus not in _STIMULI:
        raise VelleError(
            f"{place} has modality {modality:g} and stimulus {stimulus:g}, which should be 1 or 2, and 1 to 11. "
            "Check the order of the last three columns: modality, stimulus, artifact."
        )
    return f"{stimulus:g}{_MODALITIES[int(modality)]}{'' if artifact == 1 else '-artifact'}"
