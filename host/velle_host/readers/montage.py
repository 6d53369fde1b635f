"""Names the electrodes of a file that only numbers them."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from velle_host.recording import Recording
from velle_shared.electrodes import find_electrodes, is_site, standard_name
from velle_shared.errors import VelleError

log = logging.getLogger(__name__)

_UNUSED = ("", "-", "_")


def apply_montage(recording: Recording, montage: Sequence[str]) -> Recording:
    rows = [row for row, name in enumerate(montage) if name.strip() not in _UNUSED]
    names = tuple(standard_name(montage[row]) for row in rows)
    if sum(map(is_site, recording.channels)) > len(recording.channels) / 2 and not _is_lettered(recording.channels):
        if names != recording.channels:
            log.warning("%s names its own electrodes, so --montage is not used for it.", recording.name)
        return recording
    if len(montage) != len(recording.channels) or not rows:
        raise VelleError(
            f"{recording.name} has {len(recording.channels)} pins, and --montage is {','.join(montage)}. "
            "Give a name for each, with _ for a pin that is not in use."
        )
    find_electrodes(names, names, "--montage")
    samples_uv = recording.samples_uv if len(rows) == len(montage) else recording.samples_uv[rows]
    return replace(recording, samples_uv=samples_uv, channels=names)


def _is_lettered(channels: Sequence[str]) -> bool:
    """BioSemi's A1, A2, A3 are pins, though they are spelled like the earlobes."""
    return tuple(channels[:3]) == ("A1", "A2", "A3")
