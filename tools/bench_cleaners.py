"""Measures every cleaner beside meegkit's ASR at its best, in quality and in time a step. Needs `VELLE_DATA`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import contextlib
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from unittest.mock import patch

import numpy as np

from tools import mixtures as sets
from tools.cleaning_peers import ASR_SETTINGS, Asr, Process, dmd_as_written, emd_as_written
from tools.mixtures import ARTIFACTS, BASELINE_S, Mixtures
from tools.protocols import data_folder
from velle_host.cleaners import CLEANERS, fit_cleaner
from velle_host.cleaners.recording import clean_recording
from velle_host.recordings.recording import Recording
from velle_shared.cleaners import make_cleaner
from velle_shared.core.stage import STEP_S, Array, Layout

# No setting was chosen on these runs. The first of each pair gives the EEG, and the second the blinks.
PAIRS = ((2, 3), (4, 9), (5, 10), (7, 13), (8, 6), (11, 9), (12, 3), (14, 10), (15, 13), (16, 6))
ERROR_LEVELS = (0.01, 0.05, 0.12, 0.25)
RANKS = (1, 2, 4, 8, 16, 32)
# A peer starts this long before the scored part, which is longer than any of them remembers a sample.
_LEAD_S = 4.0
_ON_C = ("Blink", "Jaw", "Motion", "Error on clean EEG", "Rhythm kept", "Time a step")
_ON_OTHERS = ("Eye artifacts", "Error on calm EEG", "Eyes-closed alpha kept", "Time a step")


@dataclass(frozen=True)
class Velle:
    """One of Velle's cleaners, as `velle clean` runs it."""

    name: str
    rank: int | None = None
    whole_file: bool = False
    """Whether it is fitted on all of the file, which a device can't do."""


Method = Velle | Callable[[Array, Layout], Process]
Scores = dict[str, float]


class Runner:
    """Cleans one set of mixtures, with a clock on the steps."""

    def __init__(self, mixtures: Mixtures) -> None:
        self.mixtures = mixtures
        self._filtered_uv: dict[int, Array] = {}

    def score(self, method: Method) -> Scores:
        """Protocol C's measures, and `step_s`: the mean CPU time for 125 ms of signal."""
        steps_s: list[float] = []
        scores = sets.score(self.mixtures, self._only_filter, partial(self._clean, method, steps_s))
        return {**scores, "step_s": float(np.mean(steps_s))}

    def alpha_kept(self, method: Method) -> float:
        return sets.alpha_kept(self.mixtures, self._only_filter, partial(self._clean, method, []))

    def _only_filter(self, samples_uv: Array) -> Array:
        if id(samples_uv) not in self._filtered_uv:
            recording = Recording(self.mixtures.name, samples_uv, self.mixtures.rate_hz, self.mixtures.channels)
            self._filtered_uv[id(samples_uv)] = clean_recording(recording, "none").filtered_uv
        return self._filtered_uv[id(samples_uv)]

    def _clean(self, method: Method, steps_s: list[float], samples_uv: Array) -> Array:
        cleaned_uv, rate_hz = self._only_filter(samples_uv).copy(), self.mixtures.rate_hz
        # meegkit prints its warnings.
        with contextlib.redirect_stdout(None):
            process, block = self._fit(method, cleaned_uv)
            first = 0 if isinstance(method, Velle) else round((BASELINE_S - _LEAD_S) * rate_hz) // block * block
            began = time.thread_time()
            for start in range(first, cleaned_uv.shape[1], block):
                piece_uv = cleaned_uv[:, start : start + block]
                short = block - piece_uv.shape[1]
                padded_uv = np.pad(piece_uv, ((0, 0), (0, short)), "reflect") if short else piece_uv.copy()
                piece_uv[:] = process(padded_uv)[:, : block - short]
        steps_s.append((time.thread_time() - began) * STEP_S * rate_hz / (cleaned_uv.shape[1] - first))
        return cleaned_uv

    def _fit(self, method: Method, filtered_uv: Array) -> Process:
        layout = Layout(len(filtered_uv), self.mixtures.rate_hz)
        baseline = np.s_[:, : round(BASELINE_S * layout.rate_hz)]
        if not isinstance(method, Velle):
            # The files of a set share their baseline.
            return method(self._only_filter(self.mixtures.truth_uv)[baseline], layout)
        baselines = [filtered_uv if method.whole_file else filtered_uv[baseline]]
        changes = {"rank": method.rank} if method.rank else {}
        stage = fit_cleaner(method.name, baselines, layout, self.mixtures.channels, changes)
        return make_cleaner(stage, layout).process, layout.step


