"""Electrode names, matched however a file spells them."""

import re
from collections import Counter
from collections.abc import Sequence

from velle_shared.core.errors import VelleError

# The 10-10 system renamed four of the 10-20 system's sites.
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_SITE = re.compile(
    r"(?:(?:EEG|RAW)[\s_:.-]*)?"
    r"(?![AM]Z)(?P<row>FP|AFP?|AFF|FF[CT]|FCC|FTT|CCP|TTP|CPP|TPP|PPO|POO|FT|FC|TP|CP|PO|OI|[FTCPOAMIN])(?P<place>Z|(?:[1-9]|10)H?)"
    r"(?:[\s_:-]+(?:REF|LE|AR|AVG|AV|CAR|EEG|[AM][12]|A1A2|M1M2))?"
)
_PIN = re.compile(r"(?P<word>(?:EEG|EXG)?[\s_.-]*(?:CHANNEL|CHAN|CH|PIN)?)[\s_.#-]*(?P<number>[0-9]{1,4})")


def standard_name(name: str) -> str:
    """`C3` for `C3..`, `c3` or `EEG C3-REF`. A name that is no 10-10 site is only trimmed."""
    trimmed = name.strip().rstrip(". ") or name
    site = _SITE.fullmatch(trimmed.upper())
    if site is None:
        return trimmed
    spelled = site["row"].replace("FP", "Fp") + site["place"].lower()
    return _RENAMED.get(spelled, spelled)


def standard_names(names: Sequence[str]) -> tuple[str, ...]:
    """A file's names, kept distinct: `C3-A1` beside `C3-A2` keeps its spelling, and a true repeat gets its place."""
    counts = Counter(map(standard_name, names))
    distinct: list[str] = []
    for number, name in enumerate(names, 1):
        spelled = standard_name(name) if counts[standard_name(name)] == 1 else name.strip()
        spelled = spelled.strip() or pin_name(number)
        distinct.append(f"{spelled}#{number}" if spelled in distinct else spelled)
    return tuple(distinct)


def is_site(name: str) -> bool:
    """Whether the name is a place on the head, such as C3."""
    return _SITE.fullmatch(standard_name(name).upper()) is not None


def is_pin(name: str) -> bool:
    """Whether the name only numbers an input of a board."""
    return _PIN.fullmatch(name.strip().upper()) is not None


def pin_name(number: int) -> str:
    """What an electrode is called where only its pin is known. Pins count from 1."""
    return f"ch{number}"


def find_electrodes(wanted: Sequence[str], present: Sequence[str], where: str) -> list[int]:
    """The row of each `wanted` electrode among those `present` in the file or board called `where`."""
    keys = [_key(name) for name in present]
    if missing := [repr(name) for name in wanted if name not in present and _key(name) not in keys]:
        raise VelleError(f"{where} has no electrode {' or '.join(missing)}. It has: {', '.join(present)}.")
    rows = []
    for name in wanted:
        row = present.index(name) if name in present else keys.index(_key(name))
        if row in rows:
            raise VelleError(f"The electrode {name!r} is named twice. Name each one once.")
        rows.append(row)
    return rows


def _key(name: str) -> str:
    """The same for every spelling of a site, and for `Channel 1`, `EEG 1`, `ch1` and `1`."""
    pin = _PIN.fullmatch(name.strip().upper())
    if pin is None:
        return standard_name(name).casefold()
    # The OpenBCI GUI counts its columns from 0.
    return pin_name(int(pin["number"]) + (pin["word"] == "EXG CHANNEL"))
