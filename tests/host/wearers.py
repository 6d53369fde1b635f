"""Made-up recordings whose answers are known, and a way to run `velle` without starting a process."""

import logging
import subprocess
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from dataclasses import replace
from io import BytesIO, StringIO, TextIOWrapper
from unittest.mock import patch

import numpy as np

from velle_host.cli import main
from velle_host.recordings.recording import Event, Recording

RATE_HZ = 128
ELECTRODES = ("C3", "Cz", "C4", "CPz")
QUICK = {"decoder": "csp-svm", "cleaner": "none"}


def cued(seed, cues="ab" * 6, sites=None, electrodes=ELECTRODES, strength=3.0, name=None):
    """White noise with 1.5 s of rest before each 3 s trial. A cue adds a 12 Hz rhythm at its own electrode."""
    rng = np.random.default_rng(seed)
    sites = dict(zip("abcd", ELECTRODES, strict=True)) if sites is None else sites
    samples_uv = 10 * rng.standard_normal((len(electrodes), round((4.5 * len(cues) + 1) * RATE_HZ)))
    events = []
    for number, cue in enumerate(cues):
        onset_s = 4.5 * number + 1.5
        events += [Event(onset_s - 1.5, 1.5, "rest"), Event(onset_s, 3.0, cue)]
        if cue in sites:
            times = np.arange(3 * RATE_HZ)
            rhythm = 4 * strength * np.sin(2 * np.pi * (12 * times / RATE_HZ + rng.random()))
            samples_uv[electrodes.index(sites[cue]), round(onset_s * RATE_HZ) + times] += rhythm
    return Recording(name or f"run{seed}", samples_uv, RATE_HZ, tuple(electrodes), tuple(events))


def shuffled(recording, seed, labels):
    """The recording with these labels dealt out again among their events."""
    dealt = iter(np.random.default_rng(seed).permutation([e.label for e in recording.events if e.label in labels]))
    events = tuple(replace(e, label=str(next(dealt))) if e.label in labels else e for e in recording.events)
    return replace(recording, events=events)


def velle_here(*args):
    """As `tests.support.velle`, but in this process, which has TensorFlow loaded already."""
    out, err = TextIOWrapper(BytesIO(), "utf-8"), StringIO()
    with ExitStack() as stack, redirect_stdout(out), redirect_stderr(err):
        for log in map(logging.getLogger, ("velle_shared", "velle_device", "velle_host")):
            stack.enter_context(patch.multiple(log, handlers=[], propagate=True))
            stack.callback(log.setLevel, log.level)
        try:
            status = main(list(map(str, args)))
        except SystemExit as stop:
            status = stop.code
        out.flush()
    return subprocess.CompletedProcess(args, status, out.buffer.getvalue().decode(), err.getvalue())
