"""Any board that BrainFlow drives, but for a Cyton on its dongle."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from msgspec.structs import replace

from velle_device.sources.brainflow_stream import BrainFlowStream, describe
from velle_device.sources.counter import CounterWatch
from velle_device.sources.cyton_wire import N_COUNTS
from velle_device.sources.dongle import GANGLION_DONGLE, DongleFinder, check_plugged_in, hold_port
from velle_device.sources.receiver import Pull
from velle_device.sources.settings import SourceSettings
from velle_shared.stage import Array

SYNTHETIC, GANGLION, GANGLION_NATIVE = -1, 1, 46
# This one takes an SPI device as its `serial_port`.
_PIEEG = 56
# How far the packet counter moves with each sample, on the boards where that is known.
_COUNTER_STEPS = {SYNTHETIC: 1, 0: 1, 2: 2}


class BrainFlowBoard:
    channels: tuple[str, ...] | None = None
    driver = "brainflow"

    def __init__(self, number: int, settings: SourceSettings) -> None:
        self.name = settings.name
        self._number, self._settings = number, settings
        origin, self.rate_hz, rows = describe(number, settings)
        self.n_channels = len(rows)
        self._counter_step = _COUNTER_STEPS.get(origin, 0)
        self.counter_turn = N_COUNTS // self._counter_step if self._counter_step else 0
        self._finder = DongleFinder(GANGLION_DONGLE, settings.serial_port)

    def route(self) -> tuple[int, str]:
        """The board id and port to try now. A Ganglion with no dongle is sought by this machine's own Bluetooth."""
        if self._number != GANGLION:
            return self._number, self._settings.serial_port
        port = next(iter(self._finder.ports()), self._settings.serial_port)
        return GANGLION if port else GANGLION_NATIVE, port

    @contextmanager
    def connect(self) -> Iterator[Pull]:
        number, port = self.route()
        with ExitStack() as stack:
            held = stack.enter_context(hold_port(port)) if port and number != _PIEEG else None
            stream = stack.enter_context(closing(BrainFlowStream(number, replace(self._settings, serial_port=port))))
            stream.start()
            counter = CounterWatch(self._counter_step)
            if number == GANGLION:
                self._finder.remember(port)

            def pull() -> Array:
                if held is not None:
                    check_plugged_in(held)
                samples_uv, counts = stream.pull()
                return counter.process(samples_uv, counts) if self._counter_step else samples_uv

            yield pull
