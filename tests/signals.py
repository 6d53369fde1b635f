"""Simulated EEG and artifacts for the cleaners' tests, and a way to run a cleaner on them."""

import numpy as np
from scipy import signal

from velle_host.cleaners import fit_cleaner
from velle_shared.cleaners import make_cleaner
from velle_shared.core.stage import Layout


def band_noise(n_rows, seconds, rate_hz, band_hz, seed=0):
    """Independent rows of unit variance."""
    sections = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    noise = signal.sosfilt(sections, np.random.default_rng(seed).normal(size=(n_rows, round(seconds * rate_hz))))
    return noise / noise.std(axis=1, keepdims=True)


def background(n_channels, seconds, rate_hz=128):
    """About 12 uV of filtered EEG, stronger at low frequencies and shared between channels."""
    sources = 2 * band_noise(n_channels, seconds, rate_hz, (1, 12), 1) + band_noise(
        n_channels, seconds, rate_hz, (1, 45)
    )
    return 4 * (np.eye(n_channels) + 0.8 / np.sqrt(n_channels)) @ sources


def blinks(n_channels, seconds, times_s, rate_hz=128):
    """Bumps of 250 uV on the first channel, and smaller on each later one."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    course = sum(np.exp(-(((time_s - at_s) / 0.09) ** 2)) for at_s in times_s)
    return 250 * np.exp(-3 * np.arange(n_channels) / n_channels)[:, None] * course


def fitted(name, baseline_uv, rate_hz=128):
    layout = Layout(len(baseline_uv), rate_hz)
    return make_cleaner(fit_cleaner(name, [baseline_uv], layout, [f"ch{n}" for n in range(len(baseline_uv))]), layout)


def run(cleaner, samples_uv, rate_hz=128):
    """Whole steps are cleaned, and any remainder is passed as it is."""
    step, cleaned_uv = Layout(1, rate_hz).step, samples_uv.copy()
    for start in range(0, samples_uv.shape[1] - step + 1, step):
        cleaned_uv[:, start : start + step] = cleaner.process(samples_uv[:, start : start + step])
    return cleaned_uv


def reduction_db(mixed_uv, cleaned_uv, truth_uv):
    return 10 * np.log10(np.sum((mixed_uv - truth_uv) ** 2) / np.sum((cleaned_uv - truth_uv) ** 2))
