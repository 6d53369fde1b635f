"""The console on a simulated wearer, who follows whatever cue is on the screen."""

import logging
from pathlib import Path

from velle_device.console.server import ConsoleSettings, serve_console
from velle_device.sources.cyton_wire import CYTON
from velle_device.store.models import ModelStore
from velle_host.demo.wearer import SimulatedWearer, simulate_run
from velle_host.emulator.board import Emulator
from velle_shared.bundle import save_bundle
from velle_shared.errors import VelleError

log = logging.getLogger(__name__)


def run_console_demo(folder: Path, port: int) -> None:
    """Serves until Ctrl-C. It starts with a model, so that every view has something to show."""
    log.info("The wearer here is simulated, and much easier to decode than a real person.")
    log.info("Training a first model. Then open the link below; Ctrl-C ends the demo.")
    from velle_host.api import train

    first = folder / "simulated-wearer.velle"
    save_bundle(train([simulate_run(6, seed) for seed in (1, 2)]), first)
    ModelStore(folder / "device").install(first.read_bytes(), first.name)
    serve_simulated_wearer(folder / "device", port)


def serve_simulated_wearer(home: Path, port: int, speed: float = 1.0) -> None:
    wearer = SimulatedWearer(seed=3)

    def follow(label: str) -> None:
        wearer.intent = label

    with Emulator(wearer.read, CYTON, speed) as emulator:
        flags = (f"--source=cyton:{emulator.port}", "--board")
        if serve_console(ConsoleSettings(home, port, device_flags=flags, simulated=follow)):
            raise VelleError("The device did not start, for the reason above.")
