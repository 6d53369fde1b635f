"""Each trial's covariance in a few bands: what spatial filters, whiteners and channel selection are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from velle_host.decoders.crops import usable_steps
from velle_host.decoders.job import Job
from velle_shared.bundle import SignalSettings, Task
from velle_shared.core.stage import Array

_LOW_HZ = 8.0
MU_AND_BETA_HZ = ((_LOW_HZ, 30.0),)
MU_THEN_BETA_HZ = ((8.0, 14.0), (14.0, 30.0))
# Steep enough to keep eye movements out.
_ORDER = 4
# As a share of an electrode's usual power. It copes with an average reference and with bridged electrodes.
_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Covariances:
    """Each usable trial's spatial covariance `X X' / samples`, with its class."""

    matrices_uv2: Array
    """`(trials, bands, channels, channels)`, with the floor added."""
    labels: NDArray[np.intp]
    sections: Array
    """Each band's filter."""
    floor_uv2: Array


def trial_covariances(job: Job, bands_hz: Sequence[tuple[float, float]] = ()) -> Covariances:
    """By default in one band, from mu up to the job's highest frequency."""
    layout, bands_hz = job.layout, bands_hz or ((_LOW_HZ, job.top_hz),)
    sections = np.array([signal.butter(_ORDER, band, "bandpass", fs=layout.rate_hz, output="sos") for band in bands_hz])
    matrices, labels = [], []
    for run in job.runs:
        wanted = [(steps, t.label) for t in run.trials if (steps := usable_steps(run, t, job.task.skip_s, 1))]
        if not wanted:
            continue
        bands_uv = np.array([signal.sosfilt(band, run.samples_uv) for band in sections])
        steps_uv = bands_uv.reshape(len(sections), layout.n_channels, -1, layout.step)
        for steps, label in wanted:
            trial_uv = steps_uv[:, :, steps].reshape(len(sections), layout.n_channels, -1)
            matrices.append(trial_uv @ trial_uv.swapaxes(1, 2) / trial_uv.shape[2])
            labels.append(label)
    stacked = np.array(matrices)
    floor_uv2 = _FLOOR * np.median(np.diagonal(stacked, axis1=2, axis2=3), axis=(0, 2)) + 1e-12
    return Covariances(
        stacked + floor_uv2[:, None, None] * np.eye(layout.n_channels), np.array(labels), sections, floor_uv2
    )


def task_bands_hz(signal: SignalSettings, task: Task) -> Sequence[tuple[float, float]]:
    """Mu and beta, or for a decoder that reads muscle, the two halves of its band from 8 Hz up."""
    if task.skip_s > 0 or signal.needs_hz <= MU_THEN_BETA_HZ[-1][1]:
        return MU_THEN_BETA_HZ
    top_hz = min(signal.band_hz[1], 0.45 * signal.rate_hz)
    return list(pairwise(np.geomspace(max(signal.band_hz[0], 8.0), top_hz, 3).tolist()))


def usual_whiteners(covariances: Covariances) -> Array:
    """`(bands, channels, channels)`: the inverse square root of each band's Riemannian mean."""
    from pyriemann.geometry.base import invsqrtm
    from pyriemann.geometry.mean import mean_riemann

    return np.array([invsqrtm(mean_riemann(band, tol=1e-4)) for band in covariances.matrices_uv2.swapaxes(0, 1)])
