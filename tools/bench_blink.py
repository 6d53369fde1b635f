"""`builtin:blink` and a trained eyelid switch on recordings. `VELLE_DATA` names their folder.

    python -m tools.bench_blink

The blinks are real, but added to other people's signal. Those of the `cyton` files are reshaped, and so simulated.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import structs
from scipy.signal import butter, resample_poly, sosfilt

from tools.bench_loss import with_loss, with_off
from tools.bench_switch import command_times
from tools.bench_unasked import count
from tools.protocols import data_folder
from velle_host.metrics.self_paced import GRACE_S
from velle_host.readers import read_recording
from velle_host.recordings.recording import Recording
from velle_host.training.options import TrainOptions
from velle_host.training.trainer import run_training
from velle_shared import Bundle, load_bundle

_SENSITIVITIES = (1.0, 1.1, 1.25)
_KEPT_BACK = {"run6", "run8", *(f"p{number}" for number in range(10, 25, 2))}
# The idle run that each file's blinks were added to. Taking it off leaves the blinks alone.
_UNDER = {"muse3": "screen/p19", "muse4": "screen/p17", "cyton3": "forehead/run5", "cyton4": "forehead/run7"}
# Idle runs of other people, who blink more.
_ONTO = {"muse3": "screen/p02", "muse4": "screen/p04", "cyton3": "forehead/run2", "cyton4": "forehead/run4"}


def read(pattern: str) -> list[Recording]:
    return [read_recording(path) for path in sorted(data_folder().glob(f"{pattern}.edf"))]


def tally(bundle: Bundle, run: Recording) -> list[int]:
    """Long blinks found and cued, short ones taken and cued, and all other commands."""
    times_s, counts = command_times(bundle, run.pick(bundle.electrodes or run.channels)), []
    for label in ("long-blink", "short-blink"):
        cues = [event for event in run.events if event.label == label]
        answered = [any(0 <= t - cue.onset_s <= cue.duration_s + GRACE_S for t in times_s) for cue in cues]
        counts += [sum(answered), len(cues)]
    return [*counts, len(times_s) - counts[0] - counts[2]]


def remade(name: str, onto_run: str, size: float = 1.0, stretch: float = 1.0) -> Recording:
    """A file's blinks on an idle run, whose own blinks fall where they will."""
    (run,), (under,), (onto,) = read(f"blinks/{name}"), read(f"idle/{_UNDER[name]}"), read(f"idle/{onto_run}")
    samples = np.arange(run.samples_uv.shape[1])
    blinks_uv = np.array(
        [np.interp(samples / stretch, samples, row, right=0) for row in run.samples_uv - under.samples_uv]
    )
    cues = [replace(e, onset_s=e.onset_s * stretch, duration_s=e.duration_s * stretch) for e in run.events]
    events = tuple(cue for cue in cues if cue.onset_s + cue.duration_s < run.duration_s)
    return replace(onto, samples_uv=onto.samples_uv + size * blinks_uv, events=events)


def at_125_hz(run: Recording) -> Recording:
    return replace(
        run, samples_uv=resample_poly(run.samples_uv, 125, round(run.rate_hz), 1, padtype="line"), rate_hz=125
    )


def high_passed(run: Recording) -> Recording:
    sections = butter(1, 0.5, "highpass", fs=run.rate_hz, output="sos")
    return replace(run, samples_uv=sosfilt(sections, run.samples_uv - run.samples_uv[:, :1]))


def print_row(name: str, pairs: Iterable[tuple[Bundle, Recording]]) -> None:
    found, n_long, taken, n_short, others = np.sum([tally(*pair) for pair in pairs], axis=0).tolist()
    print(f"| {name} | {found} of {n_long} ({found / n_long:.0%}) | {taken} of {n_short} | {others} |", flush=True)


