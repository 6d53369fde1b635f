"""The table of formats. Each has a module in this package, with `read(path, hints) -> Recording`."""

import re
from dataclasses import dataclass
from pathlib import Path

from velle_host.readers.folders import find_brainvision_header
from velle_shared.errors import VelleError
from velle_shared.reading.text import decode_text

FIF_START = b"\0\0\0\x64\0\0\0\x1f"


@dataclass(frozen=True)
class Format:
    """How a format is known, and which module reads it."""

    module: str
    suffixes: tuple[str, ...]
    starts: tuple[bytes, ...] = ()
    """First bytes that mark the format under any name."""


FORMATS = (
    Format("edf", (".edf", ".bdf"), (b"0       ", b"\xffBIOSEMI")),
    Format("mne_files", (".fif", ".fif.gz", ".gdf", ".set", ".fdt", ".vhdr", ".vmrk", ".eeg"), (FIF_START,)),
    Format("coretto", (".mat",)),
    Format("xdf", (".xdf", ".xdfz"), (b"XDF:",)),
)


def find_module(path: Path) -> str:
    """By the file's first bytes, else by its ending. Whatever remains is tried as text."""
    with path.open("rb") as file:
        head = file.read(256)
    named = (kind for kind in FORMATS if path.name.lower().endswith(kind.suffixes))
    # A table that is padded with spaces can start as EDF does, but soon has a line end.
    marked = (kind for kind in FORMATS if head.startswith(kind.starts) and not (head.isascii() and b"\n" in head))
    found = next(marked, None) or next(named, None)
    if found is None and path.suffix.lower() in (".dat", ".seg"):
        if find_brainvision_header(path):
            return "mne_files"
        if re.search("[\0-\x08\x0e-\x19]", decode_text(head)):
            raise VelleError(f"{path} is not text. If it is BrainVision's, copy its .vhdr and .vmrk files beside it.")
    return found.module if found else "text.reader"
