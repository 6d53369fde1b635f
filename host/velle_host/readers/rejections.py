"""Finds the trials that a file's own marks reject, such as GDF's code 1023.

A mark stands with its trial's start, with its cue, or anywhere later in the trial, and may or may not last.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from velle_host.recordings.recording import Event, Recording
from velle_host.recordings.trials import SHORTEST_EVENT_S

GDF_CUES = ("769", "770", "771", "772")
GDF_UNKNOWN_CUE = "783"

_GDF_START, _GDF_REJECTED = "768", "1023"
# As BioSig, SigViewer, OpenViBE and people spell them.
_REJECTION = re.compile(r"(reject(ed|ion)?( of)?( whole)?|bad) (trial|epoch)s?|trial rejected|rejected")
_START = re.compile(r"start of trial|trial start")
# A new run, a cross, a beep, the feedback and the trial's end.
_GDF_NO_CUES = ("32766", "786", "785", "781", "800")
# A mark that is meant to be at a trial's start may have been sent just before it.
_EARLY_S = 0.1


def gdf_code(label: str) -> str:
    """`769` for `769`, `0x0301` or BrainVision's `Stimulus/S769`. Any other label stays as it is."""
    if re.fullmatch(r"0x[0-9a-f]{1,4}", label, re.IGNORECASE):
        return str(int(label, 16))
    coded = re.fullmatch(r"(?:Stimulus/)?S ?(\d+)|(\d+)\.0+", label)
    return coded[1] or coded[2] if coded else label


def with_rejections(recording: Recording, has_gdf_codes: bool = False) -> Recording:
    """Turns the marks among its events into `rejected_s`.

    On a trigger line 1023 is ten bits set. So among numbers that are not GDF's, it counts only with `has_gdf_codes`.
    """
    codes = {label: gdf_code(label) for label in recording.count_events()}
    numbers = {code for code in codes.values() if code.isdecimal()} - {_GDF_REJECTED}
    has_gdf_codes |= not numbers or not numbers.isdisjoint((_GDF_START, GDF_UNKNOWN_CUE, *GDF_CUES))
    rejecting = {
        label
        for label, code in codes.items()
        if _REJECTION.fullmatch(_words(label)) or (has_gdf_codes and code == _GDF_REJECTED)
    }
    marks = [event for event in recording.events if event.label in rejecting]
    marks += [mark for mark in recording.marks if _REJECTION.fullmatch(_words(mark.label))]
    if not marks:
        return recording
    events = tuple(event for event in recording.events if event.label not in rejecting)
    starts = [event for event in events if codes[event.label] == _GDF_START or _START.search(_words(event.label))]
    cues = [event for event in events if codes[event.label] not in _GDF_NO_CUES]
    spans_s = _trial_spans_s(starts or cues, recording.duration_s)
    found = set()
    for mark in marks:
        trials = _by_start(mark, spans_s) if starts else _by_cue(mark, cues)
        # With no trial here, the mark still holds for those that a table of events brings.
        found.update([spans_s[trial] for trial in trials] or [(mark.onset_s, mark.onset_s + mark.duration_s)])
    # A table that was exported from the recording repeats its marks.
    new = (span for span in found if not recording.is_rejected(Event(span[0], 0, "")))
    return replace(recording, events=events, rejected_s=tuple(sorted((*recording.rejected_s, *new))))


def _words(label: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", label.lower()))


def _trial_spans_s(firsts: Sequence[Event], duration_s: float) -> list[tuple[float, float]]:
    """A trial lasts until the next, but not through a pause between runs."""
    onsets_s = np.unique([event.onset_s for event in firsts])
    longest_s = 2 * float(np.median(np.diff(onsets_s))) if len(onsets_s) > 1 else duration_s
    nexts_s = np.append(onsets_s, duration_s)[np.searchsorted(onsets_s, [event.onset_s for event in firsts]) + 1]
    return [
        (event.onset_s, min(next_s, event.onset_s + max(longest_s, event.duration_s)))
        for event, next_s in zip(firsts, nexts_s.tolist(), strict=True)
    ]


def _by_start(mark: Event, spans_s: Sequence[tuple[float, float]]) -> Iterable[int]:
    """The trial that has the mark's middle, and any other whose middle the mark covers."""
    starts_s, ends_s = np.transpose(spans_s)
    middles_s = (starts_s + ends_s) / 2
    covered = np.flatnonzero((mark.onset_s <= middles_s) & (middles_s < mark.onset_s + mark.duration_s))
    holder = np.searchsorted(starts_s, mark.onset_s + max(mark.duration_s / 2, _EARLY_S), "right") - 1
    return {max(int(holder), 0), *covered.tolist()}


def _by_cue(mark: Event, cues: Sequence[Event]) -> Iterable[int]:
    """The cues that begin in the mark, or else the nearest."""
    end_s = mark.onset_s + (mark.duration_s if mark.duration_s >= SHORTEST_EVENT_S else 2 * _EARLY_S)
    inside = [at for at, cue in enumerate(cues) if mark.onset_s - _EARLY_S <= cue.onset_s < end_s - _EARLY_S]
    away_s = [max(cue.onset_s - mark.onset_s, mark.onset_s - cue.onset_s - cue.duration_s) for cue in cues]
    return inside or np.argsort(away_s)[:1].tolist()
