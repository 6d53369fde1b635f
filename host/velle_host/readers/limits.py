"""How large a recording may be. A day of a Daisy is 173 million samples, and about 4 GB as text."""

from pathlib import Path

from velle_shared.errors import VelleError

MOST_FILE_BYTES = 8 * 10**9
MOST_SAMPLES = 10**9
MOST_COLUMNS = 1024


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
