"""The console on a simulated wearer, who follows the cues, answers questions, and says a phrase when woken."""

import logging
import random
from collections.abc import Sequence
from pathlib import Path

import msgspec

from velle_device.communication.messages import Turn
from velle_device.console.hub import ConsoleSettings
from velle_device.console.server import serve_console
from velle_device.control.cues import key_of
from velle_device.control.protocol import Tick
from velle_device.sources.cyton_wire import CYTON
from velle_device.storage.models import ModelStore
from velle_host.simulation.emulator.board import Emulator
from velle_host.simulation.wearer import ELECTRODES, MOUTH, OCCIPUT, SimulatedWearer, is_look, simulate_run
from velle_shared.bundle import save_bundle
from velle_shared.bundle.contents import REST
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

_ACTS = ("left", "right", "clench", "long-blink", "eyebrow", REST)
_CLENCH_S = 0.5
_WISH = "drink"
_QUIET_S = 30.0


class Follower:
    """Sets a simulated wearer's intent from the page's cues and the device's turns.

    They answer a question at random, and after each Wake they ask for a drink. Only by flicker do they
    wake the device themselves.
    """

    def __init__(self, wearer: SimulatedWearer) -> None:
        self._wearer = wearer
        self._cued = REST
        self._planned = (REST, 0.0, 0.0)
        self._state = "resting"
        self._answer = "yes"
        self._wish: str | None = None
        self._has_spoken = False
        self._chose_s = -_QUIET_S

    def see_cue(self, label: str) -> None:
        self._cued = self._wearer.intent = _intent(key_of(label))

    def hear(self, kind: str, line: bytes) -> None:
        if kind == "tick":
            self._step(msgspec.json.decode(line, type=Tick))
        elif kind == "turn":
            self._plan(msgspec.json.decode(line, type=Turn))
        elif kind == "answer":
            self._answer = random.choice(("yes", "no"))
        elif kind == "speech":
            self._has_spoken = True

    def _plan(self, turn: Turn) -> None:
        offered = [text for texts in turn.options.values() for text in texts]
        if len(turn.options) == 1:
            # A switch's cue, for what they have just picked.
            self._planned = ("clench", turn.go_s, turn.go_s + _CLENCH_S) if offered == ["yes"] else self._planned
            return
        if sorted(offered) == ["no", "yes"]:
            wanted = self._answer
        elif "wake" in offered and is_look(next(iter(turn.options))) and turn.t > self._chose_s + _QUIET_S:
            wanted = "wake"
        elif self._has_spoken or "wake" in offered:
            return
        else:
            if self._wish not in offered:
                self._wish = next((text for text in offered if _WISH in text.lower()), min(offered, default=""))
            wanted, self._chose_s = self._wish or "", turn.t
        for side, texts in turn.options.items():
            if wanted in texts:
                self._planned = (_intent(side), turn.go_s, turn.stop_s)

    def _step(self, tick: Tick) -> None:
        state = tick.turns.state if tick.turns else "resting"
        if state in ("resting", "waking"):
            self._has_spoken = False
        # A switch answers by a scan, which has no turns and starts at Yes.
        if state == "asking" != self._state and tick.turns and tick.turns.by_switch:
            self._planned = ("clench", tick.t + 1, tick.t + 1 + _CLENCH_S)
        self._state = state
        intent, go_s, stop_s = self._planned
        self._wearer.intent = intent if go_s <= tick.t < stop_s else self._cued


def _intent(command: str) -> str:
    return command if command in _ACTS or is_look(command) else MOUTH + command


def run_flicker_console_demo(folder: Path, port: int, wav_dir: Path | None = None) -> None:
    """Flicker is off here as anywhere, until it is turned on in Settings."""
    log.info("The wearer here is simulated, but the flicker is real. Read the warning under Settings first.")
    ModelStore(folder).install_builtin("flicker")
    serve_simulated_wearer(folder, port, wav_dir=wav_dir, electrodes=OCCIPUT)


def run_console_demo(folder: Path, port: int, wav_dir: Path | None = None) -> None:
    """Serves until Ctrl-C. It starts with a model, so that every view has something to show."""
    log.info("The wearer here is simulated, and much easier to decode than a real person.")
    log.info("Training a first model. Then open the link below; Ctrl-C ends the demo.")
    from velle_host.api import train

    first = folder / "simulated-wearer.velle"
    save_bundle(train([simulate_run(6, seed) for seed in (1, 2)]), first)
    ModelStore(folder / "device").install(first.read_bytes(), first.name)
    serve_simulated_wearer(folder / "device", port, wav_dir=wav_dir)


def serve_simulated_wearer(
    home: Path, port: int, speed: float = 1.0, wav_dir: Path | None = None, electrodes: Sequence[str] = ELECTRODES
) -> None:
    wearer = SimulatedWearer(3, electrodes)
    sound = [f"--wav-dir={wav_dir.absolute()}"] if wav_dir else []
    with Emulator(wearer.read, CYTON, speed) as emulator:
        flags = (f"--source=cyton:{emulator.port}", "--board", *sound)
        if serve_console(ConsoleSettings(home, port, device_flags=flags, simulated=Follower(wearer))):
            raise VelleError("The device did not start, for the reason above.")
