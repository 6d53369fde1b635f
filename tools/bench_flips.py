"""Measures the watch for flipped bits: false alarms and catches on real recordings, and commands that flips cause.

VELLE_DATA=... python -m tools.bench_flips FOLDER
"""

from collections.abc import Iterator

import numpy as np

from tools.portable import parse_arguments, small_bundle
from tools.protocols import data_folder
from velle_device import Controller
from velle_device.sources.cyton_wire import UV_PER_COUNT
from velle_device.sources.packet_checks import FlipWatch
from velle_host.readers import read_recording
from velle_host.simulation.wearer import RATE_HZ, SimulatedWearer
from velle_shared import Bundle, load_bundle
from velle_shared.core.stage import Array

BITS = (8, 10, 11, 12, 13, 14, 16, 19, 23)
_BOARD_FILES = {"Cyton": ("switch/*", "formats/gui-v6*", "formats/labelled-run*"), "Daisy": ("daisy/*/*.fif",)}
_FLIP_EVERY_S = 5.01
_REST_S = 300


def watched(samples_uv: Array, rate_hz: float) -> Array:
    """In the blocks of a live board, for a small flip at the end of one is caught late."""
    watch = FlipWatch(len(samples_uv), rate_hz)
    return np.hstack([watch.process(samples_uv[:, at : at + 16]) for at in range(0, samples_uv.shape[1], 16)])


def flipped(samples_uv: Array, rate_hz: float, bit: int) -> tuple[Array, list[int]]:
    step = round(_FLIP_EVERY_S * rate_hz)
    columns = list(range(step, samples_uv.shape[1] - step, step))
    rows = np.arange(len(columns)) % len(samples_uv)
    counts = np.rint(samples_uv[rows, columns] / UV_PER_COUNT).astype(int)
    damaged_uv = samples_uv.copy()
    damaged_uv[rows, columns] = (((counts ^ 1 << bit) + 2**23) % 2**24 - 2**23) * UV_PER_COUNT
    return damaged_uv, columns


def board_signals(patterns: tuple[str, ...]) -> Iterator[tuple[Array, float]]:
    for path in sorted(path for pattern in patterns for path in data_folder().glob(pattern)):
        recording = read_recording(path)
        yield recording.samples_uv[:, np.isfinite(recording.samples_uv).all(axis=0)], recording.rate_hz


def catches(board: str) -> None:
    signals = list(board_signals(_BOARD_FILES[board]))
    minutes = sum(samples_uv.shape[1] / rate_hz for samples_uv, rate_hz in signals) / 60
    n_alarms = sum(int(np.isnan(watched(*signal)[0]).sum()) for signal in signals)
    shares = []
    for bit in BITS:
        caught = []
        for samples_uv, rate_hz in signals:
            damaged_uv, columns = flipped(samples_uv[:, : round(120 * rate_hz)], rate_hz, bit)
            lost = np.isnan(watched(damaged_uv, rate_hz)[0])
            caught += [lost[column : column + 12].any() for column in columns]
        shares.append(f"{np.mean(caught):.0%}")
    print(f"| Caught, real {board} | {n_alarms} in {minutes:.0f} min | {' | '.join(shares)} |", flush=True)


def commands(name: str, bundle: Bundle) -> None:
    rest_uv = SimulatedWearer(seed=5).read(_REST_S * RATE_HZ)
    signals = [rest_uv, *(flipped(rest_uv, RATE_HZ, bit)[0] for bit in BITS)]
    for label, passed in [("unwatched", signals), ("watched", [watched(signal, RATE_HZ) for signal in signals])]:
        fired = [[command.t for command in Controller(bundle, RATE_HZ).push(signal)] for signal in passed]
        counts = [str(sum(all(abs(t - other) > 1 for other in fired[0]) for t in times)) for times in fired]
        print(f"| Added commands, `{name}`, {label} | {' | '.join(counts)} |", flush=True)


def main() -> None:
    args = parse_arguments(__doc__, ["cnn-lstm", "switch"])
    print(f"| Bit | None | {' | '.join(f'{bit} ({2**bit * UV_PER_COUNT:,.0f} uV)' for bit in BITS)} |")
    print("|---" * (len(BITS) + 2) + "|")
    for board in _BOARD_FILES:
        catches(board)
    for decoder in args.decoders:
        commands(decoder, load_bundle(small_bundle(decoder, args.folder)))


if __name__ == "__main__":
    main()
