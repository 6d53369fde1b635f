"""BNCI Horizon 2020's layout: `data` is a run, or a cell of runs, each with `X`, `trial`, `y`, `fs` and `classes`.

The motor imagery sets name no electrodes, and `trial` is where a trial starts, which may be seconds before its cue.
"""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from velle_host.readers.events import coded_events
from velle_host.readers.hints import Hints
from velle_host.readers.matlab.runs import StoredRun, class_name, cues, join_runs
from velle_host.readers.matlab.variables import Struct, matrix, numbers, rate_hz, structs_of, texts
from velle_host.recordings.recording import Recording
from velle_shared.core.errors import VelleError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _DataSet:
    """What a set's description says, and its files don't."""

    name: str
    imagery: str
    """As `--trial` takes it."""
    channels: str = ""


_EYES = "EOG1 EOG2 EOG3"
# By the number of columns and the rate. The names and the times are those that MOABB uses.
_DATA_SETS = {
    (25, 250): _DataSet(
        "2014-001", "2:6", f"Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz {_EYES}"
    ),
    (15, 512): _DataSet("2014-002", "3:8"),
    (6, 250): _DataSet("2014-004", "3:7.5", f"C3 Cz C4 {_EYES}"),
    (13, 512): _DataSet("2015-001", "0:5", "FC3 FCz FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CPz CP4"),
    (30, 256): _DataSet(
        "2015-004",
        "3:10",
        "AFz F7 F3 Fz F4 F8 FC3 FCz FC4 T3 C3 Cz C4 T4 CP3 CPz CP4 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO3 PO4 O1 O2",
    ),
}


def recognises(variables: Struct) -> bool:
    return bool(_runs(variables))


def read(variables: Struct, path: Path, hints: Hints) -> Recording:
    structs = _runs(variables)
    rates_hz = sorted({rate_hz(struct, "fs", path, hints) for struct in structs})
    if len(rates_hz) > 1:
        raise VelleError(f"{path} has runs at {rates_hz[0]:g} and {rates_hz[-1]:g} Hz. Save those of each rate apart.")
    runs = [_run(struct, rates_hz[0], path) for struct in structs]
    names, n_columns = texts(structs[0].get("channels")), len(runs[0].samples)
    known = None if names else _DATA_SETS.get((n_columns, round(rates_hz[0])))
    if known:
        log.warning("%s is laid out as BNCI %s, whose imagery is at --trial %s.", path, known.name, known.imagery)
        if known.channels and len(hints.montage) != n_columns:
            names = known.channels.split()
            hints.guess(
                f"The electrodes are those of BNCI {known.name}, by their number and rate",
                f"Give --montage with all {n_columns} columns",
            )
    return join_runs(runs, names, rates_hz[0], path, hints)


def _runs(variables: Struct) -> list[Struct]:
    structs = structs_of(variables["data"]) if "data" in variables else [variables] if "trial" in variables else []
    return [struct for struct in structs if struct.get("X") is not None and np.shape(struct["X"])[:1] != (0,)]


def _run(struct: Struct, rate: float, path: Path) -> StoredRun:
    samples, classes = matrix(struct, "X", path), texts(struct.get("classes"))
    starts, codes, flags = (numbers(struct, name, path) for name in ("trial", "y", "artifacts"))
    if len(codes) == samples.shape[1] != len(starts):
        # The sets of evoked potentials label each sample.
        return StoredRun(samples, coded_events(codes, rate, lambda code: class_name(code, classes) if code else ""))
    if not len(starts):
        return StoredRun(samples, ())
    if len(flags) not in (0, len(starts)):
        raise VelleError(f"{path} has {len(starts)} trials and {len(flags)} artifact flags for them. Copy it again.")
    return StoredRun(samples, cues(starts, codes, classes, samples, rate, path), np.flatnonzero(flags > 0).tolist())
