"""The trainer's Python API."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import mne

from velle_host.decoders import Build, choose_decoder
from velle_host.evaluation.comparison.compare import CompareOptions, run_comparison
from velle_host.evaluation.comparison.table import Comparison
from velle_host.evaluation.evaluate import Evaluation, evaluate_runs, evaluation_runs
from velle_host.evaluation.outputs import Outputs
from velle_host.evaluation.results import write_results
from velle_host.readers import read_recording
from velle_host.readers.folders import find_recordings
from velle_host.readers.mne_files import from_raw
from velle_host.recordings.recording import Recording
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
    decoder: str | Build | None = None,
    cleaner: str | None = None,
    window_s: float | Sequence[float] | None = None,
    settings: Mapping[str, float | str] | None = None,
    search_s: float = 0.0,
    others: Inputs = (),
    earlier: Bundle | None = None,
    against: Bundle | None = None,
    start: bool | str | Path = True,
    false_per_min: float = DEFAULT_FALSE_PER_MIN,
    seed: int = 0,
    report: str | Path | None = None,
    plots: str | Path | None = None,
) -> Bundle:
    """Learns a wearer's commands, as `velle train` does. `Bundle.scores` has the held-out score.

    Args:
        recordings: One or several, each a path, an MNE `Raw` or a `Recording`.
        events: From an event's label to its command. By default each label but rest is its own command.
        events_in: From part of a file's name to what takes the place of `events` in such files.
        rest: The labels of rest.
        trial_s: A trial's start and end after its event, in place of the event's own duration.
        channels: The electrodes to use. By default, all the good ones.
        recipe: A paper's whole method: its filter, cleaner, channel selection, window and decoder.
        select: How to choose among the electrodes, as `--select` spells it.
        decoder: By default the recipe's or the earlier bundle's, and else `cnn-lstm`. Your own network is a
            function `build(input_shape, n_classes)` that returns a Keras model of logits, or `"mine.py:build"`.
        cleaner: By default the recipe's, the earlier bundle's or the decoder's own.
        window_s: The signal behind each prediction. Of several, the best is searched for.
        settings: Changes to the decoder's and the cleaner's settings, by name.
        search_s: The time to spend on a search of those settings.
        others: Other people's recordings of the same task.
        earlier: A bundle to go on from.
        against: A bundle to compare the new one with, without starting from it.
        start: Whether to use the built-in pretrained weights, or a file of others.
        false_per_min: The budget of false commands that the gate is fitted to.
        seed: The same seed and recordings give the same bundle.
        report: An HTML file to write, with tables and plots.
        plots: A folder to write the report's plots in, as SVG.
    """
    outputs = Outputs.of(report, plots)
    outputs.check(_paths(recordings, others))
    options = TrainOptions(
        events=events,
        events_in=events_in or {},
        rest=_names(rest),
        trial_s=trial_s,
        channels=channels,
        recipe=recipe,
        select=select,
        decoder=None if decoder is None else choose_decoder(decoder),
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
    training = run_training(_recordings(recordings), options, against=against)
    if outputs.has_figures:
        from velle_host.evaluation.reports.training import write_training_report

        write_training_report(outputs, training.bundle.decoder, training)
    return training.bundle


def evaluate(
    bundle: Bundle,
    recordings: Inputs,
    *,
    events: Events | None = None,
    events_in: Mapping[str, Events] | None = None,
    rest: str | Sequence[str] = (),
    trial_s: tuple[float, float] | None = None,
    allow_seen: bool = False,
    report: str | Path | None = None,
    plots: str | Path | None = None,
    results: str | Path | None = None,
) -> Evaluation:
    """Scores a bundle as the device would run it, as `velle evaluate` does.

    The arguments are those of `train`, and default to what the bundle was trained with. A recording that its
    training saw is refused, unless `allow_seen` is set. `results` is a folder to write each trial and each person's
    score in, as CSV and JSON.
    """
    outputs = Outputs.of(report, plots, results)
    outputs.check(_paths(recordings))
    runs = evaluation_runs(bundle, _recordings(recordings), events, _names(rest), trial_s, allow_seen, events_in)
    evaluation, traces = evaluate_runs(bundle, runs)
    if outputs.results:
        write_results(outputs.results, evaluation)
    if outputs.has_figures:
        from velle_host.evaluation.reports.evaluation import write_evaluation_report

        write_evaluation_report(outputs, bundle.decoder, bundle, runs, traces, evaluation)
    return evaluation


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
    decoders: str | Build | Sequence[str | Build] = (),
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
    report: str | Path | None = None,
    plots: str | Path | None = None,
    results: str | Path | None = None,
) -> Comparison:
    """Cross-validates every combination of methods on the same folds, as `velle compare` does.

    It takes the arguments of `train`, with a list in place of each one that is compared, and these.

    Args:
        ablate: Also score each recipe without its paper's contribution.
        vary: From a setting's name to the values that each get a row.
        split: `person` or `recording`. By default it is by person if the files' names tell of several.
        folds: How many folds there are at most.
        jobs: How many processes fit at once.
        dask: The address of a Dask scheduler to fit on.
        cache: A folder that keeps each finished fold, to resume from.
        results: A folder to write each method's trials and people in, as CSV and JSON.
    """
    outputs = Outputs.of(report, plots, results)
    outputs.check(_paths(recordings, others))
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
        decoders=[decoders] if isinstance(decoders, str) or callable(decoders) else list(decoders),
        cleaners=_names(cleaners),
        selects=_names(select),
        windows_s=windows_s,
        split=split,
        n_folds=folds,
        jobs=jobs,
        dask=dask,
        cache=Path(cache) if cache else None,
    )
    comparison = run_comparison(_recordings(recordings), common, options)
    if outputs.results:
        write_results(outputs.results, comparison)
    if outputs.has_figures:
        from velle_host.evaluation.reports.comparison import write_comparison_report

        write_comparison_report(outputs, comparison)
    return comparison


def _names(given: str | Sequence[str]) -> Sequence[str]:
    return (given,) if isinstance(given, str) else given


def _paths(*given: Inputs) -> list[Path]:
    listed = (one for part in given for one in (part if isinstance(part, list | tuple) else [part]))
    return [Path(one) for one in listed if isinstance(one, str | Path)]


def _recordings(given: Inputs, called: str = "recording") -> list[Recording]:
    recordings: list[Recording] = []
    for number, one in enumerate([given] if isinstance(given, Input) else given, 1):
        if isinstance(one, str | Path):
            recordings += map(read_recording, find_recordings(Path(one)))
        else:
            recordings.append(one if isinstance(one, Recording) else from_raw(one, f"{called} {number}"))
    return recordings
