"""What a user can tell a reader."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Hints:
    """Supplies what a file doesn't say. Each field is a flag of every command that reads recordings."""

    montage: Sequence[str] = ()
    rate_hz: float | None = None
    unit: str | None = None
    event_table: Path | None = None
    label_column: str | None = None
    stream: str | None = None
