"""An OpenBCI Cyton, with or without a Daisy, through either driver, and the impedance of its electrodes."""

import math
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from velle_device.sources import cyton_wire as wire
from velle_device.sources.brainflow_board import BrainFlowStream
from velle_device.sources.cyton_serial import CytonControl, NoBoardError, SerialStream
from velle_device.sources.cyton_wire import LEAD_OFF_HZ, LEAD_OFF_UA, SERIES_OHM
from velle_device.sources.dongle import CYTON_DONGLE, DongleFinder, check_plugged_in, hold_port
from velle_device.sources.live import POLL_S, Pull, SettingsChangedError
from velle_device.sources.packet_checks import CounterWatch, FlipWatch
from velle_device.sources.settings import DEFAULT_GAIN, SourceSettings
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array
from velle_shared.quality.watch import RAIL_UV

BRAINFLOW_IDS = {wire.CYTON: 0, wire.DAISY: 2}
_SETTLE_S, _MEASURE_S = 0.5, 1.5
_MEASURE_PATIENCE_S = 8.0
_RADIO_UNSEARCHED = "If it is, check the electrodes: that also looks for it on the other radio channels."

_MOST_LOST = 0.5


class Cyton:
    """Finds the dongle, sets the board's gain and pins, and streams from it.

    A search of the radio channels wears the dongle's flash memory and takes seconds. So it is made only when someone
    is there to read the result: never by a source that is to `wait`, but for a measurement of impedance.
    """

    channels: tuple[str, ...] | None = None

    def __init__(self, board: wire.Board, settings: SourceSettings, wait: bool) -> None:
        self.name = f"{board.name}:{settings.serial_port}" if settings.serial_port else board.name
        self.driver: str = settings.driver
        self.rate_hz = float(board.rate_hz)
        self.n_channels = board.n_channels
        self.counter_turn = wire.N_COUNTS // board.packets_per_sample
        self._board, self._settings = board, settings
        self._finder = DongleFinder(CYTON_DONGLE, settings.serial_port)
        self._rows = frozenset(range(board.n_channels))
        self._may_search = not wait
        self._radio_advice = _RADIO_UNSEARCHED

    def use_rows(self, rows: Collection[int]) -> None:
        self._rows = frozenset(rows)

    @contextmanager
    def connect(self) -> Iterator[Pull]:
        search, self._may_search = self._may_search, False
        with self._greeted(search) as control, closing(self._stream(control)) as stream:
            blocks = self._blocks(control, stream)
            yield lambda: next(blocks)

    def measure_impedance(self) -> list[float]:
        """Always through pyserial, which can wait for each command's reply. The next reset ends lead-off mode."""
        rows = self._rows
        with self._greeted(search=True) as control, closing(SerialStream(control.port, self._board)) as stream:
            self._set_pins(control, rows)
            for row in sorted(rows):
                control.set(wire.lead_off_command(row, on=True))
            samples_uv = self._collect(stream, round((_SETTLE_S + _MEASURE_S) * self.rate_hz))
        ohms = impedances_ohm(samples_uv[:, round(_SETTLE_S * self.rate_hz) :], self.rate_hz, self._settings.gain)
        if ohms is None:
            raise VelleError("Too many packets were lost. Bring the board nearer to its dongle.")
        return [ohm if row in rows else math.inf for row, ohm in enumerate(ohms)]

    def _blocks(self, control: CytonControl, stream: SerialStream | BrainFlowStream) -> Iterator[Array]:
        """The stream starts at the first pull, by when the wiring is known."""
        rows, gain = self._rows, self._settings.gain
        counter, flips = CounterWatch(self._board.packets_per_sample), FlipWatch(self.n_channels, self.rate_hz)
        offsets = WideOffsets(self.n_channels, gain)
        # BrainFlow is not told of the gain, so each of its versions scales for the default, as our own driver does.
        self._set_pins(control, rows)
        stream.start()
        while rows == self._rows:
            if isinstance(stream, BrainFlowStream):
                check_plugged_in(control.port)
            samples_uv = counter.process(*stream.pull())
            if gain == DEFAULT_GAIN:
                yield flips.process(samples_uv)
            else:
                yield offsets.process(flips.process(samples_uv * (DEFAULT_GAIN / gain)))
        raise SettingsChangedError

    def _set_pins(self, control: CytonControl, rows: Collection[int]) -> None:
        for row in range(self.n_channels):
            if row not in rows or self._settings.gain != DEFAULT_GAIN:
                control.set(wire.channel_command(row, row in rows, self._settings.gain))

    def _collect(self, stream: SerialStream, n_samples: int) -> Array:
        counter, deadline = CounterWatch(self._board.packets_per_sample), time.monotonic() + _MEASURE_PATIENCE_S
        samples_uv = np.empty((self.n_channels, 0))
        stream.start()
        while samples_uv.shape[1] < n_samples and time.monotonic() < deadline:
            time.sleep(POLL_S)
            samples_uv = np.hstack([samples_uv, counter.process(*stream.pull())])
        return np.hstack([samples_uv, np.full((self.n_channels, n_samples), np.nan)])[:, :n_samples]

    @contextmanager
    def _greeted(self, search: bool) -> Iterator[CytonControl]:
        problems = []
        for name in self._finder.ports():
            with ExitStack() as held:
                try:
                    control = CytonControl(held.enter_context(hold_port(name, POLL_S)))
                    self._greet(control, search)
                except VelleError as error:
                    problems.append(str(error))
                    continue
                self._finder.remember(name)
                yield control
                return
        raise VelleError(
            " ".join(problems)
            or f"No OpenBCI dongle is plugged in. Plug it in, or name its port, as in {self._board.name}:/dev/ttyUSB0."
        )

    def _greet(self, control: CytonControl, search: bool) -> None:
        control.stop()
        if self._settings.radio_channel:
            control.tune(self._settings.radio_channel)
        try:
            control.reset(self._board)
        except NoBoardError as error:
            if search:
                self._radio_advice = _radio_advice(*control.search_radio())
            raise VelleError(f"{error} {self._radio_advice}".strip()) from error
        self._radio_advice = ""

    def _stream(self, control: CytonControl) -> SerialStream | BrainFlowStream:
        if self.driver == "pyserial":
            control.set(wire.DEFAULTS)
            return SerialStream(control.port, self._board)
        port = control.port.name or ""
        return BrainFlowStream(BRAINFLOW_IDS[self._board], SourceSettings(self.name, serial_port=port))


