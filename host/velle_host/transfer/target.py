"""Tells a device on the network from a folder, much as scp does."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from velle_shared.errors import VelleError

# ssh hands the user and the host to a shell in ProxyCommand and Match exec, so only plain names pass.
_LOGIN = r"(?:(?P<user>\w[\w.@-]*)@)?(?P<host>\w[\w.-]*|\[[0-9a-fA-F:]+(?:%[\w.]+)?\])"
_SCP_FORM = re.compile(rf"{_LOGIN}(?::(?P<home>.*))?", re.ASCII | re.DOTALL)
_URL_FORM = re.compile(rf"ssh://{_LOGIN}(?::(?P<port>[0-9]{{1,5}}))?(?P<home>/.*)?", re.ASCII | re.DOTALL)
_LIKE_A_HOST = re.compile(r"[\w.-]+\.(local|lan)|[0-9]+(\.[0-9]+){3}")
_FORMS = "Give user@host, user@host:DIR or ssh://user@host:PORT, or ./NAME for a folder."


@dataclass(frozen=True)
class Remote:
    login: str
    """`host` or `user@host`."""
    port: str | None
    home: str
    """Empty for the device's default."""


def parse_target(target: str | Path) -> Remote | Path:
    """A `Path` is always a folder. Text is a device if it has an @ or a colon before any slash."""
    if isinstance(target, Path):
        return _folder(target)
    if not target:
        raise VelleError(f"The target is empty. {_FORMS}")
    if Path(target).drive or not set("@:") & set(target.partition("/")[0]):
        if _LIKE_A_HOST.fullmatch(target) and not Path(target).exists():
            raise VelleError(f"{target} looks like a device with no user. {_FORMS}")
        return _folder(Path(target))
    match = (_URL_FORM if target.startswith("ssh://") else _SCP_FORM).fullmatch(target)
    if match is None or not target.isprintable():
        raise VelleError(f"{target!r} is not a plain user and host name. {_FORMS}")
    port, home = match.groupdict().get("port"), match["home"] or ""
    login = "@".join(filter(None, [match["user"], match["host"].strip("[]")]))
    if home.isdecimal():
        raise VelleError(f"{home} would be a folder on the device. For a port, give ssh://{login}:{home}.")
    if match.re is _URL_FORM and (home == "/" or home.startswith("/~")):
        home = home[1:]
    return Remote(login, port, home)


def _folder(path: Path) -> Path:
    """The top of a mounted card is an easy slip, and a model put there would never run."""
    if os.path.isfile(path / "cmdline.txt") or os.path.isfile(path / "etc" / "fstab"):  # noqa: PTH113 (never raises)
        raise VelleError(
            f"{path} is the top of a card, not the device's folder. Give home/USER/.velle on the card's rootfs."
        )
    return path
