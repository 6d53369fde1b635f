"""Any board that BrainFlow drives."""

import sys
import time
from contextlib import suppress
from importlib.resources import files

import numpy as np
from brainflow import board_shim
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams
from brainflow.exit_codes import BrainFlowError

from velle_device.sources.source import Link
from velle_shared.errors import VelleError
from velle_shared.stage import STEP_S, Array

# How far the packet counter moves with each sample, on the boards where that is known.
_COUNTER_STEP = {BoardIds.CYTON_BOARD: 1, BoardIds.CYTON_DAISY_BOARD: 2}

if sys.version_info < (3, 12):
    # BrainFlow asks for its library by a module's name, which Python 3.11 refuses, and then falls back
    # on pkg_resources, which setuptools no longer has.
    board_shim.files = lambda module: files(module.partition(".")[0])


class BrainFlowBoard:
    channels: tuple[str, ...] | None = None
    live = True
    driver = "brainflow"
    link: Link = "up"

    def __init__(self, board_id: int, name: str, port: str = "") -> None:
        self.name = name
        params = BrainFlowInputParams()
        params.serial_port = port
        try:
            BoardShim.disable_board_logger()
            self.rate_hz = float(BoardShim.get_sampling_rate(board_id))
            self._rows = BoardShim.get_eeg_channels(board_id)
            self._counter_row = BoardShim.get_package_num_channel(board_id)
            self._board = BoardShim(board_id, params)
            self._board.prepare_session()
            self._board.start_stream()
        except (BrainFlowError, OSError) as error:
            raise VelleError(
                f"No board answers as {name} ({error}). Check that the dongle is plugged in, the board is "
                "switched on, and no other program is using it."
            ) from error
        self.n_channels = len(self._rows)
        self._counter_step = _COUNTER_STEP.get(board_id)
        self._last_count: float | None = None

    def read(self) -> Array:
        time.sleep(STEP_S / 2)
        data = self._board.get_board_data()
        samples_uv = data[self._rows]
        if self._counter_step is None or not data.shape[1]:
            return samples_uv
        counts = data[self._counter_row]
        before = counts[0] - self._counter_step if self._last_count is None else self._last_count
        self._last_count = counts[-1]
        lost = (np.diff(counts, prepend=before) - 1) % 256 // self._counter_step
        return np.insert(samples_uv, np.repeat(np.arange(len(counts)), lost.astype(int)), np.nan, axis=1)

    def measure_impedance(self) -> list[float] | None:
        return None

    def close(self) -> None:
        with suppress(BrainFlowError):
            self._board.release_session()