class WideOffsets:
    """Brings a lower gain's wider range into that of the default, which the quality watch and recordings assume.

    A pin that passes that range loses its offset, which the filters would drop anyway. One at its own rail is put at
    the default's.
    """

    def __init__(self, n_channels: int, gain: int) -> None:
        self._rail_uv = RAIL_UV * DEFAULT_GAIN / gain
        self._offsets_uv = np.zeros((n_channels, 1))

    def process(self, samples_uv: Array) -> Array:
        railed = abs(samples_uv) >= self._rail_uv
        beyond = (abs(samples_uv - self._offsets_uv) >= RAIL_UV) & ~railed
        for row in np.flatnonzero(beyond.any(axis=1)):
            self._offsets_uv[row] = samples_uv[row, beyond[row]][-1]
        return np.where(railed, np.sign(samples_uv) * wire.RAIL_UV, samples_uv - self._offsets_uv)


def _radio_advice(own: int | None, found: int | None) -> str:
    """A board that was found is never taken unasked: it may be on someone else's head."""
    if found:
        return (
            f"The dongle is on radio channel {own}, and a board is on channel {found}. If that is the wearer's, set "
            f"radio_channel = {found} under [source], or give --board-option radio_channel={found} once."
        )
    return "" if own is None else "There was none on any other radio channel."


def impedances_ohm(samples_uv: Array, rate_hz: float, gain: int = DEFAULT_GAIN) -> list[float] | None:
    """`sqrt(2) * std / 6 nA - 2200`, where `std` is that of the tone alone, so that EEG and hum don't count.

    The samples are scaled as if the `gain` were the default, so the rail is always the same.
    A pin at its rail has no contact, which is infinite. None where too many samples were lost.
    """
    kept = np.flatnonzero(np.isfinite(samples_uv).all(axis=0))
    if len(kept) < (1 - _MOST_LOST) * samples_uv.shape[1]:
        return None
    phase = 2 * np.pi * LEAD_OFF_HZ * kept / rate_hz
    # The taper keeps strong hum from leaking into the fit.
    taper = np.sqrt(np.hanning(samples_uv.shape[1]))[kept, None]
    terms = np.column_stack([np.sin(phase), np.cos(phase), np.ones(len(kept)), kept / len(kept)])
    fitted = np.linalg.lstsq(terms * taper, samples_uv[:, kept].T * taper, rcond=None)[0]
    ohms = np.maximum(np.hypot(fitted[0], fitted[1]) * DEFAULT_GAIN / gain / LEAD_OFF_UA - SERIES_OHM, 0)
    return np.where(np.median(abs(samples_uv[:, kept]), axis=1) >= RAIL_UV, math.inf, ohms).tolist()
