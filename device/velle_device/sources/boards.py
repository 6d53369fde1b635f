"""Chooses the board and the driver for each kind of live source."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from msgspec.structs import replace

from velle_device.sources.brainflow_board import (
    GANGLION,
    SYNTHETIC,
    BrainFlowBoard,
    board_id,
    brainflow,
    need_brainflow,
)
from velle_device.sources.cyton import BRAINFLOW_IDS, Cyton
from velle_device.sources.cyton_wire import CYTON, DAISY, Board
from velle_device.sources.live import LiveSource, Pull
from velle_device.sources.lsl_stream import LslStream
from velle_device.sources.settings import SourceSettings
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array
from velle_shared.quality.watch import RAIL_UV

_NOISE_UV = 10.0

log = logging.getLogger(__name__)

_NO_BRAINFLOW = "BrainFlow's library does not load on this machine, so %s."


class NoiseBoard:
    """Stands in for BrainFlow's synthetic board where its library does not load."""

    name = "synthetic"
    driver = "noise"
    rate_hz = 250.0
    n_channels = 16
    channels: tuple[str, ...] | None = None
    counter_turn = 0

    @contextmanager
    def connect(self) -> Iterator[Pull]:
        random, started, n_given = np.random.default_rng(0), time.monotonic(), 0

        def pull() -> Array:
            nonlocal n_given
            n_due = int((time.monotonic() - started) * self.rate_hz) - n_given
            n_given += n_due
            return random.normal(0, _NOISE_UV, (self.n_channels, n_due))

        yield pull


def cyton(port: str, settings: SourceSettings, wait: bool, board: Board = CYTON) -> LiveSource:
    """Unless the settings name a driver, BrainFlow reads it where its library loads, and pyserial elsewhere."""
    driver = settings.driver
    if driver == "brainflow":
        need_brainflow(f"{board.name} with the driver brainflow")
    elif driver == "auto":
        driver = "brainflow" if brainflow() else "pyserial"
    chosen = replace(settings, serial_port=port or settings.serial_port, driver=driver)
    source = LiveSource(Cyton(board, chosen, wait), wait, RAIL_UV)
    if settings.driver == "auto" and driver == "pyserial":
        log.warning(_NO_BRAINFLOW, "the pyserial driver has taken over")
    return source


def daisy(port: str, settings: SourceSettings, wait: bool) -> LiveSource:
    """A Cyton with 16 pins, at half the rate."""
    return cyton(port, settings, wait, DAISY)


def ganglion(port: str, settings: SourceSettings, wait: bool) -> LiveSource:
    """OpenBCI's board of four pins, which only BrainFlow reads."""
    return any_brainflow(str(GANGLION), replace(settings, serial_port=port or settings.serial_port), wait)


def any_brainflow(given: str, settings: SourceSettings, wait: bool) -> LiveSource:
    """The board with this BrainFlow id or name."""
    need_brainflow(settings.name)
    number = board_id(given)
    for board, its_number in BRAINFLOW_IDS.items():
        if number == its_number:
            return cyton("", settings, wait, board)
    if settings.driver == "pyserial":
        raise VelleError(f"The pyserial driver reads only a Cyton or Daisy. Leave the driver out for {settings.name}.")
    return LiveSource(BrainFlowBoard(number, settings), wait)


def synthetic(_: str, settings: SourceSettings, wait: bool) -> LiveSource:
    """BrainFlow's synthetic board, or plain noise where its library does not load."""
    if brainflow():
        return LiveSource(BrainFlowBoard(SYNTHETIC, settings), wait=False)
    log.warning(_NO_BRAINFLOW, "the synthetic board is plain noise from Velle itself")
    return LiveSource(NoiseBoard(), wait=False)


def lsl(name: str, settings: SourceSettings, wait: bool) -> LiveSource:
    """There is no starting without the stream, for only it can tell its rate and its channels."""
    return LiveSource(LslStream(name), wait=False)


# Each takes what follows the colon in the source's name, the settings, and whether to wait for an absent board.
SOURCES: dict[str, Callable[[str, SourceSettings, bool], LiveSource]] = {
    "cyton": cyton,
    "daisy": daisy,
    "ganglion": ganglion,
    "brainflow": any_brainflow,
    "lsl": lsl,
    "synthetic": synthetic,
}
