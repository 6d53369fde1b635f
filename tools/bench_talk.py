"""Protocols Q, N and U: a simulated wearer, spliced from one person's real trials, talks by turns. Needs `VELLE_DATA`.

No model has seen the runs that its wearer is made of, nor has its start seen that person.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from msgspec import Struct
from tqdm import tqdm

from tools.bench_gate import trained_path
from tools.build_start import fair_options, without
from tools.protocols import P_CHANNELS, P_OPTIONS, P_PEOPLE, Split, physionet_runs, protocol_p
from tools.results_cache import cached
from velle_device import Communicator
from velle_host.readers import read_recording
from velle_host.simulation.talking import TurnTaker
from velle_host.training.trainer import run_training
from velle_shared import Bundle, load_bundle
from velle_shared.core.stage import Array

RATE_HZ = 160
N_QUESTIONS, N_PHRASES, NIGHT_S = 12, 6, 1800.0
_WARM_UP_S, _QUESTION_S, _PHRASE_S = 60.0, 240.0, 480.0
# A trial is cut from this long before its cue until its rebound is over. Rest is calm once that has passed.
LEAD_S, _TRIAL_S, _CALM_AFTER_S = 0.6, 7.2, 2.6
_SEAM = RATE_HZ // 10

Pieces = dict[str, list[Array]]


class Result(Struct):
    """A try is the seconds to a right result, or else "wrong" or "none"."""

    questions: list[float | str]
    phrases: list[float | str]
    mornings: list[float | str]
    """Tries at a phrase on a device that has been through the night."""
    unheeded: list[bool]
    """For each question that the wearer paid no heed to, whether it got a yes or a no."""
    night_s: float = 0.0
    night_phrases: int = 0
    night_prompts: int = 0
    night_turns: int = 0


class SplicedWearer:
    """Plays whole runs at first. Once told to imagine, it plays rest, with a real trial wherever one is planned."""

    fade = np.sqrt(np.linspace(0, 1, _SEAM))

    def __init__(self, pieces: Pieces, rate_hz: int, lead_s: float, rng: np.random.Generator) -> None:
        """`pieces` has each command's trials, cut from `lead_s` before their cue, and "rest" and "run"."""
        self._pieces, self.rate_hz, self._lead_s, self._rng = pieces, rate_hz, lead_s, rng
        self.restart()

    def restart(self) -> None:
        self._coming_uv, self._n_read, self._heeding = self._draw("run"), 0, False

    def rest(self) -> None:
        self._heeding = True
        self._join(self._draw("rest"), 0)

    def plan(self, side: str, go_s: float, stop_s: float) -> None:
        self._join(self._draw(side), round((go_s - self._lead_s) * self.rate_hz) - self._n_read)

    def read(self, n_samples: int) -> Array:
        self._fill(n_samples + _SEAM)
        block_uv, self._coming_uv = np.split(self._coming_uv, [n_samples], axis=1)
        self._n_read += n_samples
        return block_uv

    def _draw(self, kind: str) -> Array:
        return self._pieces[kind][self._rng.integers(len(self._pieces[kind]))]

    def _fill(self, n_samples: int) -> None:
        while self._coming_uv.shape[1] < n_samples:
            self._join(self._draw("rest" if self._heeding else "run"), self._coming_uv.shape[1] - _SEAM)

    def _join(self, piece_uv: Array, place: int) -> None:
        """Cross-fades at equal power, and drops whatever was to come after."""
        self._fill(place + _SEAM)
        seam_uv = self._coming_uv[:, place : place + _SEAM] * self.fade[::-1] + piece_uv[:, :_SEAM] * self.fade
        self._coming_uv = np.hstack([self._coming_uv[:, :place], seam_uv, piece_uv[:, _SEAM:]])


def physionet_pieces(paths: Sequence[Path]) -> Pieces:
    pieces: Pieces = {"run": [], "rest": [], "left": [], "right": []}
    for recording in (read_recording(path).pick(P_CHANNELS) for path in paths):
        # Some runs end in zeros.
        run_uv = recording.samples_uv[:, : np.flatnonzero(np.abs(recording.samples_uv[0]) > 1e-3)[-1]]
        pieces["run"].append(run_uv)
        for event in recording.events:
            name = (P_OPTIONS.events or {}).get(event.label, "rest")
            span_s = (_CALM_AFTER_S, event.duration_s) if name == "rest" else (-LEAD_S, _TRIAL_S)
            first, last = (round((event.onset_s + time_s) * RATE_HZ) for time_s in span_s)
            if last <= run_uv.shape[1]:
                pieces[name].append(run_uv[:, first:last])
    return pieces


