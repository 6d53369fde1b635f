"""The trainer's Python API."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import mne

from velle_host.decoders import DEFAULT_DECODER
from velle_host.readers import read_recording
from velle_host.readers.mne_files import from_raw
from velle_host.recording import Recording
from velle_host.scoring.evaluation import Evaluation, evaluate_runs, evaluation_runs
from velle_host.training.options import DEFAULT_FALSE_PER_MIN, TrainOptions
from velle_host.training.trainer import run_training
from velle_shared.bundle import Bundle

Input: TypeAlias = Recording | mne.io.BaseRaw | str | Path


def train(
    recordings: Input | Sequence[Input],
    *,
    events: Mapping[str, str] | None = None,
    rest: str | Sequence[str] = (),
    trial_s: tuple[float, float] | None = None,
    channels: Sequence[str] | None = None,
    decoder: str = DEFAULT_DECODER,
    cleaner: str | None = None,
    false_per_min: float = DEFAULT_FALSE_PER_MIN,
    seed: int = 0,
) -> Bundle:
    """Learns a wearer's commands. The arguments are the flags of `velle train`, and `Bundle.scores` its result."""
    options = TrainOptions(
        events=events,
        rest=_labels(rest),
        trial_s=trial_s,
        channels=channels,
        decoder=decoder,
        cleaner=cleaner,
        false_per_min=false_per_min,
        seed=seed,
    )
    return run_training(_recordings(recordings), options).bundle


def evaluate(
    bundle: Bundle,
    recordings: Input | Sequence[Input],
    *,
    events: Mapping[str, str] | None = None,
    rest: str | Sequence[str] = (),
    trial_s: tuple[float, float] | None = None,
    allow_seen: bool = False,
) -> Evaluation:
    """Scores a bundle as the device would run it. The arguments are the flags of `velle evaluate`."""
    runs = evaluation_runs(bundle, _recordings(recordings), events, _labels(rest), trial_s, allow_seen)
    return evaluate_runs(bundle, runs)[0]


def _labels(given: str | Sequence[str]) -> Sequence[str]:
    return (given,) if isinstance(given, str) else given


def _recordings(given: Input | Sequence[Input]) -> list[Recording]:
    recordings = []
    for number, one in enumerate([given] if isinstance(given, Input) else given, 1):
        if isinstance(one, str | Path):
            recordings.append(read_recording(one))
        else:
            recordings.append(one if isinstance(one, Recording) else from_raw(one, f"recording {number}"))
    return recordings
