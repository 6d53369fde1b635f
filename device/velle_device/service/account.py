"""The user that the service runs as."""

import grp
import os
import pwd
from pathlib import Path

from velle_shared.errors import VelleError

# On Raspberry Pi OS these own the serial ports, the sound cards, the pins, uinput and Bluetooth.
_GROUPS = ("dialout", "audio", "gpio", "input", "bluetooth")


def service_user(name: str | None) -> pwd.struct_passwd:
    """The named user, or else whoever ran sudo, or else whoever runs this. Never root."""
    name = name or (os.environ.get("SUDO_USER") if os.geteuid() == 0 else None)
    try:
        user = pwd.getpwnam(name) if name else pwd.getpwuid(os.geteuid())
    except KeyError as error:
        raise VelleError(
            f"There is no user {name!r} on this machine. Give --user the name that you log in with."
        ) from error
    if user.pw_uid == 0:
        raise VelleError("The service must not run as root. Give --user the name that you log in with.")
    return user


def device_groups() -> list[str]:
    """Only those that exist here, since systemd would not start a unit that names another."""
    known = {group.gr_name for group in grp.getgrall()}
    return [name for name in _GROUPS if name in known]


def can_write(user: pwd.struct_passwd, folder: Path) -> bool:
    status = folder.stat()
    if status.st_uid == user.pw_uid:
        return bool(status.st_mode & 0o200)
    return bool(status.st_mode & (0o020 if status.st_gid in os.getgrouplist(user.pw_name, user.pw_gid) else 0o002))
