"""Tells whose recording a file is, from its name."""

import re
from collections.abc import Sequence
from pathlib import PurePath

# As in p07.edf, S001R04.edf and subject_3/run1.bdf, and BIDS's sub-anna/ses-1/eeg/.
_PERSON = re.compile(r"(?<![a-z0-9])(?:sub-([a-z0-9]+)|(?:s|p|sub|subj|subject|person|participant)[-_ ]?(\d+))")
_NEAREST_PARTS = 4


def people_of(names: Sequence[str]) -> list[str] | None:
    """The person of each file, if every path names one and they are not all the same."""
    people = []
    for name in names:
        parts = PurePath(name.casefold()).parts[-_NEAREST_PARTS:]
        # A folder's person comes first: inside it, s1.edf and s2.edf are sessions.
        found = next(filter(None, map(_PERSON.match, reversed(parts[:-1]))), None) or _PERSON.search(
            "".join(parts[-1:])
        )
        if found is None:
            return None
        people.append((found[1] or found[2]).lstrip("0"))
    return people if len(set(people)) > 1 else None
