"""Runs the quality watch over a whole recording."""

from collections import Counter

from velle_host.recording import Recording
from velle_shared.quality import Fault, QualityWatch
from velle_shared.resample import Stepper

# An electrode at fault for more of the time than this costs more trials than it is worth.
_MOST_BAD_SHARE = 0.2


def find_bad_electrodes(recording: Recording) -> dict[str, Fault]:
    """The electrodes that are at fault for much of the recording, each with its commonest fault."""
    n_channels = len(recording.channels)
    watch = QualityWatch(n_channels, recording.rate_hz)
    counts: list[Counter[Fault]] = [Counter() for _ in range(n_channels)]
    n_steps = 0
    for step_uv in Stepper(n_channels, recording.rate_hz).split(recording.samples_uv):
        faults = watch.process(step_uv)
        if sum(fault is Fault.GAP for fault in faults.values()) < n_channels:
            n_steps += 1
            for row, fault in faults.items():
                counts[row][fault] += 1
    return {
        name: count.most_common(1)[0][0]
        for name, count in zip(recording.channels, counts, strict=True)
        if count.total() > _MOST_BAD_SHARE * n_steps
    }
