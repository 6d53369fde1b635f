"""One recording: the signal as it comes, with cues placed by sample count."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from velle_device.storage.bdf import BdfWriter
from velle_device.storage.home import RECORDINGS_FOLDER, make_folder
from velle_shared.bundle.contents import REST
from velle_shared.core.stage import Array

REDONE_LABEL = "BAD redone"
# A cue that the next one ends this much early still counts, for the two are timed by different clocks.
_WHOLE_SHARE = 0.8
# The rebound, and the least notice that the next turn has.
_REST_AFTER_TURN_S = 3.5


class RecordingStatus(Struct, frozen=True):
    """How far a recording has got."""

    path: str
    active: bool
    seconds: float
    trials: dict[str, int]


class _Mark(NamedTuple):
    """A cue, in the file's own time."""

    onset_s: float
    duration_s: float
    label: str


class Recorder:
    """Times given to it are the runtime's: seconds of signal, of which the file holds those from `started_s` on.

    A cue is written only once it has lasted its time, so a recording that is cut short has no half trial.
    """

    def __init__(self, path: Path, names: Sequence[str], rows: Sequence[int], rate_hz: float, started_s: float) -> None:
        self._writer = BdfWriter(path, names, rate_hz)
        self._rows = list(rows)
        self._started_s = started_s
        self._showing: _Mark | None = None
        self._trials: list[_Mark] = []
        self.active = True

    @property
    def warning(self) -> str | None:
        """That the card will soon be too full to go on."""
        return self._writer.warning

    def write(self, samples_uv: Array) -> None:
        """Takes every row of the source."""
        self._writer.write(samples_uv[self._rows])
        if self._showing and self._writer.seconds >= self._showing.onset_s + self._showing.duration_s:
            self._keep(self._showing)

    def cue(self, label: str, duration_s: float, t: float) -> None:
        onset_s = max(t - self._started_s, 0.0)
        self._end_cue(onset_s)
        self._showing = _Mark(onset_s, duration_s, label)

    def cancel_cue(self, redo: bool) -> None:
        """The file only grows, so a trial that is in it is struck out by a mark over it."""
        showing, self._showing = self._showing, None
        if redo and self._trials and (showing is None or showing.label == REST):
            struck = self._trials.pop()
            self._writer.note(struck.onset_s, struck.duration_s, REDONE_LABEL)

    def label(self, trials: Sequence[tuple[float, float, str]], withdrawn: bool) -> None:
        """Notes turns that a settled answer has labelled, each with the rest after it, or strikes them out."""
        for start_s, stop_s, label in trials:
            onset_s, duration_s = start_s - self._started_s, stop_s - start_s
            if onset_s >= 0 and withdrawn:
                self._writer.note(onset_s, duration_s + _REST_AFTER_TURN_S, REDONE_LABEL)
            elif onset_s >= 0:
                self._writer.note(onset_s, duration_s, label)
                self._writer.note(onset_s + duration_s, _REST_AFTER_TURN_S, REST)

    def close(self) -> None:
        if self.active:
            self.active = False
            self._end_cue(self._writer.seconds)
            self._writer.close()

    def status(self) -> RecordingStatus:
        trials = dict(Counter(trial.label for trial in self._trials))
        return RecordingStatus(str(self._writer.path), self.active, self._writer.seconds, trials)

    def _end_cue(self, end_s: float) -> None:
        showing, self._showing = self._showing, None
        if showing:
            lasted_s = min(end_s - showing.onset_s, showing.duration_s)
            if lasted_s >= (1.0 if showing.label == REST else _WHOLE_SHARE * showing.duration_s):
                self._keep(showing._replace(duration_s=lasted_s))

    def _keep(self, mark: _Mark) -> None:
        self._showing = None
        self._writer.note(*mark)
        if mark.label != REST:
            self._trials.append(mark)


def new_recording_path(home: Path, kind: str) -> Path:
    """A Pi has no clock of its own, so the same time can come twice."""
    folder = make_folder(home / RECORDINGS_FOLDER)
    stem = f"{datetime.now():%Y-%m-%d-%H%M%S}-{kind}"
    paths = (folder / f"{stem}{f'-{number}' if number > 1 else ''}.bdf" for number in count(1))
    return next(path for path in paths if not path.exists())
