"""What each column of a text file holds, and the recording that they make."""

from collections.abc import Sequence
from dataclasses import dataclass

from velle_host.readers.clock import Clock
from velle_host.readers.events import annotate, coded_events
from velle_host.readers.hints import Hints
from velle_host.readers.limits import check_samples
from velle_host.readers.rate import choose_rate
from velle_host.readers.scale import to_microvolts
from velle_host.readers.timeline import make_timeline
from velle_host.recording import Recording
from velle_shared.stage import Array


@dataclass(frozen=True, eq=False)
class Columns:
    samples: Array
    """`(channels, rows)`"""
    channels: tuple[str, ...]
    units: Sequence[str | None]
    rate_hz: float | None = None
    counter: Array | None = None
    clock: Clock | None = None
    codes: Array | None = None
    labels: Sequence[str] = ()
    """The label of each code. An empty one is no event."""
    joins: Sequence[int] = ()
    trial_starts: Sequence[int] = ()
    """The rows where a new event begins even if the label stays."""
    room: Array | None = None
    """A wider array that `samples` is the beginning of."""


def make_recording(columns: Columns, name: str, hints: Hints) -> Recording:
    samples, clock = columns.samples, columns.clock
    rate_hz = choose_rate(columns.rate_hz, hints.rate_hz, clock, samples, name)
    to_microvolts(samples, rate_hz, columns.units, hints.unit, name)
    timeline = make_timeline(samples.shape[1], rate_hz, columns.counter, clock, columns.joins)
    check_samples(len(samples), samples.shape[1] + timeline.n_filled, name)
    recording = Recording(
        name,
        timeline.spread(samples, columns.room),
        rate_hz,
        columns.channels,
        breaks_s=timeline.joins_s(rate_hz),
        started=clock.started if clock else None,
        n_filled=timeline.n_filled,
    )
    if columns.codes is None:
        return recording
    splits = timeline.places[[*timeline.joins, *columns.trial_starts]].tolist()
    events = coded_events(timeline.hold(columns.codes), rate_hz, lambda code: columns.labels[int(code)], splits)
    return annotate(recording, events)
