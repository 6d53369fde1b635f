"""MATLAB files, in the layouts of the public data sets. Each layout is known by its variables."""

from pathlib import Path

from velle_host.readers.hints import Hints
from velle_host.readers.matlab import berlin, bnci, cho, coretto
from velle_host.readers.matlab.variables import load_variables
from velle_host.recordings.recording import Recording
from velle_shared.core.errors import VelleError


def read(path: Path, hints: Hints) -> Recording:
    variables = load_variables(path)
    for layout in (bnci, berlin, cho, coretto):
        if layout.recognises(variables):
            return layout.read(variables, path, hints)
    held = ", ".join(variables) or "nothing"
    if not {"classlabel", "true_y"}.isdisjoint(variables):
        raise VelleError(f"{path} holds labels ({held}) and no signal. Give it as the --event-table of its recording.")
    raise VelleError(
        f"{path} holds {held}, in no layout that Velle reads: it has no data.X (BNCI Horizon), no cnt (BCI "
        f"Competition), no eeg.imagery_left (Cho) and no matrix EEG of {coretto.N_COLUMNS} columns (Coretto). "
        "Export it as EDF, or as EEGLAB's .set."
    )
