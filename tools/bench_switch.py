"""`builtin:switch` on real recordings, and any switch through a meal. `VELLE_DATA` names their folder.

    python -m tools.bench_switch

The meals are simulated: their bites are cut from the clenches of one run, and another run's clenches follow.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.signal.windows import tukey

from tools.bench_loss import with_loss, with_off
from tools.bench_words import at_125_hz, switch_splits
from tools.protocols import data_folder
from velle_device import Controller
from velle_host.metrics.self_paced import GRACE_S
from velle_host.readers import read_recording
from velle_host.recordings.recording import Recording
from velle_shared import Bundle, load_bundle
from velle_shared.core.stage import Array

MEAL_S = 120
_SETTLING_S = 10
_AFTER_MEAL_S = 2


def command_times(bundle: Bundle, recording: Recording) -> Array:
    return np.array([command.t for command in Controller(bundle, recording.rate_hz).push(recording.samples_uv)])


def hit_times(times_s: Array, recording: Recording) -> Array:
    """The first command of each clench cue, or NaN."""
    cues = [event for event in recording.events if event.label == "clench"]
    return np.array(
        [next((t for t in times_s if 0 <= t - cue.onset_s <= cue.duration_s + GRACE_S), np.nan) for cue in cues]
    )


def meal(clench_uv: Array, rate_hz: float, bites_per_s: float, bite_s: float, seconds: float = MEAL_S) -> Array:
    """Mouthfuls of 8 to 15 bites with 2 to 8 s between them, to be added to rest. Each bite is cut from a clench."""
    rng, meal_uv = np.random.default_rng(0), np.zeros((len(clench_uv), round(seconds * rate_hz)))
    start_s = 0.0
    while start_s < seconds:
        for _ in range(rng.integers(8, 16)):
            first, size = round(start_s * rate_hz), round(bite_s * rng.uniform(0.85, 1.15) * rate_hz)
            if first + size <= meal_uv.shape[1]:
                cut = np.arange(size) + rng.integers(clench_uv.shape[1])
                meal_uv[:, first : first + size] += (
                    clench_uv.take(cut, 1, mode="wrap") * tukey(size) * rng.uniform(0.6, 1)
                )
            start_s += rng.uniform(0.9, 1.1) / bites_per_s
        start_s += rng.uniform(2, 8)
    return meal_uv


def _meal_cells(bundle: Bundle, run: Recording, clench_uv: Array, bites_per_s: float, bite_s: float) -> Array:
    """The commands in the meal, the clenches found from just after it, and the most that any was delayed."""
    alone_s = hit_times(command_times(bundle, run), run)
    join = round((alone_s[0] - 0.5 - _AFTER_MEAL_S) * run.rate_hz)
    rest_uv, n_meal = run.samples_uv[:, :join], round(MEAL_S * run.rate_hz)
    # Mirrored, the run's own rest goes on without a jump.
    before_uv = np.pad(rest_uv, ((0, 0), (n_meal + round(_SETTLING_S * run.rate_hz) - join, 0)), "reflect")
    before_uv[:, -n_meal:] += meal(clench_uv, run.rate_hz, bites_per_s, bite_s)[:, ::-1]
    times_s = command_times(bundle, replace(run, samples_uv=np.hstack([before_uv, run.samples_uv[:, join:]])))
    n_in_meal = np.sum(times_s < _SETTLING_S + MEAL_S + 1)
    later_s = hit_times(times_s[n_in_meal:] - (before_uv.shape[1] - join) / run.rate_hz, run) - alone_s
    return np.array([n_in_meal, np.isfinite(later_s).sum(), np.nanmax(later_s)])


def _clench_uv(bundle: Bundle, run: Recording) -> Array:
    """The third of a second before each command, less its slow part."""
    ends = np.rint((hit_times(command_times(bundle, run), run) - 0.05) * run.rate_hz).astype(int)
    return np.hstack([np.diff(run.samples_uv[:, end - 75 : end]) for end in ends])


def meals(builtin: Bundle, tests: Sequence[tuple[Bundle, Recording]]) -> None:
    print("\n| Meal | Switch | Most commands in 2 min | Clenches found after it | Most delay |\n" + "|---" * 5 + "|")
    stored = read_recording(data_folder() / "switch-hard/simulated-meal.edf")
    for name, bundle in (("Built-in", builtin), ("Trained", tests[1][0])):
        times_s = command_times(bundle, stored)
        n_found = np.isfinite(hit_times(times_s, stored)).sum()
        print(f"| simulated-meal.edf | {name} | {len(times_s) - n_found} | {n_found} of 8 | |")
    for bites_per_s, bite_s in ((1.0, 0.35), (1.0, 0.55), (1.5, 0.4), (2.0, 0.3)):
        for name in ("Built-in", "Trained"):
            cells = np.array(
                [
                    _meal_cells(
                        builtin if name == "Built-in" else own, run, _clench_uv(*tests[n - 1]), bites_per_s, bite_s
                    )
                    for n, (own, run) in enumerate(tests)
                ]
            )
            print(
                f"| {bites_per_s:g} a second, {bite_s} s each | {name} | {cells[:, 0].max():.0f} | "
                f"{cells[:, 1].sum():.0f} of {8 * len(tests)} | {cells[:, 2].max():.2f} s |",
                flush=True,
            )


def uncalibrated(builtin: Bundle) -> None:
    paths = [*sorted(data_folder().glob("switch/*.edf")), data_folder() / "switch-hard/weak-clenches.edf"]
    print("| Run | As recorded | At 125 Hz | 1% lost | 10% lost | Second electrode off |\n" + "|---" * 6 + "|")
    for path, run in zip(paths, map(read_recording, paths), strict=True):
        cells = []
        for form in (run, at_125_hz(run), with_loss(run, 0.01), with_loss(run, 0.1), with_off(run, [1])):
            times_s = command_times(builtin, form)
            n_found = np.isfinite(hit_times(times_s, form)).sum()
            cells.append(f"{n_found}, {len(times_s) - n_found}")
        print(f"| {path.stem} | {' | '.join(cells)} |", flush=True)
    daisy = [read_recording(path) for path in sorted(data_folder().glob("daisy/*/*.fif"))]
    minutes = sum(run.duration_s for run in daisy) / 60
    for share in (0, 0.01):
        n_commands = sum(len(command_times(builtin, with_loss(run, share))) for run in daisy)
        print(f"Daisy, {share:.0%} lost: {n_commands} commands in {minutes:.0f} min", flush=True)


def main() -> None:
    builtin = load_bundle("builtin:switch")
    uncalibrated(builtin)
    meals(builtin, switch_splits())


if __name__ == "__main__":
    main()
