"""Protocol S by turns: a wearer, spliced from a held-out run, mouths a phrase until it is said. Needs `VELLE_DATA`.

These recordings have no rest, so the wearer mouths the phrase over and over, in time with each turn.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
from collections import Counter
from statistics import fmean

import numpy as np

from tools.bench_talk import Pieces, SplicedWearer
from tools.protocols import data_folder
from velle_device import Communicator
from velle_host import read_recording, train
from velle_host.recordings.recording import Recording
from velle_host.simulation.talking import TurnTaker
from velle_shared import Bundle

_TRIES_A_PHRASE, _LIMIT_S = 25, 60.0


class _Mouther(TurnTaker):
    def stir(self) -> None:
        """The wearer is mouthing already."""


def _pieces(run: Recording, label: str) -> Pieces:
    cut = [run.crop(event.onset_s, event.onset_s + event.duration_s) for event in run.events if event.label == label]
    trials = [trial.samples_uv - trial.samples_uv.mean(axis=1, keepdims=True) for trial in cut]
    return dict.fromkeys((label, "rest", "run"), trials)


def attempt(bundle: Bundle, run: Recording, label: str, rng: np.random.Generator) -> tuple[str, str, int]:
    """How the first guess ended, how asking again did, and the tries that it took."""
    body = SplicedWearer(_pieces(run, label), round(run.rate_hz), 0.0, rng)
    wearer, goal = _Mouther(Communicator([bundle], round(run.rate_hz)), body), label.replace("_", " ")
    said = wearer.live(_LIMIT_S, goal, "speech")
    guesses = [message["label"] for message in wearer.messages if message["type"] == "command"]
    first = "none" if not guesses else "right" if guesses[0] == label else "wrong"
    last = "none" if not said else "right" if said["text"] == goal else "wrong"
    return first, last, 1 + sum(message["type"] == "turn" for message in wearer.messages)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    runs = [read_recording(path) for path in sorted((data_folder() / "subvocal").glob("*.edf"))]
    rng, results = np.random.default_rng(0), []
    for tested in runs:
        bundle = train([run for run in runs if run is not tested], decoder="tfr-cnn")
        picked = tested.pick(bundle.electrodes)
        results += [attempt(bundle, picked, label, rng) for label in bundle.task.commands * _TRIES_A_PHRASE]
    for name, ends in (("The first guess", [one[0] for one in results]), ("Asked again", [one[1] for one in results])):
        print(f"{name}: " + ", ".join(f"{count / len(ends):.1%} {end}" for end, count in sorted(Counter(ends).items())))
    print(f"Tries for a phrase that was said: {fmean(tries for _, end, tries in results if end != 'none'):.1f}")


if __name__ == "__main__":
    main()
