"""The sections on what a model learned, and how fast."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from velle_host.decoders.job import Fitted
from velle_host.reports.page import Section
from velle_shared.bundle import Scores

_COLUMNS = 4


def learning_curves(by_trials: Sequence[tuple[float, Scores]], losses: Sequence[float]) -> Section:
    n_plots = 2 if len(losses) else 1
    figure = Figure(figsize=(4.5 * n_plots, 3.2), layout="constrained")
    axes = figure.add_subplot(
        1, n_plots, 1, xlabel="Trials learned from", ylabel="Held-out accuracy (%)", ylim=(0, 105)
    )
    accuracy, low, high = 100 * np.array([(scores.accuracy, *scores.interval) for _, scores in by_trials]).T
    axes.errorbar([count for count, _ in by_trials], accuracy, [accuracy - low, high - accuracy], fmt="o-", capsize=3)
    axes.axhline(100 * by_trials[-1][1].chance, color="0.4", linestyle=":", label="chance")
    axes.set_xlim(left=0)
    axes.legend(frameon=False)
    if len(losses):
        figure.add_subplot(1, 2, 2, xlabel="Step of training", ylabel="Training loss").plot(losses, linewidth=1)
    text = "If accuracy still climbs at the right, more trials will help. The bars are 95% intervals."
    return Section("Learning curves", text, figure=figure)


def mean_images(fitted: Fitted) -> list[Section]:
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
