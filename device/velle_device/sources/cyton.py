"""An OpenBCI Cyton, with or without a Daisy, through either driver."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import numpy as np
from serial import Serial

from velle_device.sources import cyton_wire as wire
from velle_device.sources.brainflow_stream import BrainFlowStream
from velle_device.sources.counter import CounterWatch
from velle_device.sources.cyton_serial import SerialStream, ask, greet
from velle_device.sources.dongle import CYTON_DONGLE, DongleFinder, check_plugged_in, hold_port
from velle_device.sources.flipped_bits import FlipWatch
from velle_device.sources.impedance import impedances_ohm
from velle_device.sources.receiver import POLL_S, Pull
from velle_device.sources.settings import SourceSettings
from velle_shared.errors import VelleError
from velle_shared.stage import Array

BRAINFLOW_IDS = {wire.CYTON: 0, wire.DAISY: 2}
_SETTLE_S, _MEASURE_S = 0.5, 1.5
_MEASURE_PATIENCE_S = 8.0


class Cyton:
    channels: tuple[str, ...] | None = None

    def __init__(self, board: wire.Board, port: str, driver: str) -> None:
        self.name = f"{board.name}:{port}" if port else board.name
        self.driver = driver
        self.rate_hz = float(board.rate_hz)
        self.n_channels = board.n_channels
        self.counter_turn = wire.N_COUNTS // board.packets_per_sample
        self._board = board
        self._finder = DongleFinder(CYTON_DONGLE, port)

    @contextmanager
    def connect(self) -> Iterator[Pull]:
        counter, flips = CounterWatch(self._board.packets_per_sample), FlipWatch(self.n_channels, self.rate_hz)
        with self._greeted() as port, closing(self._stream(port)) as stream:

            def pull() -> Array:
                check_plugged_in(port)
                return flips.process(counter.process(*stream.pull()))

            yield pull

    def measure_impedance(self) -> list[float]:
        """Always through pyserial, which can wait for each command's reply. The next reset ends lead-off mode."""
        with self._greeted() as port:
            for row in range(self.n_channels):
                ask(port, wire.lead_off_command(row, on=True))
            with closing(SerialStream(port, self._board)) as stream:
                samples_uv = self._collect(stream, round((_SETTLE_S + _MEASURE_S) * self.rate_hz))
        ohms = impedances_ohm(samples_uv[:, round(_SETTLE_S * self.rate_hz) :], self.rate_hz)
        if ohms is None:
            raise VelleError("Too many packets were lost. Bring the board nearer to its dongle.")
        return ohms

    def _collect(self, stream: SerialStream, n_samples: int) -> Array:
        counter, deadline = CounterWatch(self._board.packets_per_sample), time.monotonic() + _MEASURE_PATIENCE_S
        samples_uv = np.empty((self.n_channels, 0))
        while samples_uv.shape[1] < n_samples and time.monotonic() < deadline:
            samples_uv = np.hstack([samples_uv, counter.process(*stream.pull())])
        return np.hstack([samples_uv, np.full((self.n_channels, n_samples), np.nan)])[:, :n_samples]

    def _greeted(self) -> Serial:
        problems = []
        for name in self._finder.ports():
            try:
                with ExitStack() as undo:
                    port = undo.enter_context(hold_port(name, POLL_S))
                    greet(port, self._board)
                    self._finder.remember(name)
                    undo.pop_all()
                return port
            except VelleError as error:
                problems.append(str(error))
        raise VelleError(
            " ".join(problems)
            or f"No OpenBCI dongle is plugged in. Plug it in, or name its port, as in {self._board.name}:/dev/ttyUSB0."
        )

    def _stream(self, port: Serial) -> SerialStream | BrainFlowStream:
        if self.driver == "pyserial":
            ask(port, wire.DEFAULTS)
            return SerialStream(port, self._board)
        return BrainFlowStream(BRAINFLOW_IDS[self._board], SourceSettings(self.name, serial_port=port.name or ""))
