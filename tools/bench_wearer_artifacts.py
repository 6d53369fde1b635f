"""Does cleaning help the wearer? Protocol P with each cleaner, on untouched test runs and with artifacts added.

The artifacts are protocol C's real ones, channels taken in order, added to the test runs only, at random
times. Each split is trained once for each cleaner, from a start that never saw its person. Needs `VELLE_DATA`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from msgspec import Struct
from scipy import stats
from tqdm import tqdm

from tools.build_start import fair_options
from tools.mixtures import ARTIFACTS, protocol_c
from tools.protocols import P_CHANNELS, P_PEOPLE, P_RUNS, Split, data_folder, protocol_p
from tools.results_cache import cached
from velle_host.cleaners import CLEANERS
from velle_host.evaluation.evaluate import evaluate_runs, evaluation_runs
from velle_host.readers import read_recording
from velle_host.recordings.recording import Recording
from velle_host.training.trainer import run_training
from velle_shared.core.stage import Array

# Protocol C's files hold four bursts each.
BURSTS_S = tuple((start_s, start_s + 3.5) for start_s in (26.0, 31.5, 37.0, 43.0))
# From the end of one burst to the start of the next, so that about half of the time has an artifact.
PAUSE_S = (0.5, 5.0)
CONDITIONS = ("untouched", "with artifacts")


class Result(Struct, frozen=True):
    """Of one test run. Hits and wrong commands are shares of the cues."""

    accuracy: float
    hits: float
    wrong: float
    false_per_min: float


@cache
def artifact_bursts(rate_hz: int) -> list[Array]:
    cyton = protocol_c(data_folder()).resampled(rate_hz)
    return [
        (cyton.mixed_uv[kind] - cyton.truth_uv)[:, round(start_s * rate_hz) : round(end_s * rate_hz)]
        for kind in ARTIFACTS
        for start_s, end_s in BURSTS_S
    ]


def with_artifacts(split: Split) -> Recording:
    """The test run of a split of P, with the same artifacts whichever method is scored on it."""
    recording = read_recording(split.test[0]).pick(P_CHANNELS)
    bursts, random = artifact_bursts(round(recording.rate_hz)), np.random.default_rng(protocol_p().index(split))
    samples_uv, start = recording.samples_uv.copy(), 0
    while (start := start + round(random.uniform(*PAUSE_S) * recording.rate_hz)) < samples_uv.shape[1]:
        burst_uv = bursts[int(random.integers(len(bursts)))][:, : samples_uv.shape[1] - start]
        samples_uv[:, start : start + burst_uv.shape[1]] += burst_uv
        start += burst_uv.shape[1]
    return replace(recording, samples_uv=samples_uv)


def add_subset_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--people", type=int, default=len(P_PEOPLE), metavar="N", help="the first N of P")
    parser.add_argument("--runs", nargs="+", type=int, choices=P_RUNS, default=P_RUNS, help="P's runs to test on")


def subset_of_p(args: argparse.Namespace) -> list[Split]:
    """Person by person."""
    people = P_PEOPLE[: args.people]
    return [split for split in protocol_p() if split.person in people and int(split.name[-2:]) in args.runs]


def measure(cleaner: str, split: Split) -> list[Result]:
    """One for each of `CONDITIONS`."""
    options = replace(fair_options(split), cleaner=cleaner)
    bundle = run_training([read_recording(path) for path in split.train], options).bundle
    results = []
    for recording in (read_recording(split.test[0]), with_artifacts(split)):
        scores = evaluate_runs(bundle, evaluation_runs(bundle, [recording]))[0]
        paced = scores.self_paced
        assert paced is not None
        results.append(Result(scores.accuracy, paced.hit_rate, paced.wrong_rate, paced.false_per_min))
    return results


def cells(results: Sequence[Result], n_runs: int) -> str:
    by_person = np.reshape([result.accuracy for result in results], (-1, n_runs)).mean(axis=1)
    hits, wrong, false = np.mean([(result.hits, result.wrong, result.false_per_min) for result in results], axis=0)
    accuracy = f"{by_person.mean():.1%} ± {100 * stats.sem(by_person):.1f}"
    return f"{accuracy} | {hits:.1%} | {wrong:.1%} | {wrong / (hits + wrong):.0%} | {false:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cleaner", action="append", choices=CLEANERS, help="default: none and dmd")
    add_subset_arguments(parser)
    parser.add_argument("--cache", type=Path, help="a folder that keeps each result, to resume from")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| Cleaner | Test runs | Accuracy | Hits | Wrong, of cues | Wrong, of answers | False a minute |")
    print("|---" * 7 + "|")
    for cleaner in args.cleaner or ("none", "dmd"):
        results = [
            cached(args.cache, f"wearer {cleaner} {split.name}", list[Result], partial(measure, cleaner, split))
            for split in tqdm(subset_of_p(args), cleaner, leave=False, disable=None)
        ]
        for condition, found in zip(CONDITIONS, zip(*results, strict=True), strict=True):
            print(f"| {cleaner} | {condition} | {cells(found, len(args.runs))} |", flush=True)


if __name__ == "__main__":
    main()
