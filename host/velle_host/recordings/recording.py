"""A recording in memory, whatever file it came from, and what the quality watch makes of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from velle_host.recordings.progress import track
from velle_shared.core.electrodes import find_electrodes, is_pin, is_site
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import STEP_S, Array
from velle_shared.filtering.resample import Stepper
from velle_shared.quality.watch import RAIL_UV, Fault, QualityWatch

# An electrode at fault for more of the time than this costs more trials than it is worth.
_MOST_BAD_SHARE = 0.2
# Over all channels: 35 minutes of a Cyton, so no calibration has more.
_MOST_DOUBLES = 2**22
# Files round their marks to a sample, or to a hundredth of a second.
ROUNDING_S = 0.02
MARKED_BAD = "marked bad"
"""The fault of an electrode that its file marks."""
BAD_CHANNEL = "bad channel"
"""An annotation of these words and an electrode's name marks it. EDF has no other place to."""
REJECTED = "rejected trial"
"""The mark that a reader gives a trial, and that `velle clean` writes."""
PAGE_SAMPLES = 2**16
"""How many of a channel's samples are worked on at a time, where all at once would be a large copy."""


def sample_type(n_values: int) -> type[np.floating]:
    """A long recording is held in single precision, whose 24 bits are as many as an amplifier has."""
    return np.float32 if n_values > _MOST_DOUBLES else np.float64


@dataclass(frozen=True)
class Event:
    """A marker or an annotation of a recording."""

    onset_s: float
    duration_s: float
    label: str


@dataclass(frozen=True, eq=False)
class Recording:
    """EEG channels in microvolts, with their events. Times count from the first sample."""

    name: str
    samples_uv: Array
    """`(channels, samples)`, with NaN for lost samples."""
    rate_hz: float
    channels: tuple[str, ...]
    events: tuple[Event, ...] = ()
    breaks_s: tuple[tuple[float, float], ...] = ()
    """The start and end of each gap, join or stretch marked bad. Training bridges only short gaps."""
    marks: tuple[Event, ...] = ()
    """The file's own annotations of those breaks, with their labels."""
    started: datetime | None = None
    n_filled: int = 0
    """How many lost samples the file had no place for. They were put in, as NaN, to keep the time true."""
    rail_uv: float = RAIL_UV
    """Where its amplifier stops being linear: a Cyton's, unless the file shows that another made it."""
    guesses: tuple[str, ...] = ()
    """What the file left open and was guessed, each with the way to set it right."""
    marked_bad: tuple[str, ...] = ()
    """The electrodes that the file marks as bad. They stay among the channels, so that the pins keep their order."""
    rejected_s: tuple[tuple[float, float], ...] = ()
    """The start and end of each trial that the file rejects. Its events stay, and make no trial."""
    left_out: tuple[tuple[str, str], ...] = ()
    """The file's channels that are not read as electrodes, each with the reason."""

    @property
    def duration_s(self) -> float:
        return self.samples_uv.shape[1] / self.rate_hz

    def count_events(self) -> dict[str, int]:
        return dict(sorted(Counter(event.label for event in self.events).items()))

    def is_rejected(self, event: Event) -> bool:
        return any(start_s <= event.onset_s + ROUNDING_S < end_s for start_s, end_s in self.rejected_s)

    def pick(self, electrodes: Sequence[str]) -> Self:
        """These electrodes alone, in this order."""
        rows = _rows(self, electrodes)
        return replace(self, samples_uv=self.samples_uv[rows], channels=tuple(self.channels[row] for row in rows))

    def crop(self, start_s: float, end_s: float) -> Self:
        """This stretch alone, with the events that begin in it."""
        first, last = (round(min(time_s, self.duration_s) * self.rate_hz) for time_s in (start_s, end_s))

        def inside(events: tuple[Event, ...]) -> tuple[Event, ...]:
            return tuple(replace(e, onset_s=e.onset_s - start_s) for e in events if start_s <= e.onset_s < end_s)

        return replace(
            self,
            samples_uv=self.samples_uv[:, first:last],
            events=inside(self.events),
            breaks_s=tuple((begin - start_s, end - start_s) for begin, end in self.breaks_s),
            rejected_s=tuple((begin - start_s, end - start_s) for begin, end in self.rejected_s),
            marks=inside(self.marks),
            started=self.started and self.started + timedelta(seconds=start_s),
            n_filled=0,
        )


def view_of(recording: Recording, electrodes: Sequence[str]) -> Recording:
    """As `Recording.pick`, but only to read from: the samples are not copied where the rows are neighbours."""
    rows = _rows(recording, electrodes)
    if not rows or rows != list(range(rows[0], rows[-1] + 1)):
        return recording.pick(electrodes)
    kept = slice(rows[0], rows[-1] + 1)
    return replace(recording, samples_uv=recording.samples_uv[kept], channels=recording.channels[kept])


def _rows(recording: Recording, electrodes: Sequence[str]) -> list[int]:
    if any(map(is_site, electrodes)) and all(map(is_pin, recording.channels)):
        raise VelleError(
            f"{recording.name} only numbers its electrodes ({', '.join(recording.channels)}), and these are needed: "
            f"{', '.join(electrodes)}. Name the electrode on each pin with --montage."
        )
    return find_electrodes(electrodes, recording.channels, recording.name)


def find_bad_electrodes(recording: Recording) -> dict[str, str]:
    """Those that the file marks, and those at fault for much of the recording, each with its commonest fault."""
    faults = {**_lasting_faults(recording), **dict.fromkeys(recording.marked_bad, MARKED_BAD)}
    return {name: faults[name] for name in recording.channels if name in faults}


def _lasting_faults(recording: Recording) -> dict[str, Fault]:
    n_channels = len(recording.channels)
    watch = QualityWatch(n_channels, recording.rate_hz, recording.rail_uv)
    steps_uv = Stepper(n_channels, recording.rate_hz).split(recording.samples_uv)
    # Each set of faults, with how many steps had it.
    steps = Counter(
        tuple(watch.process(step_uv).items())
        for step_uv in track(steps_uv, recording.duration_s / STEP_S, "electrodes", 0.5)
    )
    # When every channel is lost or flat at once, the board dropped out, which is no electrode's fault.
    live = Counter(
        {
            faults: n
            for faults, n in steps.items()
            if sum(one in (Fault.GAP, Fault.FLAT) for _, one in faults) < n_channels
        }
    )
    judged = live if live.total() > _MOST_BAD_SHARE * steps.total() else steps
    counts: list[Counter[Fault]] = [Counter() for _ in range(n_channels)]
    for faults, n_steps in judged.items():
        for row, fault in faults:
            counts[row][fault] += n_steps
    return {
        name: count.most_common(1)[0][0]
        for name, count in zip(recording.channels, counts, strict=True)
        if count.total() > _MOST_BAD_SHARE * judged.total()
    }
