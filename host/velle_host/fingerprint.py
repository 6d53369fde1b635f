"""Recognises a recording by its samples, whatever its file is called."""

import hashlib

import numpy as np

from velle_host.recording import Recording


def fingerprint(recording: Recording) -> str:
    return hashlib.sha256(np.nan_to_num(recording.samples_uv).round(1).tobytes()).hexdigest()
