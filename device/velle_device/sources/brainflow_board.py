"""BrainFlow's library, which may not load at all, and the boards that it drives."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from msgspec.structs import replace

from velle_device.sources.cyton_wire import N_COUNTS, Counts
from velle_device.sources.dongle import GANGLION_DONGLE, DongleFinder, check_plugged_in, hold_port
from velle_device.sources.live import Pull
from velle_device.sources.packet_checks import CounterWatch
from velle_device.sources.settings import CONNECTION_OPTIONS, SourceSettings
from velle_shared.core.errors import VelleError, unknown
from velle_shared.core.stage import Array

# BrainFlow's own ring of 450,000 samples grows a Cyton's process by 86 MB in its first half hour. This holds a
# minute of a Cyton, or 0.15 s of an emulator that runs flat out.
_RING_BYTES = 3_000_000


SYNTHETIC, GANGLION, GANGLION_NATIVE = -1, 1, 46
# This one takes an SPI device as its `serial_port`.
_PIEEG = 56
# How far the packet counter moves with each sample, on the boards where that is known.
_COUNTER_STEPS = {SYNTHETIC: 1, 0: 1, 2: 2}


@cache
def brainflow() -> Any:
    """The `board_shim` module, or None where it can't work: the wheel on PyPI has no library for a Raspberry Pi."""
    try:
        from brainflow import board_shim

        if sys.version_info < (3, 12):
            # BrainFlow asks for its library by a module's name, which Python 3.11 refuses, and then falls back
            # on pkg_resources, which setuptools no longer has.
            board_shim.files = lambda module: files(module.partition(".")[0])
        board_shim.BoardShim.disable_board_logger()
    except (ImportError, OSError):
        return None
    return board_shim


def need_brainflow(name: str) -> Any:
    """The `board_shim` module, or an error that says how to get it for this source."""
    if brainflow() is None:
        raise VelleError(
            f"The source {name} needs BrainFlow, whose library does not load on this machine. "
            "On a Raspberry Pi, build BrainFlow from its source, as docs/boards.md shows. "
            "A Cyton or Daisy works without it."
        )
    return brainflow()


def board_id(given: str) -> int:
    """From an id, or a name such as `muse-2` or `MUSE_2_BOARD`."""

    def plain(name: str) -> str:
        return name.lower().replace("_", "-").replace("-board", "")

    ids = {plain(board.name): int(board) for board in brainflow().BoardIds if board.name != "NO_BOARD"}
    by_name_or_id = ids | {str(number): number for number in ids.values()}
    if plain(given) not in by_name_or_id:
        raise unknown("BrainFlow board", given, ids)
    return by_name_or_id[plain(given)]


def describe(number: int, settings: SourceSettings) -> tuple[int, float, list[int]]:
    """The id of the board that the samples come from, their rate, and their rows in BrainFlow's table."""
    library = brainflow()
    if number in (library.BoardIds.PLAYBACK_FILE_BOARD, library.BoardIds.STREAMING_BOARD):
        if not settings.master_board:
            raise VelleError(f"{settings.name} passes on another board's samples. Name it in the option master_board.")
        number = board_id(settings.master_board)
    try:
        facts = library.BoardShim.get_board_descr(number)
        return number, float(facts["sampling_rate"]), facts.get("eeg_channels") or facts["emg_channels"]
    except (library.BrainFlowError, KeyError) as error:
        raise VelleError(f"BrainFlow lists no EEG or EMG channels for {settings.name}. Use another board.") from error


class BrainFlowStream:
    """A session that is prepared at once, and streams from `start` on."""

    def __init__(self, number: int, settings: SourceSettings) -> None:
        library = brainflow()
        self._failure = library.BrainFlowError
        params = library.BrainFlowInputParams()
        for option in CONNECTION_OPTIONS:
            setattr(params, option, getattr(settings, option))
        if number in (GANGLION, GANGLION_NATIVE) and not settings.other_info:
            # From 5.21 on, BrainFlow takes every Ganglion for one with firmware 3 unless it is told to ask.
            params.other_info = "fw:auto"
        origin, _, rows = describe(number, settings)
        self._rows = np.array(rows)
        params.master_board = origin if origin != number else int(library.BoardIds.NO_BOARD)
        self._counter_row = library.BoardShim.get_board_descr(origin).get("package_num_channel", 0)
        self._ring_samples = _RING_BYTES // (8 * library.BoardShim.get_num_rows(origin))
        # Sessions are known by their options, so an old object's finalizer would release the session that follows it.
        self._session = type("Session", (library.BoardShim,), {"__del__": lambda self: None})(number, params)
        self._name = settings.name
        self._try(self._session.prepare_session)

    def start(self) -> None:
        self._try(lambda: self._session.start_stream(self._ring_samples))

    def _try(self, step: Callable[[], None]) -> None:
        try:
            step()
        except self._failure as error:
            self.close()
            raise VelleError(
                f"No board answers as {self._name} ({error}). Check that it is switched on, that no other "
                "program is using it, and its connection options."
            ) from error

    def pull(self) -> tuple[Array, Counts]:
        try:
            table = self._session.get_board_data()
        except self._failure as error:
            raise ConnectionError(str(error)) from error
        samples_uv = table.take(self._rows, axis=0)
        if table.shape[1] >= self._ring_samples - 1:
            # The ring has overflowed, silently.
            samples_uv[:, 0] = np.nan
        return samples_uv, table[self._counter_row].astype(np.int64)

    def close(self) -> None:
        with suppress(self._failure):
            self._session.release_session()


class BrainFlowBoard:
    """Any board that BrainFlow drives, but for a Cyton on its dongle."""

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
