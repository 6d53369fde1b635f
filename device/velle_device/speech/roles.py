"""Which command selects on the board, and which steps."""

from collections.abc import Sequence
from typing import NamedTuple

from velle_device.speech.settings import SpeechSettings
from velle_shared.errors import VelleError, unknown

_SWITCHES = ("select", "clench", "blink")


class Roles(NamedTuple):
    select: str = ""
    step: str = ""


def assign_roles(settings: SpeechSettings, commands: Sequence[str]) -> Roles:
    """A switch or a lone command selects while the board scans. Otherwise the first steps and the second selects."""
    if not (settings.board and commands):
        return Roles()
    for label in (settings.select, settings.step):
        if label and label not in commands:
            raise unknown("command", label, commands)
    free = [label for label in dict.fromkeys(commands) if label != settings.step]
    if not free or (settings.select and settings.select == settings.step):
        raise VelleError(f"{settings.step!r} can't both step and select. Leave out --step, and the board scans.")
    select = settings.select or next((label for label in _SWITCHES if label in free), "")
    if select or settings.step or len(free) == 1:
        return Roles(select or free[0], settings.step or ("step" if "step" in free and select != "step" else ""))
    return Roles(select=free[1], step=free[0])
