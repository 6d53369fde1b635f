"""The time-frequency image: its error on three tones, its speed beside PyDMD and SciPy, and the device's speed.

    python -m tools.bench_tfr

Times are CPU time on one thread, on 2 s of 6 simulated channels at 200 Hz.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydmd import HankelDMD
from scipy.signal import hilbert, sosfilt
from threadpoolctl import threadpool_limits

from velle_device.core.model import open_pipeline
from velle_host.cleaners.filter_design import design_filter
from velle_host.simulation.wearer import ELECTRODES, simulate_run
from velle_host.training.fit import fit_bundle
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared.core.stage import Array, Layout
from velle_shared.features.hankel import Complex, decompose
from velle_shared.features.tfr import Imager, TfrSettings

LAYOUT = Layout(6, 200)
DEFAULT_FORM = TfrSettings(16, 12, 35, (4.0, 10.0, 25.0, 50.0), 32, whiten=False)
PAPER_FORM = TfrSettings(16, 35, 35, tuple(np.linspace(0, 100, 65)[1:-1].tolist()), 64, planes=False, whiten=False)
TONES_HZ = (50, 150, 200)
PAPER_ERRORS = (3.24e-4, 1.62e-4, 2.94e-4)


def tone_errors() -> list[float]:
    """The mean squared error of each amplitude-modulated tone, from 35 delays and a pair of modes for each."""
    time_s = np.arange(1000) / 1000
    tones = [0.2 * (1 + 0.2 * np.sin(4 * np.pi * time_s)) * np.cos(2 * np.pi * hz * time_s) for hz in TONES_HZ]
    modes = decompose(np.sum(tones, axis=0, keepdims=True), 35, 2 * len(tones))
    waveforms = modes.waveforms[np.argsort(np.angle(modes.owners))]
    return np.mean((waveforms - tones) ** 2, axis=1).tolist()


def peer_modes(samples: Array, delays: int, rank: int) -> HankelDMD:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return HankelDMD(svd_rank=min(rank, delays * len(samples)), d=delays).fit(samples)


def peer_image(window_uv: Array, form: TfrSettings) -> Array:
    """The same image, from PyDMD's modes and SciPy's Hilbert transform."""
    planes = []
    for row in window_uv:
        dmd = peer_modes(row[None], form.delays, form.rank)
        courses = np.linalg.solve(dmd.modes, sliding_window_view(row, form.delays).T)
        kept = np.flatnonzero(dmd.eigs.imag >= 0)
        lengths = np.convolve(np.ones(form.delays), np.ones(courses.shape[1]))
        waveforms = np.array([np.convolve(dmd.modes[:, mode], courses[mode]).real for mode in kept]) / lengths
        analytic = hilbert(waveforms * (1 + np.sign(dmd.eigs[kept, None].imag)))[:, ::2]
        turns = analytic[:, 1:] * analytic[:, :-1].conj()
        own = np.abs(np.angle(dmd.eigs[kept, None]))
        hz = np.abs(own + np.angle(turns * np.exp(-2j * own)) / 2) * LAYOUT.rate_hz / 2 / np.pi
        columns = np.arange(turns.shape[1]) * form.n_columns // turns.shape[1]
        bins = (np.arange(form.n_columns + 1), [0, *form.edges_hz, LAYOUT.rate_hz])
        sums = np.histogram2d(np.tile(columns, len(kept)), hz.ravel(), bins, weights=np.abs(turns).ravel())[0]
        planes.append(sums / np.bincount(columns)[:, None])
    return np.stack(planes, axis=-1) if form.planes else np.mean(planes, axis=0)[..., None]


def eigenvalue_error(found: Complex, expected: Complex) -> float:
    """The largest distance from an expected eigenvalue to the nearest one found."""
    return float(np.abs(found[..., None, :] - expected[..., None]).min(axis=-1).max())


def simulated_window() -> Array:
    samples_uv = simulate_run(1, 0, ["clench"], 1.0, 4.0).samples_uv[: LAYOUT.n_channels]
    return sosfilt(design_filter((1.0, 99.0), LAYOUT.rate_hz), samples_uv - samples_uv[:, :1])[:, 900:1300]


def _cpu_s(work: Callable[[], object], repeats: int) -> float:
    started = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - started) / repeats


def _compare(name: str, form: TfrSettings) -> None:
    window_uv = simulated_window()
    ours, theirs = partial(Imager(form, LAYOUT).energies, window_uv), partial(peer_image, window_uv, form)
    ours_s, theirs_s = np.median([(_cpu_s(ours, 20), _cpu_s(theirs, 3)) for _ in range(15)], axis=0)
    found = decompose(window_uv, form.delays, form.rank).eigenvalues
    expected = np.array([peer_modes(row[None], form.delays, form.rank).eigs for row in window_uv])
    print(
        f"{name}: {1e3 * ours_s:.2f} ms against {1e3 * theirs_s:.1f} ms, {theirs_s / ours_s:.1f} times faster; "
        f"eigenvalues differ by {eigenvalue_error(found, expected):.0e}, "
        f"and images by {np.abs(ours() - theirs()).sum() / theirs().sum():.2%} of their energy"
    )


def _live(decoder: str) -> None:
    run = simulate_run(4, 1, ["left", "clench"], 3.0, 3.0).pick(ELECTRODES[: LAYOUT.n_channels])
    bundle, _ = fit_bundle(*prepare([run], TrainOptions(decoder=decoder, settings={"updates": 1, "image": "dmd"})))
    cpu_s = _cpu_s(lambda: list(open_pipeline(bundle, run.rate_hz).push(run.samples_uv)), 1)
    print(f"{decoder} ({len(bundle.model) // 1000} kB) runs {run.duration_s / cpu_s:.0f} times faster than real time")


def main() -> None:
    for hz, error, paper in zip(TONES_HZ, tone_errors(), PAPER_ERRORS, strict=True):
        print(f"{hz} Hz: mean squared error {error:.1e} (the paper's: {paper:.2e})")
    with threadpool_limits(1):
        _compare("The small image", DEFAULT_FORM)
        _compare("The paper's image", PAPER_FORM)
        _live("tfr-cnn")
        _live("tfr-cnn-deep")


if __name__ == "__main__":
    main()
