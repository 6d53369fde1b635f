"""The table of formats. Each has a module in this package, with `read(path, hints) -> Recording`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    module: str
    suffixes: tuple[str, ...]
    starts: tuple[bytes, ...] = ()
    """First bytes that mark the format under any name."""


FORMATS = (
    Format("mne_files", (".edf", ".bdf", ".fif", ".fif.gz", ".gdf", ".set", ".vhdr")),
)
