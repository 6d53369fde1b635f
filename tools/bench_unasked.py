"""Protocols I and X: what `builtin:switch` says when nobody is choosing, and whether a wearer in spasm gets through.

    python -m tools.bench_unasked

The spasms are simulated, from real clenches. `VELLE_DATA` names the folder of recordings.
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np
from scipy.signal import detrend
from scipy.signal.windows import tukey

from tools.bench_switch import command_times, hit_times
from tools.protocols import data_folder
from velle_device import Communicator
from velle_host.readers import read_recording
from velle_host.recordings.recording import Recording
from velle_host.simulation.talking import reaction_s
from velle_shared import Bundle, load_bundle
from velle_shared.core.stage import STEP_S, Array

HELP = "Help! I need someone now."
_LIMIT_S, _MISSED = 120.0, 0.1
# From this long before a clench's command, for this long.
_CLENCH_S = (0.45, 0.7)
# Short clenches any closer than this are taken for chewing.
RELAXING_S = 1.5


def count(switch: Bundle, paths: Sequence[Path], n_forms: int) -> Counter[str]:
    """Each form starts a little later, and so gets other tosses of the coin."""
    counts: Counter[str] = Counter()
    for recording in map(read_recording, paths):
        for skipped in range(n_forms):
            messages = Communicator([switch], recording.rate_hz).push(recording.samples_uv[:, skipped:])
            counts.update("urgent" if message.get("urgent") else message["type"] for message in messages)
            counts["seconds"] += round(recording.duration_s)
    return counts


def clenches(switch: Bundle, run: Recording) -> list[Array]:
    before, length = (round(seconds * run.rate_hz) for seconds in _CLENCH_S)
    firsts = np.rint(hit_times(command_times(switch, run), run) * run.rate_hz).astype(int) - before
    return [detrend(run.samples_uv[:, first : first + length]) * tukey(length, 0.2) for first in firsts]


def call_for_help(
    switch: Bundle, run: Recording, clenches_uv: Sequence[Array], from_s: float, seed: int
) -> float | None:
    """The seconds that it takes a wearer by ear who misses one press in ten, or None if another thing is said."""
    rng, device, samples_uv = np.random.default_rng(seed), Communicator([switch], run.rate_hz), run.samples_uv.copy()
    at = round(from_s * run.rate_hz)
    device.push(samples_uv[:, :at])
    last, before, pressed_s, heard_s, is_meant = "", "", -np.inf, from_s - 3, False
    for t in np.arange(from_s, from_s + _LIMIT_S, STEP_S).tolist():
        messages, at = device.push(samples_uv[:, at : (end := round((t + STEP_S) * run.rate_hz))]), end
        for message in messages:
            if message["type"] == "speech":
                return t - from_s if message["text"] == HELP else None
            if message["type"] == "turn":
                is_meant = (HELP,) in map(tuple, message["options"].values())
        # After a long silence the board must be resting.
        prompts = [message["text"] for message in messages if message["type"] == "prompt"]
        for prompt in prompts or ["Resting"] * (t > heard_s + 8):
            # On the spelling page, Leave is in the row that starts with Undo.
            leaves = (prompt == "Back" and before != "Stop") or prompt == "Leave" or (prompt == "Undo" != last)
            wanted, heard_s, before = leaves or prompt in ("Resting", "Urgent", "Help"), t, prompt
            if (wanted or (prompt == "Confirm" and is_meant)) and rng.random() >= _MISSED:
                last, pressed_s = prompt, max(t + STEP_S + reaction_s(rng), pressed_s + RELAXING_S)
                clench_uv, first = clenches_uv[int(rng.integers(len(clenches_uv)))], round(pressed_s * run.rate_hz)
                samples_uv[:, first : first + clench_uv.shape[1]] += clench_uv
    return np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--forms", type=int, default=5, metavar="N", help="how often each file is played (default: 5)")
    parser.add_argument("--calls", type=int, default=100, metavar="N", help="tries at a call (default: 100)")
    args, switch, data = parser.parse_args(), load_bundle("builtin:switch"), data_folder()
    print("| Nobody is choosing | Hours | Commands a minute | Phrases | Urgent ones |\n|---|---|---|---|---|")
    groups = {"I": "idle/*/*.edf", "X": "spasms/*.edf", "PhysioNet, 21 electrodes": "physionet/*/*.edf"}
    for name, pattern in groups.items():
        counts = count(switch, sorted(data.glob(pattern)), args.forms if len(name) == 1 else 1)
        hours, n_phrases = counts["seconds"] / 3600, counts["speech"] + counts["urgent"]
        print(
            f"| {name} | {hours:.1f} | {counts['command'] / hours / 60:.2f} | {n_phrases} | {counts['urgent']} |",
            flush=True,
        )
    clenches_uv, run = (
        clenches(switch, read_recording(data / "switch/run2.edf")),
        read_recording(data / "spasms/random-12s.edf"),
    )
    starts_s = np.linspace(30, run.duration_s - _LIMIT_S - 5, args.calls).round()
    results = [call_for_help(switch, run, clenches_uv, from_s, seed) for seed, from_s in enumerate(starts_s.tolist())]
    times_s = [seconds for seconds in results if seconds is not None and seconds < np.inf]
    print(
        f"\nAmid a spasm every 12 s, {len(times_s)} of {args.calls} calls got through in two minutes, "
        f"in a median of {median(times_s):.0f} s. In {results.count(None)} something else was said first."
    )


if __name__ == "__main__":
    main()
