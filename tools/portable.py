"""What the two portability checks share: a bundle of every decoder, and a place to install the device package."""

import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.storage.models import BUILTIN_MODELS
from velle_host.decoders import DECODERS
from velle_host.recordings.recording import Recording
from velle_host.simulation.wearer import ELECTRODES, FOREHEAD, OCCIPUT, simulate_run
from velle_host.training.options import TrainOptions
from velle_host.training.trainer import run_training
from velle_shared import load_bundle, save_bundle
from velle_shared.bundle.archive import BUILTIN_PREFIX

PROJECT = Path(__file__).resolve().parent.parent
BUILTINS = [BUILTIN_PREFIX + name for name in BUILTIN_MODELS]
_CUES_EACH_RUN = 6
_RATES = ("13Hz", "17Hz", "21Hz")
# The cues, their seconds and the electrodes, of each model that does not read imagined movement.
_CUED = {
    "switch": (("clench",), 4.0, ELECTRODES),
    "ssvep": (_RATES, 5.0, OCCIPUT),
    "builtin:switch": (("clench",), 1.0, ELECTRODES),
    "builtin:blink": (("long-blink",), 1.0, FOREHEAD),
    "builtin:flicker": (_RATES, 5.0, OCCIPUT),
}
# Less training leaves the model's operators as they are, and saves this one many minutes.
_SETTINGS = {"tfr-cnn-deep": {"updates": 10, "delays": 8}}


def parse_arguments(about: str | None, default_decoders: list[str]) -> Namespace:
    parser = ArgumentParser(description=about)
    parser.add_argument("folder", type=Path, help="for downloads and bundles, which a later run uses again")
    parser.add_argument(
        "--decoders", nargs="+", choices=[*DECODERS, *BUILTINS], default=default_decoders, metavar="NAME"
    )
    args = parser.parse_args()
    args.folder = args.folder.resolve()
    args.folder.mkdir(parents=True, exist_ok=True)
    return args


def _cued_run(decoder: str, n_each: int, seed: int) -> Recording:
    cues, trial_s, electrodes = _CUED.get(decoder, (("left", "right"), 4.0, ELECTRODES))
    return simulate_run(n_each, seed, cues, trial_s, electrodes=electrodes)


def unseen_run(decoder: str) -> Recording:
    """A run in which this decoder's small bundle, or this built-in model, should give commands."""
    return _cued_run(decoder, 4, 3)


def small_bundle(decoder: str, folder: Path) -> Path:
    """Trains on two short runs of the simulated wearer, unless the folder has the bundle already."""
    path = folder / f"{decoder.replace(':', '-')}.velle"
    if decoder in BUILTINS:
        save_bundle(load_bundle(decoder), path)
    elif not path.exists():
        print(f"Training {decoder}", file=sys.stderr)
        runs = [_cued_run(decoder, _CUES_EACH_RUN, seed) for seed in (1, 2)]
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
