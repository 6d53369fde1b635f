"""Recognises a recording by its signal: renamed, cropped, joined to another, resampled or saved in another format.

A fingerprint is the sign of one electrode's whitened signal, 32 times a second. Whitening makes it the same
whatever the gain, offset or zero-phase filter, and keeps a steady rhythm from matching another of its frequency.
"""

import base64
import binascii
import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft, signal

from velle_host.recordings.recording import PAGE_SAMPLES, Recording
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array

_VERSION = "signs1"
_BITS_PER_S = 32
# A crop can start between two bits, so the signal is tried at this many offsets within one.
_PHASES = 8
# The band's edges rise and fall between these. Every decoder's recordings carry it.
_BAND_HZ = (4.0, 7.0, 25.0, 29.0)
_STRETCH_BITS = 12 * _BITS_PER_S
_CANDIDATES = 6
# In standard deviations of the agreement between independent bits. Of 450 pairs of different recordings, the most
# alike reached 6.4. Ten seconds cut from a recording reached 10.8 or more.
_SAME = 8.5
# Within one recording: 110 reached 6.4 at most, and 20 s that came again 14.2 or more.
_REPEATED = 11.0
_TRIAL_BITS = 3 * _BITS_PER_S
_SAME_TRIAL, _SAME_CUE_S = 0.5, 0.25
# A longer signal is whitened a block at a time, with margins in which the filter's ringing dies away.
_BLOCK_S, _MARGIN_S = 1200, 8


def fingerprint(recording: Recording) -> str:
    """Text to store. It names its electrode, which is one of middling power, so neither dead nor wild."""
    row = _middling_row(recording)
    bits = _signs(recording.samples_uv[row], recording.rate_hz)[::_PHASES] > 0
    return f"{_VERSION}:{base64.b64encode(np.packbits(bits).tobytes()).decode()}:{recording.channels[row]}"


def find_seen(recording: Recording, fingerprints: Iterable[str]) -> int | None:
    """The index of the first fingerprint with which this recording shares some seconds of signal."""
    probes: dict[int, Array] = {}
    for number, text in enumerate(fingerprints):
        version, _, rest = text.partition(":")
        encoded, _, electrode = rest.partition(":")
        try:
            bits = np.unpackbits(np.frombuffer(base64.b64decode(encoded), np.uint8))
        except (binascii.Error, ValueError):
            continue
        if version != _VERSION or not len(bits):
            continue
        rows = [row for row, name in enumerate(recording.channels) if name.casefold() == electrode.casefold()]
        for row in rows or range(len(recording.channels)):
            if row not in probes:
                probes[row] = _signs(recording.samples_uv[row], recording.rate_hz).reshape(-1, _PHASES).T
            if _best_match(probes[row], bits.astype(np.float32) * 2 - 1)[0] > _SAME:
                return number
    return None


def check_distinct(recordings: Sequence[Recording]) -> list[str]:
    """Refuses two recordings that share signal, and one that repeats its own. Returns their fingerprints."""
    found: list[str] = []
    for recording in recordings:
        if (first := find_seen(recording, found)) is not None:
            raise VelleError(
                f"{recordings[first].name} and {recording.name} are the same recording, wholly or in part. "
                "Give it once."
            )
        if (apart_s := find_repeat(recording)) is not None:
            raise VelleError(
                f"{recording.name} repeats its own trials {apart_s:.0f} s later, as when a run is joined to itself, "
                "so a score on it would be too good. Give each run once."
            )
        found.append(fingerprint(recording))
    return found


def find_repeat(recording: Recording) -> float | None:
    """The seconds after which cued signal comes again. A looped background with no cue flatters no score."""
    probe = _signs(recording.samples_uv[_middling_row(recording)], recording.rate_hz).reshape(-1, _PHASES).T
    if probe.shape[1] < 2 * _TRIAL_BITS:
        return None
    score, lag = _best_match(probe, probe[0], _TRIAL_BITS)
    if score <= _REPEATED:
        return None
    onsets_s = np.array([event.onset_s for event in recording.events])
    for onset_s in onsets_s[onsets_s >= 0]:
        first = round(onset_s * _BITS_PER_S)
        again = probe[:, first + lag :][:, :_TRIAL_BITS]
        alike = np.abs(again @ probe[0, first:][: again.shape[1]]).max() / _TRIAL_BITS
        if alike > _SAME_TRIAL and np.abs(onsets_s - onset_s - lag / _BITS_PER_S).min() < _SAME_CUE_S:
            return lag / _BITS_PER_S
    return None


