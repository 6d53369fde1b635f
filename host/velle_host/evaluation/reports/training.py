"""The page of `velle train --report`."""

import matplotlib
import numpy as np
from msgspec import structs

from velle_device.runtime.wiring import trained_pins
from velle_host.evaluation.evaluate import summarise
from velle_host.evaluation.outputs import Outputs
from velle_host.evaluation.reports.heads import pattern_maps, power_changes, selection_map
from velle_host.evaluation.reports.learning import float_traces, learning_curves, mean_images, scores_by_trials
from velle_host.evaluation.reports.page import PLAIN_TEXT, Section, Table, write_report
from velle_host.evaluation.reports.scores import choice_sections, headline, trade_off
from velle_host.metrics.forced_choice import score_choices
from velle_host.metrics.replay import regate
from velle_host.metrics.talking import expect_talking
from velle_host.training.folds import describe_split
from velle_host.training.options import Strategy
from velle_host.training.selection import DISTANT_HANDICAP
from velle_host.training.trainer import Training, describe_choices

_MOST_CANDIDATES = 10


def write_training_report(outputs: Outputs, name: str, training: Training) -> None:
    """The page and plots of `velle train`, from the held-out folds."""
    bundle, fitted = training.bundle, training.final.fitted
    assert bundle.scores is not None
    evaluation = summarise(training.held_out, bundle.task)
    split = describe_split([fold for fold, _ in training.folds])
    model = f"The quantized {bundle.decoder} model, with the cleaner {bundle.cleaner.name}."
    method = " ".join([model, split, *describe_choices(training.final)])
    caveat = "The gate was fitted to these same trials, so this is too good: velle evaluate gives the fair figures."
    with matplotlib.rc_context(PLAIN_TEXT):
        sections = [
            *([Section("Against the old model", bundle.retraining.verdict)] if bundle.retraining else []),
            *choice_sections(evaluation, evaluation.classes, method),
            *_electrodes(training),
            *_search(training),
            learning_curves(list(scores_by_trials(training)), fitted.losses, fitted.turn_losses),
            *power_changes(bundle, training.runs),
            *_patterns(training),
            *mean_images(fitted),
            trade_off(bundle, training.held_out, None, caveat),
            _float_against_int8(training),
        ]
        write_report(outputs, f"Training of {name}", bundle.scores.verdict, sections, _headline(training))


def _headline(training: Training) -> str:
    task = training.bundle.task
    gated = summarise([regate(trace, training.bundle.gate, task) for trace in training.held_out], task)
    words = headline(structs.replace(gated, talking=expect_talking(training.held_out, task)))
    return words and f"{words} The gate was fitted to these trials, so expect a little less."


def _electrodes(training: Training) -> list[Section]:
    bundle, indices = training.bundle, training.final.selection.indices
    if training.final.plan.strategy == Strategy():
        return []
    rows = [
        (
            str(trained_pins([bundle]).index(name) + 1),
            name,
            f"{indices[name]:.1f}" if indices else "",
            f"{sum(name in chosen.bundle.electrodes for _, chosen in training.folds)} of {len(training.folds)}",
        )
        for name in bundle.electrodes
    ]
    text = (
        "Wear the blue ones. The smaller an electrode's Davies-Bouldin index, the better it tells the commands apart. "
        f"For imagined movement, it is {DISTANT_HANDICAP:g} times as large away from the motor cortex. "
        "An electrode that few folds chose may owe its place to luck."
    )
    figure = selection_map(indices, training.runs[0].recording.channels, bundle.electrodes)
    return [
        Section("Electrodes to wear", text, Table(("Pin", "Electrode", "Index", "Folds that chose it"), rows), figure)
    ]


def _search(training: Training) -> list[Section]:
    rows = [
        (
            f"{tried.merit:.3f}",
            f"{tried.window_s:g} s",
            ",".join(f"{key}={value}" for key, value in tried.settings.items()),
        )
        for tried in training.final.candidates[:_MOST_CANDIDATES]
    ]
    text = "The best candidates of the last search. Their merit only ranks them: it is not what the wearer will see."
    return [Section("Search", text, Table(("Merit", "Window", "Settings"), rows))] if rows else []


def _patterns(training: Training) -> list[Section]:
    patterns, text = training.final.fitted.patterns, "What the model listens to. Each map has a scale of its own."
    if not patterns:
        return []
    return [Section("Spatial patterns of the model", text, figure=pattern_maps(patterns, training.bundle.electrodes))]


def _float_against_int8(training: Training) -> Section:
    exact, quantized = float_traces(training), training.held_out
    rows = [
        (kind, f"{score_choices(traces, training.bundle.task)[0].accuracy:.1%}")
        for kind, traces in (("float", exact), ("int8", quantized))
    ]
    first, second = (np.vstack([trace.probabilities for trace in traces]) for traces in (exact, quantized))
    text = (
        f"The same held-out trials, before and after quantizing. The two named the same class on "
        f"{np.mean(first.argmax(axis=1) == second.argmax(axis=1)):.1%} of steps, and their probabilities differed by "
        f"{np.abs(first - second).mean():.3f} on average. In int8 it takes {training.bundle.model_bytes / 1000:.0f} kB."
    )
    return Section("Float against int8", text, Table(("Model", "Accuracy"), rows))
