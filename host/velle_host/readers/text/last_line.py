"""Tells a last line that was cut short from one that only lacks its line end."""

import re
from collections.abc import Sequence

from velle_host.readers.text.cells import is_number, is_time


def is_cut_short(cells: Sequence[str], earlier: Sequence[Sequence[str]], ended: bool, numbers: bool = True) -> bool:
    """Judges by the `earlier` rows. Without `numbers`, they are too few to judge a number's length by."""
    if not earlier:
        return False
    if len(cells) < min(map(len, earlier)):
        return True
    last, others = cells[-1], {row[len(cells) - 1] for row in earlier if len(row) >= len(cells)}
    if ended or last in others or not others:
        return False
    if not all(is_number(other) or is_time(other) for other in others):
        return any(other.startswith(last) for other in others)
    if not (is_number(last) or is_time(last)):
        return len(last) < min(map(len, others)) or not last[-1:].isdigit()
    # A whole number can be a digit shorter than any before it, but seldom has fewer decimals.
    fewest = min(map(_n_decimals, others))
    return numbers and (_n_decimals(last) < fewest if fewest else len(last) < min(map(len, others)) - 1)


def _n_decimals(cell: str) -> int:
    decimals = re.search(r"[.,](\d*([eE].*)?)$", cell)
    return len(decimals[1]) if decimals else 0
