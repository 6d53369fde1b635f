"""What the two portability checks share: a bundle of every decoder, and a place to install the device package."""

import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_host.decoders import DECODERS
from velle_host.recordings.recording import Recording
from velle_host.simulation.wearer import FOREHEAD, simulate_run
from velle_host.training.options import TrainOptions
from velle_host.training.trainer import run_training
from velle_shared import load_bundle, save_bundle

PROJECT = Path(__file__).resolve().parent.parent
BLINK = "builtin:blink"
"""Checked beside the decoders, since no decoder's small bundle has its features."""
_CUES_EACH_RUN = 6
# The switch decodes muscle. The rest are given imagined movement.
_CUES = {"switch": ("clench",)}
# Less training leaves the model's operators as they are, and saves this one many minutes.
_SETTINGS = {"tfr-cnn-deep": {"updates": 10, "delays": 8}}


def parse_arguments(about: str | None, default_decoders: list[str]) -> Namespace:
    parser = ArgumentParser(description=about)
    parser.add_argument("folder", type=Path, help="for downloads and bundles, which a later run uses again")
    parser.add_argument("--decoders", nargs="+", choices=[*DECODERS, BLINK], default=default_decoders, metavar="NAME")
    args = parser.parse_args()
    args.folder = args.folder.resolve()
    args.folder.mkdir(parents=True, exist_ok=True)
    return args


def cues_of(decoder: str) -> tuple[str, ...]:
    return _CUES.get(decoder, ("left", "right"))


def unseen_run(decoder: str) -> Recording:
    if decoder == BLINK:
        return simulate_run(4, 3, ["long-blink"], trial_s=1.0, electrodes=FOREHEAD)
    return simulate_run(4, 3, cues_of(decoder))


def small_bundle(decoder: str, folder: Path) -> Path:
    """Trains on two short runs of the simulated wearer, unless the folder has the bundle already."""
    path = folder / f"{decoder.replace(':', '-')}.velle"
    if decoder == BLINK:
        save_bundle(load_bundle(BLINK), path)
    elif not path.exists():
        print(f"Training {decoder}", file=sys.stderr)
        runs = [simulate_run(_CUES_EACH_RUN, seed, cues_of(decoder)) for seed in (1, 2)]
        save_bundle(run_training(runs, TrainOptions(decoder=decoder, settings=_SETTINGS.get(decoder, {}))).bundle, path)
    return path


def uv(*args: object) -> None:
    call(sys.executable, "-m", "uv", "--quiet", *args)


def call(*command: object, **environment: str) -> str:
    """The standard output of a command that must succeed."""
    words = [str(word) for word in command]
    result = subprocess.run(words, capture_output=True, text=True, env=os.environ | environment)
    if result.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{result.stderr}")
    return result.stdout
