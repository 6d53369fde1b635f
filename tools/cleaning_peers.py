"""What the cleaners are measured beside: meegkit's ASR, and two papers' rules as other libraries run them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product, starmap
from typing import Any

import numpy as np

from velle_shared.core.stage import Array, Layout

Process = tuple[Callable[[Array], Array], int]
"""What cleans a `(channels, samples)` block, and the samples in each block."""

_CALIBRATED: dict[tuple[bytes, float], dict[str, Any]] = {}


@dataclass(frozen=True)
class Asr:
    """One setting of artifact subspace reconstruction. Its memory is one block: a longer one is slower, no better."""

    cutoff: float
    block_steps: int = 1
    """Over 1, it answers later than Velle does."""
    win_len_s: float = 0.5
    """The windows that its thresholds are measured on."""

    def __str__(self) -> str:
        return f"cutoff {self.cutoff:g}, blocks of {125 * self.block_steps} ms, `win_len` {self.win_len_s:g}"

    def __call__(self, baseline_uv: Array, layout: Layout) -> Process:
        from meegkit.asr import ASR

        block, key = self.block_steps * layout.step, (baseline_uv.tobytes(), self.win_len_s)
        # A threshold is `mean + cutoff * deviation`, so one slow calibration with the cutoff `1j` serves every cutoff.
        peer = ASR(sfreq=layout.rate_hz, cutoff=1j, win_len=self.win_len_s, memory=block)
        if key not in _CALIBRATED:
            peer.fit(baseline_uv)
            _CALIBRATED[key] = peer.state_
        state = _CALIBRATED[key]
        peer.state_, peer._fitted = {**state, "T": state["T"].real + self.cutoff * state["T"].imag}, True
        return peer.transform, block


ASR_SETTINGS = tuple(starmap(Asr, product((2, 3, 5, 7, 10, 15, 20, 30, 50), (1, 2), (0.125, 0.25, 0.5))))


def emd_as_written(baseline_uv: Array, layout: Layout) -> Process:
    """Saha and others, by PyEMD: each second alone and sifted to the end, less its IMFs that peak over 30 Hz."""
    from PyEMD import EMD

    def clean(window_uv: Array) -> Array:
        hz = np.fft.rfftfreq(window_uv.shape[1], 1 / layout.rate_hz)
        imfs = map(EMD().emd, window_uv)
        return window_uv - [each[hz[np.abs(np.fft.rfft(each)).argmax(axis=1)] > 30].sum(axis=0) for each in imfs]

    return clean, round(layout.rate_hz)


def dmd_as_written(baseline_uv: Array, layout: Layout) -> Process:
    """Krishnan and Reshmi, by PyDMD: each second rebuilt from its modes (equation 11), less the outliers."""
    from pydmd import DMD

    def clean(window_uv: Array) -> Array:
        padded_uv, n_samples = np.pad(window_uv, ((0, 0), (0, 3)), "edge"), window_uv.shape[1]
        dmd = DMD(svd_rank=16, exact=True).fit(np.vstack([padded_uv[:, lag : lag + n_samples] for lag in range(4)]))
        # At the paper's 250 Hz, as in `dmd-outlier`.
        eigenvalues = dmd.eigs ** (layout.rate_hz / 250)
        kept = np.abs(eigenvalues[:, None] - eigenvalues).sum(axis=1) / (len(eigenvalues) - 1) < 1.2
        return np.asarray((dmd.modes[: len(window_uv), kept] @ dmd.dynamics[kept]).real)

    return clean, round(layout.rate_hz)
