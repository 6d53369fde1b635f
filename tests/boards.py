"""An emulated board with a known signal, and a way to read a source."""

import time
from contextlib import closing, contextmanager

import numpy as np

from velle_device.sources import SourceSettings, open_source
from velle_host.simulation.emulator.board import Emulator

DRIVERS = ("brainflow", "pyserial")
# 4.5 V over 2^23 - 1 counts at a gain of 24, from the ADS1299's data sheet.
COUNT_UV = 0.02235174


def noise_uv(board, seconds):
    """EEG-sized noise on a different offset for each pin."""
    offsets_uv = np.linspace(-60_000, 60_000, board.n_channels)[:, None]
    return offsets_uv + np.random.default_rng(0).normal(0, 10, (board.n_channels, round(seconds * board.rate_hz)))


def feed_of(samples_uv):
    position = 0

    def feed(n_samples):
        nonlocal position
        position += n_samples
        return samples_uv[:, position - n_samples : position]

    return feed


@contextmanager
def reading(samples_uv, board, driver, speed=0, gain=24, **options):
    with (
        Emulator(feed_of(samples_uv), board, speed, **options) as emulator,
        closing(open_source(SourceSettings(f"{board.name}:{emulator.port}", driver, gain=gain))) as source,
    ):
        yield source


def read_until(source, done, timeout_s=60):
    """Reads until `done(samples so far, link states so far)`, and gives both."""
    samples_uv, links, deadline = np.empty((source.n_channels, 0)), [source.link], time.monotonic() + timeout_s
    while not done(samples_uv, links):
        assert time.monotonic() < deadline, f"still waiting after {samples_uv.shape[1]} samples and {links}"
        samples_uv = np.hstack([samples_uv, source.read()])
        if source.link != links[-1]:
            links.append(source.link)
    return samples_uv, links


def read_samples(source, n_samples):
    samples_uv, links = read_until(source, lambda samples_uv, _: samples_uv.shape[1] >= n_samples)
    return samples_uv[:, :n_samples], links


def read_until_up(source):
    return read_until(source, lambda samples_uv, links: links[-1] == "up" and np.isfinite(samples_uv[0, -1:]).any())