def talk(bundle: Bundle, paths: Sequence[Path], share: int, seed: int) -> Result:
    """One part in `share` of a person's tries."""
    rng = np.random.default_rng(seed)
    body, result = (
        SplicedWearer(physionet_pieces(paths), RATE_HZ, LEAD_S, rng),
        Result([], [], [], [], NIGHT_S / share),
    )

    def new_wearer() -> TurnTaker:
        body.restart()
        wearer = TurnTaker(Communicator([bundle], RATE_HZ), body)
        wearer.live(_WARM_UP_S)
        return wearer

    def attempt(wearer: TurnTaker, goal: str, ends_with: str, limit_s: float) -> float | str:
        began_s = wearer.t
        body.rest()
        said = (wearer.live(limit_s, goal, ends_with) or {}).get("text")
        return wearer.t - began_s if said == goal else "wrong" if said else "none"

    for number in range(N_QUESTIONS // share):
        wearer = new_wearer()
        wearer.device.ask()
        result.questions.append(attempt(wearer, ("yes", "no")[number % 2], "answer", _QUESTION_S))
        wearer = new_wearer()
        wearer.device.ask()
        result.unheeded.append(bool((wearer.live(_QUESTION_S, None, "answer") or {}).get("text")))
    for _ in range(N_PHRASES // share):
        wearer = new_wearer()
        result.phrases.append(attempt(wearer, str(rng.choice(wearer.device.phrases)), "speech", _PHRASE_S))
    wearer = new_wearer()
    wearer.messages.clear()
    wearer.live(result.night_s)
    kinds = [message["type"] for message in wearer.messages]
    result.night_phrases, result.night_prompts, result.night_turns = map(kinds.count, ("speech", "prompt", "turn"))
    result.mornings.append(attempt(wearer, str(rng.choice(wearer.device.phrases)), "speech", _PHRASE_S))
    return result


def talk_trained(split: Split, folder: Path | None, seed: int) -> Result:
    if folder and trained_path(folder, split).exists():
        bundle = load_bundle(trained_path(folder, split))
    else:
        bundle = run_training([read_recording(path) for path in split.train], fair_options(split)).bundle
    return talk(bundle, split.test, 3, seed)


def talk_builtin(person: str, seed: int) -> Result:
    return talk(load_bundle(without(person)[1]), physionet_runs(person), 1, seed)


def print_row(name: str, results: Sequence[Result]) -> None:
    cells = []
    for kind in ("questions", "phrases", "mornings"):
        tries = [one for result in results for one in getattr(result, kind)]
        right_s = [one for one in tries if not isinstance(one, str)]
        shares = f"{len(right_s) / len(tries):.0%}, {tries.count('wrong') / len(tries):.0%}"
        cells.append(f"{shares}, {median(right_s or [np.nan]):.0f} s (of {len(tries)})")
    unheeded = [one for result in results for one in result.unheeded]
    cells.append(f"{sum(unheeded)} of {len(unheeded)}")
    nights = sum(result.night_s for result in results) / (8 * 3600)
    counts = np.sum([(result.night_phrases, result.night_prompts, result.night_turns) for result in results], axis=0)
    print(f"| {name} | {' | '.join(cells)} | {', '.join(f'{count / nights:.0f}' for count in counts)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="keeps each result. That of bench_gate also saves the training.")
    folder = parser.parse_args().cache
    jobs = {
        "builtin:hands": {person: partial(talk_builtin, person) for person in P_PEOPLE},
        "Two runs of their own": {split.name: partial(talk_trained, split, folder) for split in protocol_p()},
    }
    print("| Model | Questions: right, wrong, median | Phrases | Phrases after the night | Unheeded questions ", end="")
    print("answered | In 8 idle hours: phrases, spoken prompts, turns |\n|---|---|---|---|---|---|")
    for name, parts in jobs.items():
        numbered = enumerate(tqdm(parts.items(), name, leave=False, disable=None))
        print_row(name, [cached(folder, f"talk {name} {key}", Result, partial(job, k)) for k, (key, job) in numbered])


if __name__ == "__main__":
    main()
