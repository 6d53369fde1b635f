"""The flicker demo: with no calibration, a wearer answers, picks a phrase and spells. It only prints."""

from velle_device import Communicator
from velle_host.simulation.talking import Looker, Message, SimulatedBody
from velle_host.simulation.wearer import OCCIPUT, RATE_HZ
from velle_shared import load_bundle
from velle_shared.core.errors import VelleError

_LONGEST_S = 600.0


def run_flicker_demo() -> None:
    print("The wearer here is simulated, and much easier to decode than a real person.")
    print("Nothing flashes. To see the wearer's screen, add --console.", flush=True)
    wearer = Looker(Communicator([load_bundle("builtin:flicker")], RATE_HZ), SimulatedBody(0, OCCIPUT))
    wearer.live(10)
    print("\nA carer asks a question.")
    wearer.device.ask()
    _show(wearer, "yes", "answer")
    print("\nThe wearer takes up the lone light, and picks a phrase.")
    _show(wearer, next(phrase for phrase in wearer.device.phrases if "drink" in phrase), "speech")
    print("\nThen they spell.")
    _show(wearer, "hi", "speech", each_turn=False)


def _show(wearer: Looker, goal: str, until: str, each_turn: bool = True) -> None:
    began_s = wearer.t
    wearer.messages.clear()
    if not (last := wearer.live(_LONGEST_S, goal, until)):
        raise VelleError("The simulated wearer could not talk. Please report this.")
    turns = [message for message in wearer.messages if message["type"] == "turn"]
    for turn in turns if each_turn else ():
        print(f"{turn['t'] - began_s:4.0f} s  {_targets(turn)}")
    print(f'{wearer.t - began_s:4.0f} s  says "{last["text"]}", after {len(turns)} looks', flush=True)


def _targets(turn: Message) -> str:
    shown = {
        rate: texts[0] if len(texts) == 1 else f"{len(texts)} choices"
        for rate, texts in turn["options"].items()
        if texts
    }
    return " | ".join(f"{rate}: {words}" for rate, words in shown.items())
