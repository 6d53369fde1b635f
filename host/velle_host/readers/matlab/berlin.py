"""The Berlin group's layout, as in BCI Competition III's set IVa and IV's set 1: `cnt`, `mrk` and `nfo`."""

from pathlib import Path

import numpy as np

from velle_host.readers.hints import Hints
from velle_host.readers.matlab.runs import StoredRun, cues, join_runs
from velle_host.readers.matlab.variables import Struct, matrix, numbers, rate_hz, structs_of, texts
from velle_host.recordings.recording import Recording

_COUNT_UV = 0.1


def recognises(variables: Struct) -> bool:
    return "cnt" in variables


def read(variables: Struct, path: Path, hints: Hints) -> Recording:
    """The files for evaluation may have no `mrk`. The toolbox's own files keep the samples in `cnt.x`."""
    cnt, mrk, nfo = (next(iter(structs_of(variables.get(name))), {}) for name in ("cnt", "mrk", "nfo"))
    samples = matrix(cnt, "x", path) if cnt else matrix(variables, "cnt", path)
    details = {**cnt, **nfo}
    rate = rate_hz(details, "fs", path, hints)
    classes = texts(mrk.get("className", details.get("classes")))
    positions, codes = numbers(mrk, "pos", path), numbers(mrk, "y", path)
    if "time" in mrk and not len(positions):
        positions = numbers(mrk, "time", path) * rate / 1000
    if len(classes) > 1 and len(codes) == len(classes) * len(positions) > 0:
        # A row for each class, with 1 in its trials.
        rows = codes.reshape(len(classes), -1)
        codes = np.where(rows.any(axis=0), rows.argmax(axis=0) + 1, np.nan)
    elif len(classes) == 2 and -1 in codes:
        codes = np.select([codes == -1, codes == 1], [1, 2], codes)
    run = StoredRun(samples, cues(positions, codes, classes, samples, rate, path))
    are_counts = not np.any(samples[:, : round(rate)] % 1)
    return join_runs([run], texts(details.get("clab")), rate, path, hints, _COUNT_UV if are_counts else 0)