def _middling_row(recording: Recording) -> int:
    powers = np.zeros(len(recording.channels))
    for first in range(0, recording.samples_uv.shape[1], PAGE_SAMPLES):
        page_uv = recording.samples_uv[:, first : first + PAGE_SAMPLES + 1]
        powers += np.nan_to_num(np.abs(np.diff(page_uv))).sum(axis=1)
    return int(np.argsort(powers, kind="stable")[len(powers) // 2])


def _best_match(probe: Array, known: Array, least_lag: float = -np.inf) -> tuple[float, int]:
    """How far the best stretch of the best alignment stands above chance, and its lag. `probe` is `(phases, bits)`."""
    n_probe, n_known = probe.shape[1], len(known)
    lags = np.arange(1 - n_known, n_probe, dtype=np.int32)
    overlaps = np.minimum(n_probe, lags + n_known) - np.maximum(lags, 0)
    weights = (lags >= least_lag) / np.sqrt(overlaps, dtype=np.float32)
    candidates = []
    for phase, bits in enumerate(probe):
        scores = np.abs(signal.fftconvolve(bits, known[::-1])) * weights
        places = np.argpartition(-scores, min(_CANDIDATES, len(scores) - 1))[:_CANDIDATES]
        candidates += [(float(scores[place]), phase, place) for place in places.tolist()]
    best = 0.0, 0
    for _, phase, place in sorted(candidates, reverse=True)[:_CANDIDATES]:
        lag, n_bits = lags[place], overlaps[place]
        running = np.cumsum(np.append(0, probe[phase, max(lag, 0) :][:n_bits] * known[max(-lag, 0) :][:n_bits]))
        n_bits = min(n_bits, _STRETCH_BITS)
        if lag >= least_lag:
            best = max(best, (float(np.abs(running[n_bits:] - running[:-n_bits]).max() / np.sqrt(n_bits)), int(lag)))
    return best


def _signs(samples_uv: Array, rate_hz: float) -> Array:
    """`_PHASES` values a bit: 1 or -1, and 0 where there is no signal."""
    n_seconds, per_s = len(samples_uv) / rate_hz, _BITS_PER_S * _PHASES
    if n_seconds <= _BLOCK_S:
        return _block_signs(samples_uv, rate_hz)
    signs = np.zeros(round(n_seconds * _BITS_PER_S) * _PHASES, np.float32)
    for start_s in range(0, math.ceil(n_seconds), _BLOCK_S):
        from_s = max(start_s - _MARGIN_S, 0)
        first, last = round(from_s * rate_hz), round((start_s + _BLOCK_S + _MARGIN_S) * rate_hz)
        block = _block_signs(samples_uv[first:last], rate_hz, from_s - first / rate_hz)[(start_s - from_s) * per_s :]
        room = signs[start_s * per_s :][: min(_BLOCK_S * per_s, len(block))]
        room[:] = block[: len(room)]
    return signs


def _block_signs(samples_uv: Array, rate_hz: float, start_s: float = 0.0) -> Array:
    """The first value is that of `start_s` after the first sample."""
    changes = np.nan_to_num(np.diff(samples_uv, prepend=samples_uv[0]), posinf=0, neginf=0).astype(np.float64)
    # A jump, as at a join, would ring alike in any two recordings.
    limit = 3 * np.quantile(np.abs(changes), 0.95)
    n_out = max(1, round(len(changes) / rate_hz * _BITS_PER_S)) * _PHASES
    if not limit:
        return np.zeros(n_out, np.float32)
    changes = changes.clip(-limit, limit) / limit
    hz, power = signal.welch(changes, rate_hz, nperseg=min(round(2 * rate_hz), len(changes)))
    n_padded = fft.next_fast_len(len(changes) + round(2 * rate_hz), real=True)
    fine_hz = fft.rfftfreq(n_padded, 1 / rate_hz)
    gain = np.interp(fine_hz, _BAND_HZ, (0, 1, 1, 0)) / np.sqrt(np.interp(fine_hz, hz, power) + 1e-20)
    # A difference of samples lags by half a sample, which depends on the rate.
    spectrum = fft.rfft(changes, n_padded) * gain * np.exp(1j * np.pi * fine_hz * (1 / rate_hz + 2 * start_s))
    white = fft.irfft(spectrum, round(n_padded / rate_hz * _BITS_PER_S * _PHASES))[:n_out]
    return (np.sign(white) * (np.abs(white) > 0.05 * white.std())).astype(np.float32)
