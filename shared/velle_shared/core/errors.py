"""The one error that a user's mistake raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class VelleError(Exception):
    """Something that the user can put right. The message names the cause and the cure."""


def unknown(kind: str, given: str, known: Iterable[str]) -> VelleError:
    """The error for a name that is not among the `known` ones, which it lists."""
    names = list(known)
    nearest = get_close_matches(given, names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return VelleError(f"There is no {kind} {given!r}.{hint} Choose from: {', '.join(names)}.")
