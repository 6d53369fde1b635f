"""Real clean EEG with real artifacts added, so that a cleaner's error can be measured."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from velle_host.readers import read_recording
from velle_shared.core.stage import Array

ARTIFACTS = ("blink", "jaw", "motion")
BASELINE_S = 24.0
Clean = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Mixtures:
    """`truth_uv` is clean. Each of `mixed_uv` adds one thing to it, after the first `BASELINE_S` seconds."""

    name: str
    rate_hz: float
    channels: tuple[str, ...]
    truth_uv: Array
    mixed_uv: Mapping[str, Array]

    def resampled(self, rate_hz: int, rows: Sequence[int] | None = None) -> "Mixtures":
        rows = list(rows or range(len(self.channels)))

        def change(samples_uv: Array) -> Array:
            return signal.resample_poly(samples_uv[rows], rate_hz, round(self.rate_hz), axis=1)

        mixed_uv = {kind: change(samples_uv) for kind, samples_uv in self.mixed_uv.items()}
        return Mixtures(self.name, rate_hz, tuple(self.channels[row] for row in rows), change(self.truth_uv), mixed_uv)


def protocol_c(data: Path) -> Mixtures:
    truth = read_recording(data / "cleaning/truth.edf")
    mixed_uv = {kind: read_recording(data / f"cleaning/{kind}.edf").samples_uv for kind in (*ARTIFACTS, "rhythm")}
    return Mixtures("Cyton", truth.rate_hz, truth.channels, truth.samples_uv, mixed_uv)


def score(mixtures: Mixtures, only_filter: Clean, clean: Clean) -> dict[str, float]:
    """Each artifact's error reduction in dB, and as fractions the error on clean EEG and the rhythm kept."""
    scored = np.s_[:, round(BASELINE_S * mixtures.rate_hz) :]
    truth_uv, cleaned_truth_uv = only_filter(mixtures.truth_uv)[scored], clean(mixtures.truth_uv)[scored]
    scores = {"error": float(np.linalg.norm(cleaned_truth_uv - truth_uv) / np.linalg.norm(truth_uv))}
    for kind, mixed_uv in mixtures.mixed_uv.items():
        added_uv, cleaned_uv = only_filter(mixed_uv)[scored] - truth_uv, clean(mixed_uv)[scored]
        if kind == "rhythm":
            scores[kind] = float(np.sum((cleaned_uv - cleaned_truth_uv) * added_uv) / np.sum(added_uv**2))
        else:
            scores[kind] = float(10 * np.log10(np.sum(added_uv**2) / np.sum((cleaned_uv - truth_uv) ** 2)))
    return scores


def other_peoples_blinks(data: Path, pairs: Sequence[tuple[int, int]]) -> Iterator[Mixtures]:
    """For each pair of PhysioNet people: the first one's calmest seconds, and the second one's eye artifacts."""
    for calm, blinking in pairs:
        host, guest = (read_recording(data / f"physionet/S{n:03}/S{n:03}R08.edf") for n in (calm, blinking))
        rate = round(host.rate_hz)
        truth_uv = _calmest(host.samples_uv, rate, 2 * round(BASELINE_S))
        slow_uv = _band(guest.pick(host.channels).samples_uv, rate, 0.5, 8)
        pieces = sorted(_cut(slow_uv, 3 * rate), key=np.var)[-4:]
        # Two eyes' worth of directions, which leaves out most of the guest's own slow EEG.
        directions = np.linalg.svd(np.hstack(pieces), full_matrices=False)[0][:, :2]
        blink_uv = truth_uv.copy()
        for number, piece in enumerate(pieces):
            start = round((BASELINE_S + 2 + 5.5 * number) * rate)
            blink_uv[:, start : start + 3 * rate] += (
                directions @ directions.T @ piece * signal.windows.tukey(3 * rate, 0.15)
            )
        yield Mixtures(f"S{calm:03}", rate, host.channels, truth_uv, {"blink": blink_uv})


def eyes_closed(data: Path) -> Iterator[Mixtures]:
    """Two real recordings, each cut to an eyes-open baseline and then a stretch of strong alpha."""
    table = np.loadtxt(data / "formats/gui-old-256hz.txt", delimiter=",", skiprows=5, usecols=(3, 4), max_rows=33_000)
    cap = mne.io.read_raw_eeglab(data / "formats/eeglab-artifacts.set", verbose="error")
    for name, samples_uv, rate, open_s, closed_s in (
        ("OpenBCI", table.T, 256, (40, 64), (72, 128)),
        ("30-channel cap", cap.get_data() * 1e6, 200, (45, 69), (84, 92)),
    ):
        samples_uv = _band(samples_uv, rate, 0.5, 90)
        joined_uv = np.hstack([samples_uv[:, start * rate : end * rate] for start, end in (open_s, closed_s)])
        yield Mixtures(name, rate, tuple(map(str, range(len(joined_uv)))), joined_uv, {})


def alpha_kept(mixtures: Mixtures, only_filter: Clean, clean: Clean) -> float:
    """The share of the power at 8 to 13 Hz that survives after the baseline."""
    rate = round(mixtures.rate_hz)
    before, after = (
        np.sum(_band(path(mixtures.truth_uv), rate, 8, 13)[:, round(BASELINE_S * rate) :] ** 2)
        for path in (only_filter, clean)
    )
    return float(after / before)


def _band(samples_uv: Array, rate: int, low_hz: float, high_hz: float) -> Array:
    return signal.sosfiltfilt(signal.butter(3, (low_hz, high_hz), "bandpass", fs=rate, output="sos"), samples_uv)


def _cut(samples_uv: Array, length: int) -> list[Array]:
    return [samples_uv[:, start : start + length] for start in range(0, samples_uv.shape[1] - length, length)]


def _calmest(samples_uv: Array, rate: int, seconds: int) -> Array:
    """The seconds with the smallest slow and fast peaks, in their order, each faded into the next."""
    fade = rate // 10
    starts = np.arange(0, samples_uv.shape[1] - 2 * rate, rate)
    peaks = np.array(
        [
            [np.abs(banded[:, start : start + rate + fade]).max() for start in starts]
            for banded in (_band(samples_uv, rate, 0.7, 6), _band(samples_uv, rate, 25, 45))
        ]
    )
    chosen = np.sort(starts[np.argsort((peaks.T / np.median(peaks, axis=1)).max(axis=1))[:seconds]])
    steady_uv, taper = _band(samples_uv, rate, 0.7, 75), signal.windows.tukey(rate + fade, 2 * fade / (rate + fade))
    joined_uv = np.zeros((len(samples_uv), seconds * rate + fade))
    for number, start in enumerate(chosen):
        joined_uv[:, number * rate :][:, : rate + fade] += steady_uv[:, start : start + rate + fade] * taper
    return joined_uv[:, : seconds * rate]
