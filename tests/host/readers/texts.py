"""Writes one known signal in each text format, as the programs' own sources lay it out."""

import numpy as np

from velle_host import read_recording

N = 600
UNIX_S = 1_700_000_000.0
COUNT_UV = 4.5e6 / (2**23 - 1) / 24


def signal_uv(n_channels, n=N):
    """Two decimals, on offsets like a real board's."""
    rng = np.random.default_rng(n_channels)
    return np.round(rng.normal(0, 20, (n_channels, n)) + rng.uniform(-40_000, 40_000, (n_channels, 1)), 2)


def arrival_s(n=N, rate_hz=250):
    """Bursts of 30 samples, a little faster than the nominal rate."""
    return UNIX_S + (np.arange(n) // 30 * 30 + 30) / (rate_hz * 1.001) + np.arange(n) % 30 * 1e-5


def _clock(time_s):
    return f"{time_s // 3600 % 24:02.0f}:{time_s // 60 % 60:02.0f}:{time_s % 60:06.3f}"


def _join(head, rows, delimiter=", "):
    return "".join(f"{line}\n" for line in [*head, *(delimiter.join(map(str, row)) for row in rows)])


def gui(version, n_channels=8, rate_hz=250, counter=None, times_s=None, markers=None):
    n = N if counter is None else len(counter)
    counter = np.arange(n) % 256 if counter is None else counter
    times_s = arrival_s(n, rate_hz) if times_s is None else times_s
    rows = [
        [count, *(f"{uv:.2f}" for uv in sample)]
        for count, sample in zip(counter, signal_uv(n_channels, n).T, strict=True)
    ]
    head = ["%OpenBCI Raw EEG Data", f"%Number of channels = {n_channels}" if version > 3 else "%"]
    if version < 5:
        head += [f"%Sample Rate = {rate_hz}.0 Hz", "%First Column = SampleIndex", "%Other Columns = EEG data"]
        for index, (row, time_s) in enumerate(zip(rows, times_s, strict=True)):
            row += ["0.040", "0.420", "0.938"] * (version > 1 or index % 10 == 0)
            row += [_clock(time_s), round(time_s * 1000)][: max(version - 2, 0)]
        return _join(head, rows)
    n_other = 5 if n_channels == 4 else 10
    names = [
        "Sample Index",
        *(f"EXG Channel {pin}" for pin in range(n_channels)),
        *(f"Accel Channel {a}" for a in range(3)),
    ]
    names += [*["Other"] * n_other, "Timestamp", "Marker Channel" if version > 5 else "Other", "Timestamp (Formatted)"]
    for index, (row, time_s) in enumerate(zip(rows, times_s, strict=True)):
        row += [0.04, 0.42, 0.938, *[0.0] * n_other, f"{time_s / 1e9:.15f}E9", float((markers or {}).get(index, 0))]
        row.append(f"2023-11-14 {_clock(time_s)}")
    return _join(
        [*head, f"%Sample Rate = {rate_hz} Hz", "%Board = OpenBCI_GUI$BoardCytonSerial", ", ".join(names)], rows
    )


def brainflow(n_channels=8, width=24, rate_hz=250, counter=None):
    table = np.zeros((N, width))
    table[:, 0] = np.arange(N) % 256 if counter is None else counter
    table[:, 1 : n_channels + 1] = signal_uv(n_channels).T
    table[:, n_channels + 1] = np.linspace(-1, 1, N)
    table[:, -2], table[100, -1] = arrival_s(N, rate_hz), 7
    return _join([], ([f"{value:.6f}" for value in row] for row in table), "\t")


def sd_card(n_channels=8):
    counts = np.round(signal_uv(n_channels) / COUNT_UV).astype(int) & 0xFFFFFF
    rows = [
        [f"{index % 256:02X}", *(f"{count:06X}" for count in sample), *["0010", "FFF0", "1F00"] * (index % 10 == 3)]
        for index, sample in enumerate(counts.T)
    ]
    return _join(["%STOP AT", "00001234"], rows, ",")


def table(names=("time", "C3", "Cz", "C4", "label"), scale=1.0, times=None):
    times = np.arange(N) / 250 if times is None else times
    labels = np.repeat(["rest", "été", "rest", "left hand"], N // 4)
    samples = ([f"{value:.10g}" if scale != 1 else f"{value:.2f}" for value in row] for row in signal_uv(3).T * scale)
    rows = ([time, *sample, label] for time, sample, label in zip(times, samples, labels, strict=True))
    return _join([",".join(names)] if names else [], rows, ",")


def unicorn():
    """Rows of its recorder's 17 columns: EEG on large offsets, motion, the battery, a counter and a flag."""
    rng = np.random.default_rng(0)
    eeg_uv = signal_uv(8).T + np.linspace(120_000, 420_000, 8).round()
    motion = rng.normal([0, 0.9, 0.3, 0, 0, 0], [0.01, 0.01, 0.01, 1, 1, 1], (N, 6))
    return np.c_[eeg_uv, motion, np.full(N, 86.667), 1200 + np.arange(N), np.ones(N)].round(3)


def without_rows(text, first, last, n_head):
    lines = text.splitlines(keepends=True)
    return "".join(lines[: n_head + first] + lines[n_head + last :])


def read(folder, content, name="recording.txt", **flags):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(folder / name, **flags)


EVERY_FORMAT = {
    **{f"gui{version}": gui(version) for version in (1, 2, 3, 4)},
    "gui6": gui(6, markers={100: 2}),
    "brainflow": brainflow(),
    "sd": sd_card(),
    "table": table(),
}
