"""Does cleaning help the wearer? Protocol P with each cleaner, on untouched test runs and with artifacts added.

The artifacts are protocol C's real ones, channels taken in order, added to the test runs only, at random
times. Each fold is trained once for each cleaner. Needs `VELLE_DATA`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from tools.mixtures import ARTIFACTS, protocol_c
from tools.protocols import P_CHANNELS, P_PEOPLE, data_folder, fair_options, protocol_p
from velle_host.cleaners import CLEANERS
from velle_host.readers import read_recording
from velle_host.recording import Recording
from velle_host.scoring.evaluation import evaluate_runs, evaluation_runs, summarise
from velle_host.scoring.replay import Trace
from velle_host.training.trainer import run_training
from velle_shared.stage import Array

# Protocol C's files hold four bursts each.
BURSTS_S = tuple((start_s, start_s + 3.5) for start_s in (26.0, 31.5, 37.0, 43.0))
# From the end of one burst to the start of the next, so that about half of the time has an artifact.
PAUSE_S = (0.5, 5.0)


def artifact_bursts(rate_hz: int) -> list[Array]:
    cyton = protocol_c(data_folder()).resampled(rate_hz)
    return [
        (cyton.mixed_uv[kind] - cyton.truth_uv)[:, round(start_s * rate_hz) : round(end_s * rate_hz)]
        for kind in ARTIFACTS
        for start_s, end_s in BURSTS_S
    ]


def with_artifacts(recording: Recording, bursts: Sequence[Array], seed: int) -> Recording:
    random, samples_uv, start = np.random.default_rng(seed), recording.samples_uv.copy(), 0
    while (start := start + round(random.uniform(*PAUSE_S) * recording.rate_hz)) < samples_uv.shape[1]:
        burst_uv = bursts[int(random.integers(len(bursts)))][:, : samples_uv.shape[1] - start]
        samples_uv[:, start : start + burst_uv.shape[1]] += burst_uv
        start += burst_uv.shape[1]
    return replace(recording, samples_uv=samples_uv)


def measure(cleaner: str, people: Sequence[str]) -> None:
    traces: dict[str, list[Trace]] = {"untouched": [], "with artifacts": []}
    bursts = artifact_bursts(160)
    splits = [(seed, split) for seed, split in enumerate(protocol_p()) if split.person in people]
    for seed, split in tqdm(splits, desc=cleaner, leave=False):
        options = replace(fair_options(split), cleaner=cleaner)
        bundle = run_training([read_recording(path) for path in split.train], options).bundle
        test = read_recording(split.test[0]).pick(P_CHANNELS)
        for found, recording in zip(traces.values(), (test, with_artifacts(test, bursts, seed)), strict=True):
            found += evaluate_runs(bundle, evaluation_runs(bundle, [recording]))[1]
    for condition, found in traces.items():
        scores = summarise(found, bundle.task)
        paced = scores.self_paced
        assert paced is not None
        print(
            f"| {cleaner} | {condition} | {scores.accuracy:.1%} | {paced.hit_rate:.1%} | {paced.wrong_rate:.1%} "
            f"| {paced.false_per_min:.2f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cleaner", action="append", choices=CLEANERS, help="default: none and dmd")
    parser.add_argument("--people", nargs="+", choices=P_PEOPLE, default=P_PEOPLE, metavar="S001")
    args = parser.parse_args()
    print("| Cleaner | Test runs | Accuracy | Hits | Wrong | False a minute |\n|---|---|---|---|---|---|")
    for cleaner in args.cleaner or ("none", "dmd"):
        measure(cleaner, args.people)


if __name__ == "__main__":
    main()
