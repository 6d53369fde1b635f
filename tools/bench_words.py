"""The accuracy of the switch and of the word decoders on real recordings. `VELLE_DATA` names their folder.

    python -m tools.bench_words switch subvocal

W: three runs of jaw clenches and blinks. S: four runs of two mouthed phrases. Each run is tested in turn,
by an int8 bundle that was trained on the others.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace

from scipy.signal import resample_poly

from tools.protocols import data_folder
from velle_host.evaluation.evaluate import Evaluation, evaluate_runs, evaluation_runs
from velle_host.readers import read_recording
from velle_host.recordings.recording import Recording
from velle_host.training.fit import fit_bundle
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_host.training.trainer import run_training
from velle_shared.bundle import Bundle

W_OPTIONS = TrainOptions(events={"clench": "select"}, rest=("rest", "blink"), decoder="switch")


def _read(folder: str) -> list[Recording]:
    return [read_recording(path) for path in sorted((data_folder() / folder).glob("*.edf"))]


def _each_left_out(recordings: Sequence[Recording]) -> Iterator[tuple[list[Recording], Recording]]:
    return (([other for other in recordings if other is not tested], tested) for tested in recordings)


def _evaluate(bundle: Bundle, recording: Recording) -> Evaluation:
    return evaluate_runs(bundle, evaluation_runs(bundle, [recording]))[0]


def at_125_hz(recording: Recording) -> Recording:
    return replace(recording, samples_uv=resample_poly(recording.samples_uv, 1, 2, 1, padtype="line"), rate_hz=125)


def switch_splits() -> list[tuple[Bundle, Recording]]:
    """Protocol W: each run, with the switch that the others trained."""
    return [(run_training(train, W_OPTIONS).bundle, tested) for train, tested in _each_left_out(_read("switch"))]


def switch() -> None:
    runs = _read("switch")
    slow = [at_125_hz(run) for run in runs]
    cases = {
        "W: trained on two runs": [(train, [tested]) for train, tested in _each_left_out(runs)],
        "Trained on one run": [([one], others) for others, one in _each_left_out(runs)],
        "At 125 Hz": [(train, [tested]) for train, tested in _each_left_out(slow)],
        "Trained at 250 Hz, run at 125 Hz": [(train, [at_125_hz(tested)]) for train, tested in _each_left_out(runs)],
    }
    for name, splits in cases.items():
        n_hits = n_trials = n_commands = 0
        for train, tests in splits:
            bundle = run_training(train, W_OPTIONS).bundle
            for result in (_evaluate(bundle, tested) for tested in tests):
                assert result.self_paced
                n_hits += round(result.self_paced.hit_rate * result.n_trials)
                n_trials += result.n_trials
                n_commands += len(result.commands)
        print(f"{name}: {n_hits} of {n_trials} clenches, and {n_commands - n_hits} other commands", flush=True)


def subvocal(options: TrainOptions) -> None:
    """A forced choice needs no gate, so each split takes one fit."""
    results = [
        _evaluate(fit_bundle(*prepare(train, options))[0], tested)
        for train, tested in _each_left_out(_read("subvocal"))
    ]
    n_trials = sum(result.n_trials for result in results)
    accuracy = sum(result.accuracy * result.n_trials for result in results) / n_trials
    by_run = ", ".join(f"{result.accuracy:.0%}" for result in results)
    print(f"S: {options.decoder} {dict(options.settings) or ''} {accuracy:.1%} of {n_trials} ({by_run})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=("switch", "subvocal"))
    parser.add_argument("--decoder", default="tfr-cnn")
    parser.add_argument("--set", nargs="*", default=[], metavar="NAME=VALUE")
    parser.add_argument("--seeds", type=int, nargs="*", default=[0])
    args = parser.parse_args()
    if "switch" in args.parts:
        switch()
    for seed in args.seeds if "subvocal" in args.parts else ():
        subvocal(TrainOptions(decoder=args.decoder, seed=seed, settings=dict(pair.split("=") for pair in args.set)))


if __name__ == "__main__":
    main()
