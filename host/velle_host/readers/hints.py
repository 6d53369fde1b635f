"""What a user can tell a reader, and what it guessed where they didn't."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Hints:
    """Supplies what a file doesn't say. Each field but the last is a flag of every command that reads recordings."""

    montage: Sequence[str] = ()
    rate_hz: float | None = None
    unit: str | None = None
    event_table: Path | None = None
    label_column: str | None = None
    stream: str | None = None
    guesses: list[str] = field(default_factory=list)

    def guess(self, what: str, cure: str) -> None:
        self.guesses.append(f"{what}. {cure} if that is wrong.")
