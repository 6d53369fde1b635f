"""The speech demo: learn a jaw clench, then pick a phrase and spell a sentence with it."""

import logging
from collections.abc import Callable
from pathlib import Path

from msgspec import Struct

from velle_device.communication.conversation import Senses
from velle_device.communication.messages import PageView, Prompt, Spoken
from velle_device.communication.paradigms.paradigm import Gesture
from velle_device.communication.talker import Talker
from velle_device.core.model import open_pipeline
from velle_device.voice.settings import SpeechSettings
from velle_host.simulation.talking import is_wanted, next_in_spelling
from velle_host.simulation.wearer import RATE_HZ, SimulatedWearer, simulate_run
from velle_host.training.options import TrainOptions
from velle_host.training.trainer import run_training
from velle_shared.bundle import Bundle
from velle_shared.bundle.contents import REST
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

_SENTENCE = "tea with milk please"
_REACTION_S = 0.25
_CLENCH_S = 0.5
_RELAX_S = 0.75
_BLOCK = 25
_LONGEST_S = 600.0


def run_speech_demo(folder: Path, wav_dir: Path | None) -> None:
    # Prompts are printed, since the demo runs far faster than they could be spoken.
    wav_folder = str(wav_dir.absolute()) if wav_dir else ""
    settings = SpeechSettings(board=True, prompts=False, auto_capitals=False, wav_dir=wav_folder)
    transcript = _Transcript()
    talker = Talker(settings, folder, ["clench"], transcript.hear)
    try:
        print("The wearer here is simulated, and much easier to decode than a real person.\n", flush=True)
        log.info("1/2 Learning a jaw clench from one short recording")
        calibration = simulate_run(8, seed=1, cues=["clench"], trial_s=2.0, rest_s=5.0)
        bundle = run_training([calibration], TrainOptions(decoder="switch"), progress=True).bundle
        log.info("2/2 The board scans, and the wearer clenches on hearing the right [choice]\n")
        _converse(bundle, talker, transcript, [lambda view: "Drink", lambda view: next_in_spelling(view, _SENTENCE)])
    finally:
        talker.close()


class _Transcript:
    """Prints what the wearer hears, selects and says."""

    def __init__(self) -> None:
        self.prompts: list[Prompt] = []
        self.spoken: list[Spoken] = []

    def hear(self, message: Struct) -> None:
        if isinstance(message, Prompt):
            self.prompts.append(message)
        elif isinstance(message, Spoken):
            self.spoken.append(message)
            print(f'{"":7}says "{message.text}"{f" ({message.file})" if message.file else ""}\n', flush=True)

    def select(self, t: float) -> None:
        *passed, chosen = [prompt.text for prompt in self.prompts] or [""]
        print(f"{t:3.0f} s  {''.join(f'{text} > ' for text in passed)}[{chosen}]", flush=True)
        self.prompts.clear()


def _converse(bundle: Bundle, talker: Talker, transcript: _Transcript, aims: list[Callable[[PageView], str]]) -> None:
    """Each aim names the button that the wearer wants next, until something is said."""
    wearer, pipeline = SimulatedWearer(seed=2), open_pipeline(bundle, RATE_HZ)
    t, clench_at_s, n_clenches = 0.0, -_CLENCH_S, 0
    while len(transcript.spoken) < len(aims):
        if t > _LONGEST_S:
            raise VelleError("The simulated wearer could not work the board. Please report this.")
        wearer.intent = "clench" if 0 <= t - clench_at_s < _CLENCH_S else REST
        for step in pipeline.push(wearer.read(_BLOCK)):
            t = step.t
            talker.conversation.tick(t, Senses(step.ready))
            if step.command:
                transcript.select(t)
                talker.conversation.hear([Gesture(t, step.command.label, faint=step.faint)])
                n_clenches += 1
            just_heard = transcript.prompts and transcript.prompts[-1].t == t
            if just_heard and (view := talker.view()) and is_wanted(view, aims[len(transcript.spoken)](view)):
                clench_at_s = max(t + _REACTION_S, clench_at_s + _CLENCH_S + _RELAX_S)
    print(f"Simulated wearer: {len(aims)} sentences in {t:.0f} s, with {n_clenches} clenches.")
