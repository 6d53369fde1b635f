"""Head maps, seen from above with the nose at the top. Electrodes with no known site get bars instead."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from velle_host.decoders.covariances import task_bands_hz, trial_covariances
from velle_host.decoders.crops import usable_steps
from velle_host.decoders.job import Job
from velle_host.evaluation.reports.page import Section
from velle_host.recordings.trials import Run
from velle_host.training.fit import clean_run
from velle_shared.bundle import Bundle
from velle_shared.core.stage import STEP_S, Array

_COLUMNS = 3
_MAP_INCHES = 3.0
_FEWEST_FOR_A_MAP = 3


def power_changes(bundle: Bundle, runs: Sequence[Run]) -> list[Section]:
    """Maps of how each class changes the power at each electrode, in decibels."""
    task, layout = bundle.task, bundle.layout
    cleaned = [clean_run(run.pick(bundle.electrodes), layout, bundle.filter_sections, bundle.cleaner) for run in runs]
    present = {trial.label for run in cleaned for trial in run.trials if usable_steps(run, trial, task.skip_s, 1)}
    if len(present) < 2:
        return []
    bands_hz = task_bands_hz(bundle.signal, task)
    found = trial_covariances(Job(cleaned, task, layout, bundle.electrodes, STEP_S, 0), bands_hz)
    powers_db = 10 * np.log10(np.diagonal(found.matrices_uv2, axis1=2, axis2=3)).mean(axis=1)
    resting = found.labels == len(task.commands)
    usual_db = (powers_db[resting] if resting.any() else powers_db).mean(axis=0)
    changes_db = {
        name: powers_db[found.labels == label].mean(axis=0) - usual_db
        for label, name in enumerate(task.commands)
        if label in present
    }
    text = (
        f"The power at {bands_hz[0][0]:g} to {bands_hz[-1][1]:.0f} Hz in each command's trials, against "
        f"{'rest' if resting.any() else 'all trials'}."
    )
    if task.skip_s > 0:
        text += (
            " Imagining a hand should lower it (blue) on the opposite side, near C3 or C4. A change at the forehead "
            "or temples alone comes from the eyes or from muscle."
        )
    return [Section("Spatial patterns in the signal", text, figure=pattern_maps(changes_db, bundle.electrodes, "dB"))]


def pattern_maps(patterns: Mapping[str, Array], electrodes: Sequence[str], unit: str = "") -> Figure:
    """With a unit, all share one scale. Without, each is scaled to its own largest value."""
    n_columns = min(len(patterns), _COLUMNS)
    n_rows = math.ceil(len(patterns) / n_columns)
    figure = Figure(figsize=(1 + _MAP_INCHES * n_columns, 0.2 + _MAP_INCHES * n_rows), layout="constrained")
    shown = {name: row if unit else row / (np.abs(row).max() or 1) for name, row in patterns.items()}
    top = max(float(np.abs(row).max()) for row in shown.values()) or 1.0
    rows, places = _places(electrodes)
    image = None
    for number, (name, values) in enumerate(shown.items(), 1):
        axes = figure.add_subplot(n_rows, n_columns, number, title=name[:28])
        if len(rows) >= _FEWEST_FOR_A_MAP:
            _draw_head(axes)
            image = axes.scatter(
                places[:, 0],
                places[:, 1],
                c=values[rows],
                cmap="RdBu_r",
                vmin=-top,
                vmax=top,
                **_dots(places, _MAP_INCHES),
            )
            _name_dots(axes, [electrodes[row] for row in rows], places, np.abs(values[rows]) > 0.6 * top, 5)
        else:
            axes.barh(range(len(electrodes)), values, tick_label=electrodes, color="#0072b2")
            axes.set(xlim=(-1.05 * top, 1.05 * top), xlabel=unit)
            axes.locator_params("x", nbins=4)
    if image:
        figure.colorbar(image, ax=figure.axes, label=unit, shrink=0.8 / n_rows)
    return figure


def selection_map(indices: Mapping[str, float], candidates: Sequence[str], chosen: Sequence[str]) -> Figure | None:
    """Every candidate's site, with those to wear filled in."""
    rows, places = _places(candidates)
    if not rows:
        return None
    names = [candidates[row] for row in rows]
    worn = np.isin(names, chosen)
    figure = Figure(figsize=(6.5, 6.5), layout="constrained")
    axes = figure.subplots()
    _draw_head(axes)
    axes.scatter(places[:, 0], places[:, 1], c=np.where(worn, "#0072b2", "white"), **_dots(places, 6.5))
    _name_dots(axes, [f"{name}\n{indices[name]:.1f}" if indices else name for name in names], places, worn, 7)
    return figure


def _dots(places: Array, inches: float) -> dict[str, Any]:
    """As large as they can be without touching."""
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    across = min(0.3, float(apart[apart > 0].min(initial=1.0)))
    return {"s": (across * inches * 72 / 2.7) ** 2, "edgecolors": "0.3", "linewidths": 0.5, "zorder": 2}


def _name_dots(axes: Axes, names: Sequence[str], places: Array, dark: np.ndarray, size: int) -> None:
    for name, (x, y), is_dark in zip(names, places, dark, strict=True):
        axes.text(x, y, name, ha="center", va="center", fontsize=size, color="white" if is_dark else "black")


def _draw_head(axes: Axes) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, color="0.4"))
    axes.plot([-0.12, 0, 0.12], [0.99, 1.14, 0.99], color="0.4", linewidth=1)
    for x, side in ((-1.17, "L"), (1.17, "R")):
        axes.text(x, 0.3, side, ha="center", va="center", color="0.4")
    axes.set(aspect="equal", xlim=(-1.28, 1.28), ylim=(-1.2, 1.2))
    axes.set_axis_off()


def _places(electrodes: Sequence[str]) -> tuple[list[int], Array]:
    """The rows of the electrodes whose sites are known, and where those lie on the map."""
    rows = [row for row, name in enumerate(electrodes) if name in _sites()]
    return rows, np.array([_sites()[electrodes[row]] for row in rows]).reshape(-1, 2)


@cache
def _sites() -> dict[str, Array]:
    """MNE's sites on a sphere, each as far from the centre as its angle from Cz."""
    montage = "spherical_1005" if "spherical_1005" in mne.channels.get_builtin_montages() else "standard_1005"
    return {
        name: np.array([x, y]) / (math.hypot(x, y) or 1) * math.atan2(math.hypot(x, y), z) / (math.pi / 2)
        for name, (x, y, z) in mne.channels.make_standard_montage(montage).get_positions()["ch_pos"].items()
    }
