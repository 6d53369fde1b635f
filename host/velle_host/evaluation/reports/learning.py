"""The sections on what a model learned and how fast, and the further fits and replays that they need."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import softmax

from velle_host.decoders.job import Fitted
from velle_host.evaluation.reports.page import Section
from velle_host.metrics.forced_choice import score_choices
from velle_host.metrics.replay import Trace, replay
from velle_host.recordings.trials import Run
from velle_host.training.fit import fit_bundle
from velle_host.training.trainer import Training
from velle_shared.bundle import Bundle, Scores
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

LOSS_TITLES = ("The model of each step", "The model of the whole turn")

_BLUE = "#0072b2"
_SMOOTHED_PARTS = 20
_COLUMNS = 4
_SHARES = (1 / 3, 2 / 3)
_BATCH = 64


def learning_curves(
    by_trials: Sequence[tuple[float, Scores]], losses: Sequence[float], turn_losses: Sequence[float] = ()
) -> Section:
    """Held-out accuracy against the number of trials, beside each network's training loss."""
    curves = [(title, curve) for title, curve in zip(LOSS_TITLES, (losses, turn_losses), strict=True) if len(curve)]
    n_plots = 1 + len(curves)
    figure = Figure(figsize=(1.5 + 3.2 * n_plots, 3.2), layout="constrained")
    axes = figure.add_subplot(
        1, n_plots, 1, xlabel="Trials learned from", ylabel="Held-out accuracy (%)", ylim=(0, 105)
    )
    accuracy, low, high = 100 * np.array([(scores.accuracy, *scores.interval) for _, scores in by_trials]).T
    axes.errorbar([count for count, _ in by_trials], accuracy, [accuracy - low, high - accuracy], fmt="o-", capsize=3)
    axes.axhline(100 * by_trials[-1][1].chance, color="0.4", linestyle=":", label="chance")
    axes.set_xlim(left=0)
    axes.legend(frameon=False)
    for place, (title, curve) in enumerate(curves, 2):
        axes = loss_axes(figure, (1, n_plots, place), title)
        axes.plot(np.arange(1, len(curve) + 1), curve, color=_BLUE, alpha=0.25, linewidth=0.7)
        plot_losses(axes, curve, _BLUE)
    text = "If accuracy still climbs at the right, more trials will help. The bars are 95% intervals."
    text += " The loss is that of the last fit, on every trial. Its dark line is smoothed." if curves else ""
    return Section("Learning curves", text, figure=figure)


def loss_axes(figure: Figure, place: tuple[int, int, int], title: str) -> Axes:
    """Empty axes for a loss against whole numbers of updates."""
    axes = figure.add_subplot(*place, title=title, xlabel="Update", ylabel="Training loss")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    return axes


def plot_losses(axes: Axes, losses: Sequence[float], colour: str) -> None:
    """A running mean, for one batch's loss is mostly noise."""
    width = max(1, len(losses) // _SMOOTHED_PARTS)
    means = np.convolve(losses, np.full(width, 1 / width), "valid")
    axes.plot(np.arange(len(means)) + (width + 1) / 2, means, color=colour, linewidth=1.2)


def mean_images(fitted: Fitted) -> list[Section]:
    """Each class's mean input, for a decoder that reads images."""
    if not fitted.images:
        return []
    n_columns, (across, up) = min(len(fitted.images), _COLUMNS), fitted.image_axes
    n_rows = math.ceil(len(fitted.images) / n_columns)
    figure = Figure(figsize=(1.2 + 2.1 * n_columns, 0.6 + 1.9 * n_rows), layout="constrained")
    values = np.concatenate([image.ravel() for image in fitted.images.values()])
    extent = (across.low, across.high, up.low, up.high)
    for number, (name, image) in enumerate(fitted.images.items(), 1):
        axes = figure.add_subplot(n_rows, n_columns, number, title=name[:28])
        drawn = axes.imshow(image, origin="lower", aspect="auto", extent=extent, vmin=values.min(), vmax=values.max())
    figure.colorbar(drawn, ax=figure.axes)
    figure.supxlabel(across.label, fontsize="medium")
    figure.supylabel(up.label, fontsize="medium")
    return [Section("Mean images", "The model's input, averaged over each class's training trials.", figure=figure)]


def float_traces(training: Training) -> list[Trace]:
    """The held-out replays again, through each fold's model as it was before quantizing."""
    return [_float_replay(chosen.bundle, chosen.fitted, run) for fold, chosen in training.folds for run in fold.test]


def _float_replay(bundle: Bundle, fitted: Fitted, run: Run) -> Trace:
    waiting: list[Array] = []
    logits: list[Array] = []
    undecided = np.full(len(bundle.task.classes), 1 / len(bundle.task.classes))

    def collect(features: Array) -> Array:
        # A fold's gate never opens, so nothing depends on the answer, and the model can be run in batches.
        if len(waiting) == _BATCH:
            logits.append(fitted.float_logits(np.stack(waiting)))
            waiting.clear()
        waiting.append(features.astype(np.float32))
        return undecided

    exact = fitted.float_turn_logits
    trace = replay(bundle, run, collect, exact and (lambda slots: softmax(exact(slots[None])[0])))
    return replace(trace, probabilities=softmax(np.vstack([*logits, fitted.float_logits(np.stack(waiting))]), axis=1))


def scores_by_trials(training: Training) -> Iterator[tuple[float, Scores]]:
    """The held-out score with only the start of each training run, beside the mean number of trials learned from."""
    task = training.bundle.task
    for share in (*_SHARES, 1.0):
        traces, counts = [], []
        try:
            for fold, chosen in training.folds:
                runs = [
                    run.pick(chosen.bundle.electrodes).crop(0, share * run.recording.duration_s) for run in fold.train
                ]
                counts.append(sum(trial.label < len(task.commands) for run in runs for trial in run.trials))
                if share < 1:
                    bundle, _ = fit_bundle(runs, chosen.plan)
                    traces += [replay(bundle, run) for run in fold.test]
        except VelleError:
            continue  # This share lacks a class, or the cleaner's baseline.
        yield float(np.mean(counts)), score_choices(traces or training.held_out, task)[0]
