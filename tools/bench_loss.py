"""What lost packets and a loose electrode cost on real recordings. `VELLE_DATA` names their folder.

    python -m tools.bench_loss switch
    python -m tools.bench_loss imagery --bundles FOLDER [--runs 12]

The faults are simulated: packets are lost at random, and an electrode that is off sits at the rail. FOLDER keeps
the bundles of protocol P, named for their test run. Those that it lacks are trained.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

from tools.bench_words import switch_splits
from tools.build_start import fair_options
from tools.protocols import P_CHANNELS, P_RUNS, Split, protocol_p
from velle_device.sources.cyton_wire import RAIL_UV
from velle_host.metrics.replay import Trace, replay
from velle_host.metrics.self_paced import answers, idle_steps, score_self_paced
from velle_host.readers import read_recording
from velle_host.recordings.recording import Recording
from velle_host.recordings.trials import Run, find_trials
from velle_host.training.trainer import run_training
from velle_shared.bundle import Bundle, load_bundle, save_bundle
from velle_shared.core.stage import STEP_S

Damage = Callable[[Recording], Recording]


def with_loss(recording: Recording, share: float, burst: int = 1) -> Recording:
    """This share of the packets is lost, in runs of `burst`."""
    n_samples = recording.samples_uv.shape[1]
    lost = (np.random.default_rng(n_samples).random(-(-n_samples // burst)) < share).repeat(burst)[:n_samples]
    return replace(recording, samples_uv=np.where(lost, np.nan, recording.samples_uv))


def with_off(recording: Recording, rows: Sequence[int], every_s: float = 0.0) -> Recording:
    """These electrodes are off throughout, or else for 2 s in each `every_s`."""
    samples_uv = recording.samples_uv.copy()
    times_s = np.arange(samples_uv.shape[1]) / recording.rate_hz
    for row in rows:
        samples_uv[row, times_s % every_s > every_s - 2 if every_s else times_s >= 0] = RAIL_UV
    return replace(recording, samples_uv=samples_uv)


LOSSES: dict[str, list[Damage]] = {
    "None": [lambda recording: recording],
    **{f"{share:.0%} lost": [partial(with_loss, share=share)] for share in (0.01, 0.05, 0.1)},
    "1% lost, 8 in a row": [partial(with_loss, share=0.01, burst=8)],
}


def play(bundle: Bundle, recording: Recording, damage: Damage) -> Trace:
    return replay(bundle, Run(damage(recording), find_trials(recording, bundle.task)))


def gate_cells(traces: Sequence[Trace], bundle: Bundle) -> str:
    scores = score_self_paced(traces, bundle.task)
    n_trials = sum(len(answers((), trace.trials, bundle.task)) for trace in traces)
    idle_min = sum(idle_steps(trace, bundle.task).sum() for trace in traces) * STEP_S / 60
    return (
        f"{np.concatenate([trace.ready for trace in traces]).mean():.0%} | {scores.hit_rate * n_trials:.0f} of "
        f"{n_trials} | {scores.wrong_rate * n_trials:.0f} | {scores.false_per_min * idle_min:.0f}"
    )


def turn_cells(traces: Sequence[Trace]) -> str:
    """Accuracy, and the factor on the log-odds that would calibrate them best: under 1, they claim too much."""
    turns = [(trial.label, turn.log_odds) for trace in traces for trial, turn in trace.turns.items()]
    leads = np.array([odds[label] - odds[1 - label] for label, odds in turns])
    factor = minimize_scalar(lambda factor: np.logaddexp(0, -factor * leads).sum(), bounds=(0, 4)).x
    return f"{np.mean(leads > 0):.1%} | {factor:.2f}"


def switch() -> None:
    tests = switch_splits()
    cases = LOSSES | {
        "One off, each in turn": [partial(with_off, rows=[row]) for row in range(4)],
        "All but one off, each in turn": [partial(with_off, rows=list({0, 1, 2, 3} - {row})) for row in range(4)],
        "One off for 2 s in every 7": [partial(with_off, rows=[row], every_s=7) for row in range(4)],
    }
    print("| Fault | Listening | Hits | Wrong | False |\n" + "|---" * 5 + "|")
    for name, damages in cases.items():
        traces = [play(bundle, recording, damage) for bundle, recording in tests for damage in damages]
        print(f"| {name} | {gate_cells(traces, tests[0][0])} |", flush=True)


def trained(split: Split, folder: Path) -> Bundle:
    path = folder / f"{split.name}.velle"
    if not path.exists():
        save_bundle(run_training([read_recording(run) for run in split.train], fair_options(split)).bundle, path)
    return load_bundle(path)


def imagery(folder: Path, runs: Sequence[int]) -> None:
    splits = [split for split in protocol_p() if int(split.name[-2:]) in runs]
    bundles = [(trained(split, folder), read_recording(split.test[0])) for split in splits]
    tests = [(bundle, recording.pick(bundle.electrodes)) for bundle, recording in bundles]
    cases = LOSSES | {f"{name} off": [partial(with_off, rows=[row])] for row, name in enumerate(P_CHANNELS)}
    cases["C3 and CP4 off"] = [partial(with_off, rows=[2, 7])]
    cases["C3 off for 2 s in every 47"] = [partial(with_off, rows=[2], every_s=47)]
    print("| Fault | Listening | Hits | Wrong | False | Turns right | Calibration |\n" + "|---" * 7 + "|")
    for name, (damage,) in cases.items():
        traces = [play(bundle, recording, damage) for bundle, recording in tests]
        print(f"| {name} | {gate_cells(traces, tests[0][0])} | {turn_cells(traces)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("switch", "imagery"))
    parser.add_argument("--bundles", type=Path, default=Path("build/p"))
    parser.add_argument("--runs", type=int, nargs="+", choices=P_RUNS, default=P_RUNS, help="those that are tested")
    args = parser.parse_args()
    if args.part == "switch":
        switch()
    else:
        args.bundles.mkdir(parents=True, exist_ok=True)
        imagery(args.bundles, args.runs)


if __name__ == "__main__":
    main()
