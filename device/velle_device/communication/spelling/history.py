"""What the wearer has said: their own sentences, how often each phrase comes, and the sentences that they keep."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from velle_device.communication.spelling.sentence import (
    KEPT_FILE,
    SAID_FILE,
    SPELLED_FILE,
    change_history,
    read_history,
)

MOST_KEPT = 24
# What was said this many phrases ago counts for half.
_HALF_LIFE = 200

_Change = Callable[[list[str]], list[str]]


class History:
    """A change shows at once, and reaches the files when `take_writes` is run."""

    def __init__(self, home: Path) -> None:
        self._home = home
        self._lines = {name: read_history(home, name) for name in (SPELLED_FILE, SAID_FILE, KEPT_FILE)}
        self._writes: list[Callable[[], None]] = []
        self._last: tuple[str, ...] = ()

    @property
    def sentences(self) -> list[str]:
        """Those that were spelled or built, each once, the latest first."""
        return list(dict.fromkeys(reversed(self._lines[SPELLED_FILE])))

    @property
    def kept(self) -> list[str]:
        return self._lines[KEPT_FILE][::-1][:MOST_KEPT]

    def uses(self) -> dict[str, float]:
        """How often each text was said, with the older times counting for less. The commonest come first."""
        counts: dict[str, float] = {}
        for age, text in enumerate(reversed(self._lines[SAID_FILE][-5 * _HALF_LIFE :])):
            counts[text] = counts.get(text, 0.0) + 0.5 ** (age / _HALF_LIFE)
        return dict(sorted(counts.items(), key=lambda pair: -pair[1]))

    def note(self, text: str, is_own: bool) -> None:
        line = " ".join(text.split())
        self._last = (SAID_FILE, SPELLED_FILE) if is_own else (SAID_FILE,)
        for name in self._last:
            self._change(name, lambda lines: [*lines, line])

    def take_back(self) -> None:
        """What was not meant must never be offered as the wearer's own."""
        for name in self._last:
            self._change(name, lambda lines: lines[:-1])
        self._last = ()

    def keep(self, text: str, kept: bool = True) -> None:
        line = " ".join(text.split())
        self._change(KEPT_FILE, lambda lines: ([one for one in lines if one != line] + [line] * kept)[-MOST_KEPT:])

    def erase(self, text: str | None = None) -> None:
        """One text, or else all but the sentences that are kept."""
        for name in (SPELLED_FILE, SAID_FILE):
            self._change(name, lambda lines: [one for one in lines if text not in (None, one)])
        self._last = ()

    def take_writes(self) -> list[Callable[[], None]]:
        writes, self._writes = self._writes, []
        return writes

    def _change(self, name: str, change: _Change) -> None:
        self._lines[name] = change(self._lines[name])
        self._writes.append(partial(change_history, self._home, name, change))
