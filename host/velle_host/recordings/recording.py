"""A recording in memory, whatever file it came from, and what the quality watch makes of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

from velle_shared.core.electrodes import find_electrodes, is_pin, is_site
from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Array
from velle_shared.filtering.resample import Stepper
from velle_shared.quality.watch import RAIL_UV, Fault, QualityWatch

# An electrode at fault for more of the time than this costs more trials than it is worth.
_MOST_BAD_SHARE = 0.2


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

    @property
    def duration_s(self) -> float:
        return self.samples_uv.shape[1] / self.rate_hz

    def count_events(self) -> dict[str, int]:
        return dict(sorted(Counter(event.label for event in self.events).items()))

    def pick(self, electrodes: Sequence[str]) -> Self:
        """These electrodes alone, in this order."""
        if any(map(is_site, electrodes)) and all(map(is_pin, self.channels)):
            raise VelleError(
                f"{self.name} only numbers its electrodes ({', '.join(self.channels)}), and these are needed: "
                f"{', '.join(electrodes)}. Name the electrode on each pin with --montage."
            )
        rows = find_electrodes(electrodes, self.channels, self.name)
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
            marks=inside(self.marks),
            started=self.started and self.started + timedelta(seconds=start_s),
            n_filled=0,
        )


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
