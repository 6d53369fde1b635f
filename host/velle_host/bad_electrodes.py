"""Runs the quality watch over a whole recording."""

from collections import Counter

from velle_host.recording import Recording
from velle_shared.filtering.resample import Stepper
from velle_shared.quality.watch import Fault, QualityWatch

# An electrode at fault for more of the time than this costs more trials than it is worth.
_MOST_BAD_SHARE = 0.2


def find_bad_electrodes(recording: Recording) -> dict[str, Fault]:
    """The electrodes that are at fault for much of the recording, each with its commonest fault."""
    n_channels = len(recording.channels)
    watch = QualityWatch(n_channels, recording.rate_hz, recording.rail_uv)
    steps = [watch.process(step_uv) for step_uv in Stepper(n_channels, recording.rate_hz).split(recording.samples_uv)]
    # When every channel is lost or flat at once, the board dropped out, which is no electrode's fault.
    live = [faults for faults in steps if sum(one in (Fault.GAP, Fault.FLAT) for one in faults.values()) < n_channels]
    judged = live if len(live) > _MOST_BAD_SHARE * len(steps) else steps
    counts: list[Counter[Fault]] = [Counter() for _ in range(n_channels)]
    for faults in judged:
        for row, fault in faults.items():
            counts[row][fault] += 1
    return {
        name: count.most_common(1)[0][0]
        for name, count in zip(recording.channels, counts, strict=True)
        if count.total() > _MOST_BAD_SHARE * len(judged)
    }
