"""What every reader is given: the user's hints, and the limits on a recording's size."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from velle_shared.core.errors import VelleError

# A day of a Daisy is 173 million samples, and about 5 GB as text.
MOST_FILE_BYTES = 8 * 10**9
MOST_SAMPLES = 10**9
MOST_COLUMNS = 1024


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

    def chosen_markers(self, channels: Sequence[str]) -> list[int]:
        """The channel of a binary file that `label_column` names, unless that is meant for a table of events."""
        wanted = None if self.event_table else self.label_column
        return [row for row, name in enumerate(channels) if wanted and name.casefold() == wanted.casefold()]


def check_file_size(path: Path) -> None:
    size = path.stat().st_size
    if not size:
        raise VelleError(f"{path} is empty. Copy it again.")
    if size > MOST_FILE_BYTES:
        raise VelleError(
            f"{path} has {size / 1e9:.1f} GB, and the limit is {MOST_FILE_BYTES / 1e9:g} GB. Split it into parts."
        )


def check_samples(n_channels: int, n_samples: int, name: str | Path) -> None:
    if n_channels * n_samples > MOST_SAMPLES:
        raise VelleError(
            f"{name} has about {n_channels * n_samples:,} samples over all its channels, and the limit is "
            f"{MOST_SAMPLES:,}. Split it into parts."
        )
