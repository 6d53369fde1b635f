"""Stands in for BrainFlow's synthetic board where its library does not load."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from velle_device.sources.receiver import POLL_S, Pull
from velle_shared.stage import Array

_NOISE_UV = 10.0


class NoiseBoard:
    name = "synthetic"
    driver = "noise"
    rate_hz = 250.0
    n_channels = 16
    channels: tuple[str, ...] | None = None
    counter_turn = 0

    @contextmanager
    def connect(self) -> Iterator[Pull]:
        random, started, n_given = np.random.default_rng(0), time.monotonic(), 0

        def pull() -> Array:
            nonlocal n_given
            time.sleep(POLL_S)
            n_due = int((time.monotonic() - started) * self.rate_hz) - n_given
            n_given += n_due
            return random.normal(0, _NOISE_UV, (self.n_channels, n_due))

        yield pull
