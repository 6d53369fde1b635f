"""Electrode names, matched however a file spells them."""

import re
from collections.abc import Sequence

from velle_shared.errors import VelleError

# The 10-10 system renamed four of the 10-20 system's sites.
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_SITE = re.compile(
    r"(?:EEG[\s_:.-]*)?"
    r"(?P<row>FP|AF|FT|FC|TP|CP|PO|[FTCPOAMIN])(?P<place>Z|[1-9]|10)"
    r"(?:[\s_:-]+(?:REF|LE|AR|AVG|AV|CAR|[AM][12]|A1A2|M1M2))?"
)


def standard_name(name: str) -> str:
    """`C3` for `C3..`, `c3` or `EEG C3-REF`. A name that is no 10-10 site is only trimmed."""
    trimmed = name.strip().rstrip(". ") or name
    site = _SITE.fullmatch(trimmed.upper())
    if site is None:
        return trimmed
    spelled = site["row"].replace("FP", "Fp") + site["place"].lower()
    return _RENAMED.get(spelled, spelled)


def find_electrodes(wanted: Sequence[str], present: Sequence[str], where: str) -> list[int]:
    """The row of each `wanted` electrode among those `present` in the file or board called `where`."""
    keys = [standard_name(name).casefold() for name in present]
    rows = []
    for name in wanted:
        key = standard_name(name).casefold()
        if key not in keys:
            raise VelleError(f"{where} has no electrode {name!r}. It has: {', '.join(present)}.")
        row = present.index(name) if name in present else keys.index(key)
        if row in rows:
            raise VelleError(f"The electrode {name!r} is named twice. Name each one once.")
        rows.append(row)
    return rows
