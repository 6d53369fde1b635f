"""The accuracy of the switch and of the word decoders on real recordings. `VELLE_DATA` names their folder.

    python -m tools.bench_words switch subvocal alphabet

W: three runs of jaw clenches and blinks. S: four runs of two mouthed phrases. Each run is tested in turn,
by an int8 bundle that was trained on the others.
A: 30 mouthed words, trained on the first sitting and tested on the rest.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import resample_poly
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from tools.protocols import data_folder
from velle_host.decoders.crops import Crops
from velle_host.decoders.tfr_cnn import spectrogram_images
from velle_host.decoders.tfr_cnn.spectrograms import make_spectrograms
from velle_host.evaluation.evaluate import Evaluation, evaluate_runs, evaluation_runs
from velle_host.readers import read_recording
from velle_host.recordings.recording import Recording
from velle_host.recordings.trials import Run, find_trials
from velle_host.training.fit import clean_run, fit_bundle, make_job
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_host.training.trainer import run_training
from velle_shared.bundle import Bundle

W_OPTIONS = TrainOptions(events={"clench": "select"}, rest=("rest", "blink"), decoder="switch")
_LDA_SHRINKAGE = 0.6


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


def word_splits(protocol: str) -> list[tuple[list[Recording], list[Recording]]]:
    if protocol == "subvocal":
        return [(train, [tested]) for train, tested in _each_left_out(_read("subvocal"))]
    first, *later = _read("alphabet")
    return [([first], later)]


def _network(train: Sequence[Recording], tests: Sequence[Recording], options: TrainOptions) -> list[tuple[float, int]]:
    """A forced choice needs no gate, so it takes one fit."""
    bundle = fit_bundle(*prepare(train, options))[0]
    return [(result.accuracy, result.n_trials) for result in (_evaluate(bundle, tested) for tested in tests)]


def _lda(train: Sequence[Recording], tests: Sequence[Recording], options: TrainOptions) -> list[tuple[float, int]]:
    """The peer: shrinkage LDA in floats, on the network's own spectrograms at half their columns."""
    runs, plan = prepare(train, replace(options, decoder="tfr-cnn"))
    job, sections, cleaner = make_job(runs, plan)
    images, n_words = spectrogram_images(job), len(plan.task.commands)

    def worded(crops: Crops) -> Crops:
        inputs = crops.inputs[(kept := crops.labels < n_words)]
        return Crops(
            (inputs[:, ::2] + inputs[:, 1::2]).reshape(len(inputs), -1), crops.labels[kept], crops.trials[kept]
        )

    learned, results = worded(images.crops), []
    model = LinearDiscriminantAnalysis("lsqr", _LDA_SHRINKAGE).fit(learned.inputs, learned.labels)
    for tested in tests:
        run = clean_run(Run(tested, find_trials(tested, plan.task)), job.layout, sections, cleaner)
        crops = worded(make_spectrograms(replace(job, runs=[run]), images.features))
        logs, trials = model.predict_log_proba(crops.inputs), [crops.trials == one for one in np.unique(crops.trials)]
        right = [logs[trial].sum(axis=0).argmax() == crops.labels[trial][0] for trial in trials]
        results.append((float(np.mean(right)), len(right)))
    return results


def words(protocol: str, options: TrainOptions) -> None:
    score = _lda if options.decoder == "lda" else _network
    results = [result for train, tests in word_splits(protocol) for result in score(train, tests, options)]
    n_trials = sum(n for _, n in results)
    accuracy, by_run = (
        sum(share * n for share, n in results) / n_trials,
        ", ".join(f"{share:.0%}" for share, _ in results),
    )
    name = f"{protocol}: {options.decoder} {dict(options.settings) or ''}"
    print(f"{name} {accuracy:.1%} of {n_trials} ({by_run})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=("switch", "subvocal", "alphabet"))
    parser.add_argument("--decoder", default="tfr-cnn", help="or lda, the peer")
    parser.add_argument("--set", nargs="*", default=[], metavar="NAME=VALUE")
    parser.add_argument("--seeds", type=int, nargs="*", default=[0])
    args = parser.parse_args()
    for part in args.parts:
        if part == "switch":
            switch()
        for seed in () if part == "switch" else args.seeds:
            words(
                part, TrainOptions(decoder=args.decoder, seed=seed, settings=dict(pair.split("=") for pair in args.set))
            )


if __name__ == "__main__":
    main()
