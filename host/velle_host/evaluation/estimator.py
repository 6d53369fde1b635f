"""Velle's signal path and decoders as a scikit-learn classifier of epochs, which MOABB can benchmark."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from velle_host.decoders import Build, choose_decoder
from velle_host.metrics.forced_choice import trial_evidence
from velle_host.metrics.replay import replay
from velle_host.recordings.recording import Event, Recording
from velle_host.recordings.trials import Run, Trial
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_host.training.trainer import choose_and_fit
from velle_shared.core.electrodes import standard_name
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

# No EEG varies by less than this many microvolts, nor by more than this many volts.
_VOLTS_UNDER = 0.01


class VelleClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Takes MNE `Epochs`, or arrays of `(epochs, channels, samples)` in volts or microvolts with their `rate_hz`.

    Each epoch is a trial from its cue on. It is played alone through the causal signal path and the quantized
    model, so no prediction depends on another epoch. The other arguments are those of `train`. `start` is off by
    default, since epochs are too short to tell whether pretraining has seen them.
    """

    def __init__(
        self,
        *,
        rate_hz: float | None = None,
        electrodes: Sequence[str] | None = None,
        decoder: str | Build | None = None,
        cleaner: str | None = None,
        select: str = "all",
        window_s: float | None = None,
        settings: Mapping[str, float | str] | None = None,
        seed: int = 0,
        start: bool = False,
    ) -> None:
        self.rate_hz = rate_hz
        self.electrodes = electrodes
        self.decoder = decoder
        self.cleaner = cleaner
        self.select = select
        self.window_s = window_s
        self.settings = settings
        self.seed = seed
        self.start = start

    def fit(self, X: ArrayLike | mne.BaseEpochs, y: ArrayLike) -> Self:  # noqa: N803
        epochs = self._epochs(X)
        if np.shape(y) != (len(epochs),):
            raise VelleError(f"There are {len(epochs)} epochs, and y has the shape {np.shape(y)}. Give one label each.")
        classes, labels = np.unique(np.asarray(y), return_inverse=True)
        length_s = epochs[0].duration_s
        joined = replace(
            epochs[0],
            samples_uv=np.hstack([epoch.samples_uv for epoch in epochs]),
            events=tuple(
                Event(number * length_s, length_s, f"class {classes[label]}") for number, label in enumerate(labels)
            ),
        )
        options = TrainOptions(
            events={f"class {name}": str(name) for name in classes},
            decoder=None if self.decoder is None else choose_decoder(self.decoder),
            cleaner=self.cleaner,
            select=self.select,
            window_s=self.window_s,
            settings=self.settings or {},
            seed=self.seed,
            start=self.start,
        )
        (whole,), plan = prepare([joined], options)
        runs = [
            _trial(epoch, int(label)).pick(whole.recording.channels)
            for epoch, label in zip(epochs, labels, strict=True)
        ]
        self.classes_, self._bundle = classes, choose_and_fit(runs, plan, 0).bundle
        return self

    def predict_proba(self, X: ArrayLike | mne.BaseEpochs) -> Array:  # noqa: N803
        check_is_fitted(self)
        runs = [_trial(epoch, 0) for epoch in self._epochs(X)]
        evidence = [trial_evidence(replay(self._bundle, run), run.trials[0], self._bundle.task) for run in runs]
        return softmax(evidence, axis=1)

    def predict(self, X: ArrayLike | mne.BaseEpochs) -> NDArray[Any]:  # noqa: N803
        choices = self.predict_proba(X).argmax(axis=1)
        return self.classes_[choices]

    def _epochs(self, given: Any) -> list[Recording]:
        rate_hz, names, marked = self.rate_hz, self.electrodes, list[str]()
        if isinstance(given, list) and given and isinstance(given[0], mne.BaseEpochs):
            # scikit-learn's splitters hand over a list of single epochs.
            return [epoch for one in given for epoch in self._epochs(one)]
        if isinstance(given, mne.BaseEpochs):
            rows = mne.pick_types(given.info, eeg=True, emg=True, exclude=())
            rate_hz, names = given.info["sfreq"], [given.ch_names[row] for row in rows]
            marked = [name for name in given.info["bads"] if name in names]
            given = 1e6 * given.get_data(rows, verbose="error")[:, :, given.times >= 0]
        samples = np.asarray(given, dtype=np.float64)
        if samples.ndim != 3 or not samples.size or (names is not None and len(names) != samples.shape[1]):
            raise VelleError(f"The epochs have the shape {samples.shape}. Give (epochs, electrodes, samples).")
        if not rate_hz:
            raise VelleError("An array does not say its sampling rate. Give rate_hz, or pass MNE Epochs.")
        scale = 1e6 if np.nanmedian(np.nanstd(samples, axis=2)) < _VOLTS_UNDER else 1.0
        numbered = [f"ch{number}" for number in range(1, samples.shape[1] + 1)]
        channels = tuple(map(standard_name, numbered if names is None else names))
        bad = tuple(map(standard_name, marked))
        return [Recording("the set of epochs", one * scale, rate_hz, channels, marked_bad=bad) for one in samples]


def _trial(epoch: Recording, label: int) -> Run:
    return Run(epoch, (Trial(0.0, epoch.duration_s, label),))