@cache
def cyton() -> Runner:
    return Runner(sets.protocol_c(data_folder()))


@cache
def other_people() -> list[Runner]:
    return list(map(Runner, sets.other_peoples_blinks(data_folder(), PAIRS)))


@cache
def eyes_closed() -> list[Runner]:
    return list(map(Runner, sets.eyes_closed(data_folder())))


def on_c(method: Method, runner: Runner | None = None) -> list[str]:
    scores = (runner or cyton()).score(method)
    reductions = [f"{scores[kind]:.1f} dB" for kind in ARTIFACTS]
    return [*reductions, f"{scores['error']:.1%}", f"{scores['rhythm']:.1%}", f"{1000 * scores['step_s']:.3f} ms"]


def on_others(method: Method) -> list[str]:
    results = [person.score(method) for person in other_people()]
    blinks, errors, steps_s = ([scores[key] for scores in results] for key in ("blink", "error", "step_s"))
    return [
        f"{np.mean(blinks):.1f} dB ({min(blinks):.1f} to {max(blinks):.1f})",
        f"{np.mean(errors):.1%} (median {np.median(errors):.1%}, at most {max(errors):.1%})",
        ", ".join(f"{runner.alpha_kept(method):.0%}" for runner in eyes_closed()),
        f"{1000 * np.mean(steps_s):.3f} ms",
    ]


def best_asr(runners: Sequence[Runner]) -> Iterator[tuple[float, Asr]]:
    """For each level of mean error on clean EEG, the setting within it that removes most from these very files."""
    means = {}
    for setting in ASR_SETTINGS:
        results = [runner.score(setting) for runner in runners]
        removed_db = [scores[kind] for scores in results for kind in ARTIFACTS if kind in scores]
        means[setting] = (np.mean(removed_db), np.mean([scores["error"] for scores in results]))
    for level in ERROR_LEVELS:
        if within := [setting for setting, (_, error) in means.items() if error <= level]:
            yield level, max(within, key=means.__getitem__)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for cells in rows:
        print(f"| {' | '.join(cells)} |", flush=True)


def print_cleaners() -> None:
    methods = {f"`{name}`": Velle(name) for name in CLEANERS if name != "none"}
    methods["`ica`, fitted on the whole file"] = Velle("ica", whole_file=True)
    print_table("Other people", ("Cleaner", *_ON_OTHERS), ([name, *on_others(one)] for name, one in methods.items()))
    print_table("Protocol C", ("Cleaner", *_ON_C), ([name, *on_c(one)] for name, one in methods.items()))


def print_asr() -> None:
    for title, header, runners, cells in (
        ("ASR on protocol C", _ON_C, [cyton()], on_c),
        ("ASR on other people", _ON_OTHERS, other_people(), on_others),
    ):
        rows = [[f"ASR within {level:.0%}: {setting}", *cells(setting)] for level, setting in best_asr(runners)]
        print_table(title, ("Cleaner", *header), [["`dmd`", *cells(Velle("dmd"))], *rows])


def print_dmd() -> None:
    changed = {f"{rate_hz} Hz": cyton().mixtures.resampled(rate_hz) for rate_hz in (100, 250, 1000)}
    changed["Fp1, C3, C4, O1"] = cyton().mixtures.resampled(125, (0, 2, 3, 6))
    rows = ([change, *on_c(Velle("dmd"), Runner(mixtures))] for change, mixtures in changed.items())
    print_table("dmd on protocol C, changed", ("Change", *_ON_C), rows)
    ranks = [[str(rank), *on_others(Velle("dmd", rank)), *on_c(Velle("dmd", rank))] for rank in RANKS]
    with patch("velle_shared.cleaners.modes.RHYTHM_BAND_HZ", (0.0, 0.0)):
        ranks.append(["16, sparing no mode", *on_others(Velle("dmd")), *on_c(Velle("dmd"))])
    print_table("dmd by rank, on other people and then on protocol C", ("Rank", *_ON_OTHERS, *_ON_C), ranks)


def print_papers() -> None:
    methods = {"Outlying modes, by PyDMD": dmd_as_written, "Fast IMFs, by PyEMD": emd_as_written}
    print_table("The rules as written", ("Rule", *_ON_C), ([name, *on_c(one)] for name, one in methods.items()))


PARTS = {"cleaners": print_cleaners, "asr": print_asr, "dmd": print_dmd, "papers": print_papers}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=PARTS, help="default: all")
    warnings.filterwarnings("ignore", module="meegkit|pyriemann|pydmd")
    for part in parser.parse_args().part or PARTS:
        PARTS[part]()


if __name__ == "__main__":
    main()
