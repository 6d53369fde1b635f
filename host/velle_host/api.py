"""The trainer's Python API."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import mne

from velle_host.comparison.compare import CompareOptions, run_comparison
from velle_host.comparison.table import Comparison
from velle_host.readers import read_recording
from velle_host.readers.folders import find_recordings
from velle_host.readers.mne_files import from_raw
from velle_host.recording import Recording
from velle_host.scoring.evaluation import Evaluation, evaluate_runs, evaluation_runs
from velle_host.training.options import DEFAULT_FALSE_PER_MIN, N_FOLDS, TrainOptions
from velle_host.training.trainer import run_training
from velle_shared.bundle import Bundle

Input: TypeAlias = Recording | mne.io.BaseRaw | str | Path
Inputs: TypeAlias = Input | Sequence[Input]
Events: TypeAlias = Mapping[str, str]


def train(
    recordings: Inputs,
    *,
    events: Events | None = None,
    events_in: Mapping[str, Events] | None = None,
    rest: str | Sequence[str] = (),
    trial_s: tuple[float, float] | None = None,
    channels: Sequence[str] | None = None,
    recipe: str | None = None,
    select: str | None = None,
    decoder: str | None = None,
    cleaner: str | None = None,
    window_s: float | Sequence[float] | None = None,
    settings: Mapping[str, float | str] | None = None,
    search_s: float = 0.0,
    others: Inputs = (),
    earlier: Bundle | None = None,
    start: bool | str | Path = True,
    false_per_min: float = DEFAULT_FALSE_PER_MIN,
    seed: int = 0,
) -> Bundle:
    """Learns a wearer's commands. The arguments are the flags of `velle train`, and `Bundle.scores` its result."""
    options = TrainOptions(
        events=events,
        events_in=events_in or {},
        rest=_names(rest),
        trial_s=trial_s,
        channels=channels,
        recipe=recipe,
        select=select,
        decoder=decoder,
        cleaner=cleaner,
        window_s=window_s,
        settings=settings or {},
        search_s=search_s,
        others=_recordings(others, "other recording"),
        earlier=earlier,
        start=start,
        false_per_min=false_per_min,
        seed=seed,
    )
    return run_training(_recordings(recordings), options).bundle


def evaluate(
    bundle: Bundle,
    recordings: Inputs,
    *,
    events: Events | None = None,
    events_in: Mapping[str, Events] | None = None,
    rest: str | Sequence[str] = (),
    trial_s: tuple[float, float] | None = None,
    allow_seen: bool = False,
) -> Evaluation:
    """Scores a bundle as the device would run it. The arguments are the flags of `velle evaluate`."""
    runs = evaluation_runs(bundle, _recordings(recordings), events, _names(rest), trial_s, allow_seen, events_in)
    return evaluate_runs(bundle, runs)[0]


def compare(
    recordings: Inputs,
    *,
    events: Events | None = None,
    events_in: Mapping[str, Events] | None = None,
    rest: str | Sequence[str] = (),
    trial_s: tuple[float, float] | None = None,
    channels: Sequence[str] | None = None,
    recipes: str | Sequence[str] = (),
    ablate: bool = False,
    vary: Mapping[str, Sequence[float | str]] | None = None,
    decoders: str | Sequence[str] = (),
    cleaners: str | Sequence[str] = (),
    select: str | Sequence[str] = (),
    windows_s: Sequence[float] = (),
    settings: Mapping[str, float | str] | None = None,
    search_s: float = 0.0,
    others: Inputs = (),
    start: bool | str | Path = True,
    seed: int = 0,
    split: str | None = None,
    folds: int = N_FOLDS,
    jobs: int | None = None,
    dask: str | None = None,
    cache: str | Path | None = None,
) -> Comparison:
    """Cross-validates every combination of methods. The arguments are the flags of `velle compare`."""
    common = TrainOptions(
        events=events,
        events_in=events_in or {},
        rest=_names(rest),
        trial_s=trial_s,
        channels=channels,
        settings=settings or {},
        search_s=search_s,
        others=_recordings(others, "other recording"),
        start=start,
        seed=seed,
    )
    options = CompareOptions(
        recipes=_names(recipes),
        ablate=ablate,
        vary=vary or {},
        decoders=_names(decoders),
        cleaners=_names(cleaners),
        selects=_names(select),
        windows_s=windows_s,
        split=split,
        n_folds=folds,
        jobs=jobs,
        dask=dask,
        cache=Path(cache) if cache else None,
    )
    return run_comparison(_recordings(recordings), common, options)


def _names(given: str | Sequence[str]) -> Sequence[str]:
    return (given,) if isinstance(given, str) else given


def _recordings(given: Inputs, called: str = "recording") -> list[Recording]:
    recordings: list[Recording] = []
    for number, one in enumerate([given] if isinstance(given, Input) else given, 1):
        if isinstance(one, str | Path):
            recordings += map(read_recording, find_recordings(Path(one)))
        else:
            recordings.append(one if isinstance(one, Recording) else from_raw(one, f"{called} {number}"))
    return recordings