def blinks(builtin: Bundle) -> None:
    print("| Blinks | Long ones found | Short ones taken | Other commands |\n|---|---|---|---|")
    unseen = read("blinks/*[34]")
    forms = {
        "Files 1 and 2, in view": read("blinks/*[12]"),
        "Muse 3 and 4": read("blinks/muse[34]"),
        "Cyton 3 and 4": read("blinks/cyton[34]"),
        "Sign flipped": [replace(run, samples_uv=-run.samples_uv) for run in unseen],
        "At 125 Hz": [at_125_hz(run) for run in unseen],
        "Cyton, high-passed at 0.5 Hz": [high_passed(run) for run in read("blinks/cyton[34]")],
        "Muse, high-passed again at 0.5 Hz": [high_passed(run) for run in read("blinks/muse[34]")],
        "First electrode alone": [run.pick(run.channels[:1]) for run in unseen],
        "First electrode off": [with_off(run, [0]) for run in unseen],
        "1% of packets lost": [with_loss(run, 0.01) for run in unseen],
        "Moved to other idle runs": [remade(*pair) for pair in _ONTO.items()],
        "0.7 times the size": [remade(*pair, size=0.7) for pair in _UNDER.items()],
        "0.8 times as long": [remade(*pair, stretch=0.8) for pair in _UNDER.items()],
        "1.4 times as long": [remade(*pair, stretch=1.4) for pair in _UNDER.items()],
    }
    for name, runs in forms.items():
        print_row(name, ((builtin, run) for run in runs))
    print_row("`builtin:switch`, all files", ((load_bundle("builtin:switch"), run) for run in read("blinks/*")))


def per_minute(bundle: Bundle, runs: Sequence[Recording]) -> float:
    return 60 * sum(len(command_times(bundle, run)) for run in runs) / sum(run.duration_s for run in runs)


def idle(builtin: Bundle) -> None:
    print("\n| Sensitivity | Commands a minute: in view | Kept back | All |\n|---|---|---|---|")
    everyone = read("idle/*/*")
    halves = [[run for run in everyone if (Path(run.name).stem in _KEPT_BACK) == kept] for kept in (False, True)]
    for sensitivity in _SENSITIVITIES:
        gate = structs.replace(builtin.gate, thresholds=(builtin.gate.thresholds[0] / sensitivity,))
        rates = [per_minute(replace(builtin, gate=gate), runs) for runs in halves]
        both = np.average(rates, weights=[sum(run.duration_s for run in runs) for runs in halves])
        print(f"| {sensitivity:g} | {rates[0]:.2f} | {rates[1]:.2f} | {both:.2f} |", flush=True)
    counts = count(builtin, sorted(data_folder().glob("idle/*/*.edf")), 1)
    print(f"\nProtocol I: {counts['speech'] + counts['urgent']} phrases in {counts['seconds'] / 3600:.1f} hours")
    for pattern in ("switch/*", "switch-hard/*", "spasms/*"):
        runs = read(pattern)
        n_commands = sum(len(command_times(builtin, run)) for run in runs)
        print(f"{pattern}: {n_commands} commands in {sum(run.duration_s for run in runs) / 60:.0f} min", flush=True)


def trained(builtin: Bundle) -> None:
    """Each file's first half trains, and its second half tests."""
    print("\n| Switch | Long ones found | Short ones taken | Other commands |\n|---|---|---|---|")
    options = TrainOptions(decoder="switch", events={"long-blink": "select"}, rest=("short-blink",))
    for name, size, stretch in (
        ("as they are", 1.0, 1.0),
        ("half the size", 0.5, 1.0),
        ("0.4 times the size", 0.4, 1.0),
        ("0.6 times as long", 1.0, 0.6),
    ):
        runs = [remade(*pair, size, stretch) for pair in _UNDER.items()]
        middles_s = [run.events[len(run.events) // 2].onset_s - 0.5 for run in runs]
        bundles = [run_training([run.crop(0, s)], options).bundle for run, s in zip(runs, middles_s, strict=True)]
        tests = [run.crop(s, run.duration_s) for run, s in zip(runs, middles_s, strict=True)]
        print_row(f"Built-in, {name}", ((builtin, run) for run in tests))
        print_row(f"Trained, {name}", zip(bundles, tests, strict=True))


def main() -> None:
    builtin = load_bundle("builtin:blink")
    blinks(builtin)
    idle(builtin)
    trained(builtin)


if __name__ == "__main__":
    main()
