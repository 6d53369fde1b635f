"""A file of labels with no times, as the BCI Competitions gave out for the cues whose class they had withheld."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from velle_host.readers.rejections import GDF_CUES, GDF_UNKNOWN_CUE, gdf_code
from velle_host.readers.text.cells import COMMENT, is_missing, is_number, label_text
from velle_host.recordings.recording import Event, Recording
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)

# In order of choice, in lower case with no spaces.
_NAMES = ("classlabel", "classlabels", "truey", "ytrue", "truelabels", "labels", "label", "ytest", "y", "class")


def labels_in_matlab(path: Path) -> list[str]:
    """The vector that has a label's name, or the only one. A label that is NaN is empty."""
    from velle_host.readers.matlab.variables import load_variables, texts

    variables = load_variables(path)
    named = {_letters(name): value for name, value in variables.items()}
    values = next((named[name] for name in _NAMES if name in named), next(iter(named.values()), None))
    cells = np.asarray(values if isinstance(values, np.ndarray | int | float | str) else [], object)
    if (len(named) > 1 and set(named).isdisjoint(_NAMES)) or cells.ndim > 1 or not cells.size:
        raise VelleError(
            f"{path} has no vector of labels. It holds: {', '.join(variables) or 'nothing'}. "
            "Save a label for each cue as classlabel."
        )
    spelled = texts(cells)
    labels = {text: label_text(text) for text in set(spelled)}
    return [labels[text] for text in spelled]


def labels_in_text(lines: Sequence[str]) -> list[str] | None:
    """A label on each line, or whole numbers on one line. None for a table that has more to it."""
    cells = [line.strip(' \t\r,;"') for line in lines if not COMMENT.match(line)]
    cells = [cell for cell in cells if cell]
    cells = cells[1:] if cells and _letters(cells[0]) in _NAMES else cells
    if len(cells) == 1:
        row = cells[0].replace(",", " ").replace(";", " ").split()
        cells = row if len(row) > 3 and all(map(is_number, row)) else cells
    labels = [label_text(cell) for cell in cells]
    is_words = all(label.replace(" ", "").replace("_", "").isalpha() for label in labels if label) and len(labels) > 1
    is_codes = all(is_missing(one) or (is_number(one) and one.lstrip("-").isdecimal()) for one in labels)
    return labels if any(labels) and (is_codes or is_words) else None


def label_cues(recording: Recording, labels: Sequence[str], path: Path) -> list[Event]:
    """The recording's cues under these labels, which are for the unknown ones, for all, or for every sample."""
    unknown = [event for event in recording.events if gdf_code(event.label) == GDF_UNKNOWN_CUE]
    known = [event for event in recording.events if gdf_code(event.label) in GDF_CUES]
    coded = sorted(unknown + known, key=lambda event: event.onset_s)
    kept = [cue for cue in unknown if not recording.is_rejected(cue)]
    for cues, others in ((unknown, known), (coded, []), (recording.events, []), (kept, known)):
        if len(cues) == len(labels):
            _check_agreement(cues, labels, recording.name, path)
            if n_empty := labels.count(""):
                log.warning("%d cues have no label in %s, and are left out.", n_empty, path)
            return [*others, *(replace(cue, label=label) for cue, label in zip(cues, labels, strict=True) if label)]
    per_sample = len(labels) / recording.samples_uv.shape[1]
    # Competition IV's set 1 has its labels at 1000 Hz, and its signal at 100 Hz too.
    if round(per_sample) and abs(per_sample / round(per_sample) - 1) < 1e-3:
        return _stretches(labels, round(per_sample) * recording.rate_hz)
    n_cues = f"{len(unknown)} cues of unknown class" if unknown else f"{len(coded or recording.events)} cues"
    raise VelleError(
        f"{path} has {len(labels)} labels and no times, and {recording.name} has {n_cues}. "
        "Give that recording's own labels, or a table of onset, duration and label."
    )


def _check_agreement(cues: Sequence[Event], labels: Sequence[str], name: str, path: Path) -> None:
    """Every session of a set has as many trials, so only the classes that are known can show the wrong file."""
    pairs = {(cue.label, label) for cue, label in zip(cues, labels, strict=True) if label}
    stated = [own for own, _ in pairs if gdf_code(own) != GDF_UNKNOWN_CUE]
    is_one_marker = len({cue.label for cue in cues}) == 1 and gdf_code(cues[0].label) not in GDF_CUES
    if len(stated) > len(set(stated)) and not is_one_marker:
        raise VelleError(f"The labels in {path} differ from the classes that {name} states. Give its own labels.")


def _stretches(labels: Sequence[str], rate_hz: float) -> list[Event]:
    events, start = [], 0
    for label, same in groupby(labels):
        length = sum(1 for _ in same)
        if label:
            events.append(Event(start / rate_hz, length / rate_hz, label))
        start += length
    return events


def _letters(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))
