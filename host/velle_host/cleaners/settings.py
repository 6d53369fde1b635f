"""Reads a user's changes to the settings of a decoder or a cleaner."""

from collections.abc import Mapping

import msgspec

from velle_shared.core.errors import VelleError
from velle_shared.core.stage import Settings

Changes = Mapping[str, float | str]
"""By a setting's name. The values may still be text."""

CLEANER = "cleaner."
"""Before a name, it means the cleaner's setting, where the decoder has one of the same name."""


def read_settings(changes: Changes, kind: type[Settings]) -> Settings:
    """The typed record, with text converted. A wrong setting is refused with the names of the right ones."""
    try:
        return msgspec.convert(dict(changes), kind, strict=False)
    except msgspec.ValidationError as error:
        names = ", ".join(kind.__struct_fields__)
        raise VelleError(f"A setting is wrong: {error}. Choose from: {names}.") from error
