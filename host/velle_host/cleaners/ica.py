"""Fits the `ica` cleaner with MNE, and picks the eye and muscle components unaided."""

import logging
import re
import warnings
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from scipy import signal, stats

from velle_host.cleaners.baseline import usable_pieces
from velle_shared.core.electrodes import standard_name
from velle_shared.core.stage import STEPS_PER_S, Array, Layout, Mask, Stage

log = logging.getLogger(__name__)

_MOST_SAMPLES = 40_000
# Directions with less of the top variance than this come from flat or duplicated channels.
_RANK_FLOOR = 1e-7
# A second whose peak is this many times the usual is a pulled lead, which would take up components.
_POP = 25.0
_EYE_BELOW_HZ = 7.0
_MUSCLE_ABOVE_HZ = 20.0
_MOST_OF_POWER = 0.6
_BEHIND_THE_EYES = re.compile(r"(CP|TP|PO|P|O|I)(z|\d+)")


class Settings(Struct, frozen=True):
    """What a user can change."""

    components: Annotated[int, Meta(ge=2, le=256)] = 24
    """The most. A few minutes of signal can't support more than the default."""
    kurtosis: Annotated[float, Meta(ge=0, le=1000)] = 3.0
    """Artifacts come in bursts, which gives an excess kurtosis over this. Ongoing EEG has 0 to 2."""


def fit(baselines: Sequence[Array], layout: Layout, electrodes: Sequence[str], settings: Settings) -> Stage:
    """The matrix that removes the baseline's eye and muscle components. Pieces with a pop are left out."""
    pieces = usable_pieces(baselines, layout, STEPS_PER_S * layout.step)
    peaks_uv = np.abs(pieces).max(axis=(1, 2))
    pieces = pieces[peaks_uv < _POP * np.median(peaks_uv)]
    unmixing, mixing = find_components(np.hstack(list(pieces)), settings.components)
    artifacts = find_artifacts(unmixing @ pieces, mixing, layout.rate_hz, electrodes, settings.kurtosis)
    if not artifacts.any():
        log.info("ICA found no eye or muscle component in the baseline, so it will remove nothing.")
    return Stage.of("ica", settings, matrix=np.eye(layout.n_channels) - mixing[:, artifacts] @ unmixing[artifacts])


def find_components(samples_uv: Array, most: int = Settings().components) -> tuple[Array, Array]:
    """FastICA: the unmixing matrix, `(components, channels)`, and the mixing matrix, `(channels, components)`."""
    import mne

    samples_uv = samples_uv[:, :: -(-samples_uv.shape[1] // _MOST_SAMPLES)]
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(samples_uv)))
    rank = min(int(np.sum(variances > _RANK_FLOOR * variances[-1])), most)
    if rank < 2:
        return directions[:, -1:].T, directions[:, -1:]
    raw = mne.io.RawArray(samples_uv * 1e-6, mne.create_info(len(samples_uv), 1.0, "eeg"), verbose="error")
    with warnings.catch_warnings():
        # Gaussian background has no best rotation, so FastICA may not converge; the artifacts settle early.
        warnings.simplefilter("ignore")
        ica = mne.preprocessing.ICA(rank, method="fastica", max_iter=300, random_state=0, verbose="error")
        ica.fit(raw, verbose="error")
    principal, scale_uv = ica.pca_components_[:rank], ica.pre_whitener_ * 1e6
    return ica.unmixing_matrix_ @ principal / scale_uv.T, scale_uv * (principal.T @ ica.mixing_matrix_)


def find_artifacts(sources: Array, mixing: Array, rate_hz: float, electrodes: Sequence[str], bursty: float) -> Mask:
    """Marks the eye and muscle components among `(pieces, components, samples)`. One always stays."""
    hz, spectra = signal.periodogram(sources, rate_hz, window=("tukey", 0.25), detrend=False)
    shares = spectra.sum(axis=0) / spectra.sum(axis=(0, 2))[:, None]
    kurtosis = stats.kurtosis(np.hstack(list(sources)), axis=1)
    behind = np.array([bool(_BEHIND_THE_EYES.fullmatch(standard_name(name))) for name in electrodes])
    slow = shares[:, hz < _EYE_BELOW_HZ].sum(axis=1) > _MOST_OF_POWER
    eye = slow & ~behind[np.abs(mixing).argmax(axis=0)]
    muscle = shares[:, hz > _MUSCLE_ABOVE_HZ].sum(axis=1) > _MOST_OF_POWER
    artifacts = (eye | muscle) & (kurtosis > bursty)
    if artifacts.all():
        artifacts[kurtosis.argmin()] = False
    return artifacts
