"""Protocol M: a simulated wearer spells sentences by splicing in real mouthed words, through the device's selector.

    python -m tools.bench_mouthing --train sitting1.edf sitting3.edf --test sitting4.edf --sentences dev.txt --json

The recordings have a word for each letter and for `space`, `undo` and `speak`, and `rest`. Each sentence starts on a
new, resting device that has had a minute of rest. Its time runs until its speech, prompts and all. Only the
letters, apostrophes and spaces of sentences that were said right count.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from tools.bench_talk import Pieces, SplicedWearer
from velle_device import Communicator
from velle_device.communication.spelling.keying import SPACE, SPEAK, UNDO
from velle_host import read_recording, train
from velle_host.recordings.fingerprint import find_seen
from velle_host.recordings.recording import Recording
from velle_host.simulation.mouthing import Mouther, in_keys
from velle_shared import Bundle, VelleError, load_bundle
from velle_shared.core.files import decode_text

_WARM_UP_S, _LEAST_LIMIT_S, _LIMIT_A_LETTER_S = 60.0, 60.0, 15.0
_EDGE_S, _IDLE_S = 0.1, 1800.0


class SplicedMouth(SplicedWearer):
    """A fade with corners clicks, and beside a resting jaw's faint muscle signal a click is loud."""

    fade = np.sin(np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, len(SplicedWearer.fade))) ** 2)


def word_pieces(recordings: Sequence[Recording]) -> Pieces:
    """Each trial, less the line between its ends, so that no join makes a step."""
    pieces: Pieces = defaultdict(list)
    for recording in recordings:
        for event in recording.events:
            trial_uv = recording.crop(event.onset_s, event.onset_s + event.duration_s).samples_uv
            if trial_uv.shape[1] > 4 * (n_edge := round(_EDGE_S * recording.rate_hz)) and np.isfinite(trial_uv).all():
                ends_uv = trial_uv[:, :n_edge].mean(axis=1), trial_uv[:, -n_edge:].mean(axis=1)
                pieces[event.label].append(trial_uv - np.linspace(*ends_uv, trial_uv.shape[1]).T)
    return {**pieces, "run": pieces["rest"]}


def new_wearer(bundle: Bundle, pieces: Pieces, rate_hz: int, seed: int) -> Mouther:
    rng = np.random.default_rng(seed)
    wearer = Mouther(Communicator([bundle], rate_hz), SplicedMouth(pieces, rate_hz, 0.0, rng), rng)
    wearer.live(_WARM_UP_S)
    return wearer


def measure(bundle: Bundle, tests: Sequence[Recording], lines: Sequence[str]) -> dict[str, float]:
    """A sentence is left out if the test recordings lack one of its letters."""
    pieces, rate_hz = word_pieces([test.pick(bundle.electrodes) for test in tests]), round(tests[0].rate_hz)
    if missing := [word for word in (SPACE, UNDO, SPEAK, "rest") if not pieces.get(word)]:
        raise VelleError(f"The test recordings have no trial of {', '.join(missing)}.")
    every = list(filter(None, map(in_keys, lines)))
    if not (texts := [text for text in every if set(text) <= {*pieces, " ", "'"}]):
        raise VelleError("No sentence can be spelled with the words of the test recordings.")
    seconds, n_letters, n_keys, said = 0.0, 0, 0, []
    for seed, text in enumerate(tqdm(texts, leave=False, disable=None)):
        wearer = new_wearer(bundle, pieces, rate_hz, seed)
        spoken = wearer.live(_LEAST_LIMIT_S + _LIMIT_A_LETTER_S * len(text), text, "speech")
        said.append(spoken and in_keys(spoken["text"]) == text)
        seconds, n_keys = seconds + wearer.t - _WARM_UP_S, n_keys + len(wearer.keys)
        n_letters += len(text) * bool(said[-1])
    return {
        "letters_per_min": round(60 * n_letters / seconds, 1),
        "said_right": round(said.count(True) / len(said), 3),
        "said_wrong": round(said.count(False) / len(said), 3),
        "words_per_letter": round(n_keys / sum(map(len, texts)), 2),
        "sentences": len(texts),
        "left_out": len(every) - len(texts),
    }


def idle(bundle: Bundle, tests: Sequence[Recording]) -> dict[str, int]:
    """Half an hour each of the wearer's rest, and of whole recordings with their words, with no heed to the turns."""
    picked, counts = [test.pick(bundle.electrodes) for test in tests], dict[str, int]()
    resting = word_pieces(picked)
    for name, pieces in (("resting", resting), ("mouthing", resting | {"run": [test.samples_uv for test in picked]})):
        wearer = new_wearer(bundle, pieces, round(tests[0].rate_hz), 0)
        wearer.live(_IDLE_S - _WARM_UP_S)
        kinds = [message["type"] for message in wearer.messages]
        counts |= {f"{name}_phrases": kinds.count("speech"), f"{name}_prompts": kinds.count("prompt")}
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    model = parser.add_mutually_exclusive_group(required=True)
    model.add_argument("--train", type=Path, nargs="+", metavar="REC")
    model.add_argument("--model", metavar="M.velle", help="one that was trained already")
    parser.add_argument("--test", type=Path, nargs="+", required=True, metavar="REC")
    parser.add_argument("--sentences", type=Path, required=True, metavar="FILE", help="one a line")
    parser.add_argument("--most", type=int, metavar="N", help="spell only the first so many")
    parser.add_argument("--idle", action="store_true", help="also count what is said with nobody choosing")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    try:
        lines = decode_text(args.sentences.read_bytes()).splitlines()[: args.most]
        tests = [read_recording(path) for path in args.test]
        bundle = load_bundle(args.model) if args.model else train(args.train, decoder="tfr-cnn", rest="rest")
        if any(find_seen(test, bundle.trained_on) is not None for test in tests):
            raise VelleError("The model was trained on a test recording. Give --test another sitting.")
        figures = measure(bundle, tests, lines) | (idle(bundle, tests) if args.idle else {})
    except (VelleError, OSError) as error:
        parser.error(str(error))
    print(json.dumps(figures) if args.json else "\n".join(f"{name}: {value}" for name, value in figures.items()))


if __name__ == "__main__":
    main()
