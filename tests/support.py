"""Runs the two commands as a user would, and writes recordings for them."""

import json
import os
import shutil
import subprocess
import sys

import edfio
import pytest

VELLE = [sys.executable, "-m", "velle_host"]
DEVICE = [sys.executable, "-m", "velle_device"]


def _run(program, args, **options):
    return subprocess.run([*program, *map(str, args)], capture_output=True, text=True, timeout=300, **options)


def velle(*args, **options):
    return _run(VELLE, args, **options)


def device(*args, **options):
    return _run(DEVICE, args, **options)


def need_program(name):
    """The path of a system program. Without it the test skips, but in CI, which installs them all, it fails."""
    path = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed: run `make programs`")
    return path


def succeeded(result):
    """The standard output of a command that must have ended with status 0."""
    assert result.returncode == 0, result.stderr
    return result.stdout


def assert_refused(result, *words):
    """One message that has all these words, status 2, and no result."""
    assert result.returncode == 2, result.stderr
    assert result.stdout == ""
    assert len(result.stderr.strip().splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


def messages(stdout, kind):
    """The device's lines of one type."""
    return [line for line in map(json.loads, stdout.splitlines()) if line["type"] == kind]


def write_edf(recording, path):
    """Writes EDF+ or BDF+, by the path's ending, with edfio."""
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    signals = [
        signal(row, recording.rate_hz, label=name, physical_dimension="uV")
        for name, row in zip(recording.channels, recording.samples_uv, strict=True)
    ]
    marks = [edfio.EdfAnnotation(event.onset_s, event.duration_s, event.label) for event in recording.events]
    kind(signals, annotations=marks).write(path)
    return path
