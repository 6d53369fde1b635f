"""The mouthing demo: learn a word for each letter, then spell a sentence with them."""

import logging
from string import ascii_lowercase

import numpy as np

from velle_device import Communicator
from velle_device.communication.spelling.keying import LEAVE, SPACE, SPEAK, UNDO
from velle_host.simulation.mouthing import Mouther
from velle_host.simulation.talking import SimulatedBody
from velle_host.simulation.wearer import MOUTH, RATE_HZ, simulate_run
from velle_host.training.options import TrainOptions
from velle_host.training.trainer import run_training
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

_SENTENCE = "please open the window"
_LONGEST_S = 300.0


class _Mouth(SimulatedBody):
    """It mouths the word that is planned."""

    def plan(self, side: str, go_s: float, stop_s: float) -> None:
        super().plan(MOUTH + side, go_s, stop_s)


def run_mouthing_demo() -> None:
    print("The wearer here is simulated, and much easier to decode than a real person.\n", flush=True)
    log.info("1/2 Learning 30 mouthed words, from two short sittings")
    cues = [MOUTH + word for word in (*ascii_lowercase, SPACE, UNDO, SPEAK, LEAVE)]
    calibration, options = (
        [simulate_run(2, seed, cues, 2.5, 2.5) for seed in (1, 2)],
        TrainOptions(decoder="tfr-cnn", settings={"updates": 250}),
    )
    bundle = run_training(calibration, options, progress=True).bundle
    log.info("2/2 The wearer mouths a [word] for each letter, and [space] takes the device's guess\n")
    wearer = Mouther(Communicator([bundle], RATE_HZ), _Mouth(2), np.random.default_rng(0))
    wearer.live(10)
    began_s, n_printed = wearer.t, len(wearer.messages)
    while wearer.t < _LONGEST_S:
        n_keys = len(wearer.keys)
        spoken = wearer.live(0.2, _SENTENCE, "speech")
        heard = [message["text"] for message in wearer.messages[n_printed:] if message["type"] == "prompt"]
        if len(wearer.keys) > n_keys:
            print(f"{wearer.t - began_s:3.0f} s  {' '.join(heard):34} [{wearer.keys[-1]}]", flush=True)
            n_printed = len(wearer.messages)
        if spoken:
            print(f'{"":7}says "{spoken["text"]}"\n')
            print(f"Simulated wearer: {len(_SENTENCE)} letters in {wearer.t - began_s:.0f} s, with {n_keys} words.")
            return
    raise VelleError("The simulated wearer could not spell. Please report this.")
