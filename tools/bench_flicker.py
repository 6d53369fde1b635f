"""What a wearer gets by flicker, through the device's own code. Needs `VELLE_DATA`.

    python -m tools.bench_flicker [--people p01 p02] [--only trials talk]

Each wearer is spliced from one person's real trials. `builtin:flicker` has seen all eight, so each person here gets a
model that is built the same way from the other seven. The recordings were made with LEDs, and no screen is involved.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from tools.bench_talk import Pieces, SplicedWearer
from tools.build_flicker import COMMANDS, build, fit_weights, people, runs_of
from tools.protocols import data_folder
from velle_device import Communicator
from velle_host import evaluate, read_recording, train
from velle_host.decoders import ssvep
from velle_host.simulation.talking import Looker, is_spelled
from velle_host.simulation.wearer import OCCIPUT
from velle_shared import Bundle

RATE_HZ = 256
N_TRIES, IDLE_S = 6, 1800.0
CHOICES = ("tea", "coffee", "water", "juice")
FEWER = (OCCIPUT[:3], OCCIPUT[:1])
_WARM_UP_S, _QUESTION_S, _PHRASE_S, _SENTENCE_S = 60.0, 240.0, 480.0, 1200.0
_LEAD_S, _TRIAL_S, _CALM_AFTER_S = 0.1, 5.0, 1.0


class Try(NamedTuple):
    """What the wearer meant, what was said, and how long that took."""

    goal: str
    said: str | None
    seconds: float


def pieces_of(person: str) -> Pieces:
    pieces: Pieces = defaultdict(list)
    for recording in (read_recording(path).pick(OCCIPUT) for path in runs_of(person)):
        pieces["run"].append(recording.samples_uv)
        for event in recording.events:
            span_s = (-_LEAD_S, _TRIAL_S) if event.label in COMMANDS else (_CALM_AFTER_S, event.duration_s)
            first, last = (round((event.onset_s + time_s) * RATE_HZ) for time_s in span_s)
            pieces[event.label].append(recording.samples_uv[:, first:last])
    return pieces


def sentence_for(seed: int) -> str:
    lines = (data_folder() / "sentences" / "dev.txt").read_text().lower().splitlines()
    plain = (line.rstrip(".?!") for line in lines)
    return [line for line in plain if 15 <= len(line) <= 25 and line.replace(" ", "").isalpha()][seed]


def talk(bundle: Bundle, person: str, seed: int, tries: dict[str, list[Try]], idle: list[str]) -> None:
    """Adds this person's tries, and the type of each message from their idle time."""
    rng = np.random.default_rng(seed)
    body = SplicedWearer(pieces_of(person), RATE_HZ, _LEAD_S, rng)

    def new_wearer() -> Looker:
        body.restart()
        wearer = Looker(Communicator([bundle], RATE_HZ), body)
        # Offers come at fixed times, so a try must start at any.
        wearer.live(_WARM_UP_S + rng.uniform(0, 20))
        return wearer

    def attempt(kind: str, goal: str, limit_s: float, choices: Sequence[str] | None = None) -> None:
        wearer = new_wearer()
        if choices is not None:
            wearer.device.ask(choices)
        if goal:
            body.rest()
        began_s = wearer.t
        last = wearer.live(limit_s, goal, "speech" if choices is None else "answer") or {}
        tries[kind].append(Try(goal, last.get("text"), wearer.t - began_s))

    for number in range(N_TRIES):
        attempt("Yes or no", ("yes", "no")[number % 2], _QUESTION_S, ())
        attempt("One of four choices", CHOICES[number % len(CHOICES)], _QUESTION_S, CHOICES)
        attempt("A phrase, from rest", str(rng.choice(Communicator([bundle], RATE_HZ).phrases)), _PHRASE_S)
        attempt("unheeded", "", _QUESTION_S, ())
    attempt("sentences", sentence_for(seed), _SENTENCE_S)
    wearer = new_wearer()
    wearer.messages.clear()
    wearer.live(IDLE_S)
    idle += [message["type"] for message in wearer.messages]


def print_talk(bundles: dict[str, Bundle]) -> None:
    tries: dict[str, list[Try]] = defaultdict(list)
    idle: list[str] = []
    for person, bundle in bundles.items():
        talk(bundle, person, people().index(person), tries, idle)
    unheeded, sentences = tries.pop("unheeded"), tries.pop("sentences")
    print("| | Tries | Right | Wrong | Median |\n|---|---|---|---|---|")
    for kind, some in tries.items():
        right_s = [one.seconds for one in some if one.said == one.goal]
        n_wrong = sum(one.said not in (one.goal, None) for one in some)
        print(f"| {kind} | {len(some)} | {len(right_s)} | {n_wrong} | {median(right_s or [np.nan]):.0f} s |")
    right = [one for one in sentences if one.said and is_spelled(one.said, one.goal)]
    pace = 60 * sum(len(one.goal) for one in right) / sum(one.seconds for one in sentences)
    n_wrong = sum(one.said is not None for one in sentences) - len(right)
    print(f"Sentences: {len(right)} right and {n_wrong} wrong of {len(sentences)}; {pace:.1f} letters a minute.")
    print(f"Unheeded questions answered: {sum(one.said is not None for one in unheeded)} of {len(unheeded)}.")
    counts = ", ".join(f"{idle.count(kind)} {kind}" for kind in ("speech", "prompt", "turn"))
    print(f"In {len(bundles) * IDLE_S / 3600:g} idle hours: {counts}.", flush=True)


def print_trials(bundles: dict[str, Bundle]) -> None:
    """Each person's second run is scored. `ssvep` is trained on their first, with weights from the other people."""
    rows = defaultdict(list)
    for person, bundle in bundles.items():
        first, second = map(read_recording, runs_of(person))
        for electrodes in (OCCIPUT, *FEWER):
            rows[f"Built in, on {len(electrodes)}"].append(evaluate(bundle, [second.pick(electrodes)]).accuracy)
        with patch.object(ssvep, "WEIGHTS", fit_weights([one for one in people() if one != person], True)):
            rows["Trained, on 8"].append(evaluate(train([first], decoder="ssvep"), [second]).accuracy)
    print("| Model | Single trials right | Worst person |\n|---|---|---|")
    for name, shares in rows.items():
        print(f"| {name} | {np.mean(shares):.1%} | {min(shares):.0%} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", nargs="+", help="default: all")
    parser.add_argument("--only", nargs="+", choices=("talk", "trials"), default=("talk", "trials"))
    args = parser.parse_args()
    bundles = {person: build([one for one in people() if one != person]) for person in args.people or people()}
    for part in args.only:
        (print_talk if part == "talk" else print_trials)(bundles)


if __name__ == "__main__":
    main()
