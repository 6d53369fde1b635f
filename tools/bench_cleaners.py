"""Measures every cleaner beside meegkit's ASR, in quality and in time a step. Needs `VELLE_DATA`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import contextlib
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tools import mixtures as sets
from tools.mixtures import ARTIFACTS, BASELINE_S, Mixtures
from tools.protocols import data_folder
from velle_host.cleaners import CLEANERS, fit_cleaner
from velle_host.cleaners.recording import clean_recording
from velle_host.recording import Recording
from velle_shared.cleaners import make_cleaner
from velle_shared.stage import STEP_S, Array, Layout

ASR = "ASR (meegkit)"
ICA_ON_ALL = "ica, fitted on the whole file"
# No setting was chosen on these runs. The first of each pair gives the EEG, and the second the blinks.
PAIRS = ((2, 3), (4, 9), (5, 10), (7, 13), (8, 6), (11, 9), (12, 3), (14, 10), (15, 13), (16, 6))


@dataclass
class Runner:
    """One cleaner on one set of mixtures, as `velle clean` runs it, with a clock on each step."""

    name: str
    mixtures: Mixtures
    steps_s: list[float] = field(default_factory=list)
    """The mean CPU time for each 125 ms of each signal that was cleaned."""

    def only_filter(self, samples_uv: Array) -> Array:
        recording = Recording(self.mixtures.name, samples_uv, self.mixtures.rate_hz, self.mixtures.channels)
        return clean_recording(recording, "none").filtered_uv

    def clean(self, samples_uv: Array) -> Array:
        cleaned_uv = self.only_filter(samples_uv)
        process, block = self._fit(cleaned_uv)
        began = time.thread_time()
        for start in range(0, cleaned_uv.shape[1], block):
            piece_uv = cleaned_uv[:, start : start + block]
            short = block - piece_uv.shape[1]
            padded_uv = np.pad(piece_uv, ((0, 0), (0, short)), "edge") if short else piece_uv.copy()
            piece_uv[:] = process(padded_uv)[:, : block - short]
        self.steps_s.append((time.thread_time() - began) * STEP_S * self.mixtures.rate_hz / cleaned_uv.shape[1])
        return cleaned_uv

    def _fit(self, filtered_uv: Array) -> tuple[Callable[[Array], Array], int]:
        layout = Layout(len(filtered_uv), self.mixtures.rate_hz)
        baseline_uv = filtered_uv[:, : round(BASELINE_S * layout.rate_hz)]
        if self.name == ASR:
            from meegkit import asr

            peer = asr.ASR(sfreq=layout.rate_hz, cutoff=20)
            peer.fit(baseline_uv)
            return peer.transform, 2 * layout.step
        name, baseline_uv = ("ica", filtered_uv) if self.name == ICA_ON_ALL else (self.name, baseline_uv)
        return make_cleaner(
            fit_cleaner(name, [baseline_uv], layout, self.mixtures.channels), layout
        ).process, layout.step


def measure(name: str, mixtures: Mixtures) -> tuple[dict[str, float], float]:
    """The scores, and the mean seconds a step over all the set's files."""
    runner = Runner(name, mixtures)
    return sets.score(mixtures, runner.only_filter, runner.clean), float(np.mean(runner.steps_s))


def alpha_kept(name: str, mixtures: Mixtures) -> float:
    runner = Runner(name, mixtures)
    return sets.alpha_kept(mixtures, runner.only_filter, runner.clean)


def print_table(title: str, header: Sequence[str], names: Sequence[str], row: Callable[[str], list[str]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for name in names:
        # meegkit prints its warnings.
        with contextlib.redirect_stdout(None):
            cells = row(name)
        print(f"| {' | '.join([name, *cells])} |", flush=True)


def protocol_row(name: str, mixtures: Mixtures) -> list[str]:
    scores, step_s = measure(name, mixtures)
    reductions = [f"{scores[kind]:.1f} dB" for kind in ARTIFACTS]
    return [*reductions, f"{scores['error']:.1%}", f"{scores['rhythm']:.1%}", f"{1000 * step_s:.3f} ms"]


def others_row(name: str, people: Sequence[Mixtures], closed: Sequence[Mixtures]) -> list[str]:
    results = [measure(name, person) for person in people]
    blinks, errors = ([scores[kind] for scores, _ in results] for kind in ("blink", "error"))
    return [
        f"{np.mean(blinks):.1f} dB ({min(blinks):.1f} to {max(blinks):.1f})",
        f"{np.mean(errors):.1%} (median {np.median(errors):.1%}, at most {max(errors):.1%})",
        ", ".join(f"{alpha_kept(name, one):.0%}" for one in closed),
        f"{1000 * np.mean([step_s for _, step_s in results]):.3f} ms",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*(name for name in CLEANERS if name != "none"), ICA_ON_ALL, ASR]
    parser.add_argument("--cleaner", action="append", choices=names, help="default: all")
    names = parser.parse_args().cleaner or names
    warnings.filterwarnings("ignore", module="meegkit|pyriemann")
    data = data_folder()
    cyton = sets.protocol_c(data)
    header = ("Blink", "Jaw", "Motion", "Error on clean EEG", "Rhythm kept", "Time a step")
    print_table("Protocol C", ("Cleaner", *header), names, partial(protocol_row, mixtures=cyton))
    variants = {f"{rate_hz} Hz": cyton.resampled(rate_hz) for rate_hz in (100, 160, 250, 1000)}
    variants["Fp1, C3, C4, O1"] = cyton.resampled(125, (0, 2, 3, 6))
    title = "dmd on the same files, changed"
    print_table(title, ("Change", *header), list(variants), lambda change: protocol_row("dmd", variants[change]))
    people, closed = list(sets.other_peoples_blinks(data, PAIRS)), list(sets.eyes_closed(data))
    header_others = ("Cleaner", "Eye artifacts", "Error on calm EEG", "Eyes-closed alpha kept", "Time a step")
    print_table("Other people", header_others, names, partial(others_row, people=people, closed=closed))


if __name__ == "__main__":
    main()
