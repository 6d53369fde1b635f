"""The sentences that the wearer has spelled, kept in a text file so that prediction learns their words."""

import logging
from pathlib import Path

from velle_shared.atomic import write_atomic
from velle_shared.errors import VelleError
from velle_shared.reading.text import decode_text

_log = logging.getLogger(__name__)
_FILE = "spelled.txt"
_MOST_SENTENCES = 5000


def read_history(home: Path) -> list[str]:
    try:
        return decode_text((home / _FILE).read_bytes()).splitlines()[-_MOST_SENTENCES:]
    except OSError:
        return []


def add_to_history(home: Path, sentence: str) -> None:
    """A full or read-only card costs the wearer a prediction, never their voice."""
    try:
        home.mkdir(parents=True, exist_ok=True)
        lines = [*read_history(home), sentence]
        write_atomic(home / _FILE, "".join(f"{line}\n" for line in lines).encode())
    except (OSError, VelleError) as error:
        _log.warning("The wearer's words are not being remembered: %s", error)
