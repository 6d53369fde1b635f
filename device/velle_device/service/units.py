"""The text of the systemd units."""

import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from velle_shared.errors import VelleError

DEVICE_UNIT = "velle.service"
CONSOLE_UNIT = "velle-console.service"

_UNIT = """\
# Written by `velle-device install-service`. Make changes with `systemctl edit`, which keeps them apart.
[Unit]
Description={description}
After={after}
# The wearer can't restart it, so systemd must never give up.
StartLimitIntervalSec=0

[Service]
{kind}
ExecStart={command}
User={user}
SupplementaryGroups={groups}
Restart=always
RestartSec=2
TimeoutStopSec=10
# The GPIO library makes a pipe in the working folder, and espeak-ng a folder that would else be in ~/.config.
RuntimeDirectory={name}
WorkingDirectory=/run/{name}
Environment=XDG_RUNTIME_DIR=/run/{name}

UMask=0077
ProtectSystem=strict
ProtectHome=read-only
ReadWritePaths={home}
PrivateTmp=yes
NoNewPrivileges=yes
CapabilityBoundingSet=
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK AF_BLUETOOTH
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
LockPersonality=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
# PrivateDevices, DeviceAllow and ProtectClock are left out: they can hide a dongle that is plugged in later.
# The groups above say which devices it may open.

[Install]
WantedBy=multi-user.target
"""


def device_unit(home: Path, user: str, groups: Sequence[str]) -> str:
    kind = "Type=notify\nWatchdogSec=30"
    return _unit(DEVICE_UNIT, "Velle EEG controller and voice", kind, ["run", "--wait"], home, user, groups)


def console_unit(home: Path, user: str, groups: Sequence[str], flags: Sequence[str]) -> str:
    return _unit(CONSOLE_UNIT, "Velle web console", "Type=exec", ["console", "--service", *flags], home, user, groups)


def _unit(
    file: str, description: str, kind: str, words: Sequence[str], home: Path, user: str, groups: Sequence[str]
) -> str:
    program, *first = _program()
    if set(program) & set("\"'\\"):
        raise VelleError(f"systemd can't start {program}. Install Velle in a folder with no quote or backslash.")
    arguments = [*first, words[0], "--home", str(home), *words[1:]]
    return _UNIT.format(
        name=file.removesuffix(".service"),
        description=description,
        after=DEVICE_UNIT if file == CONSOLE_UNIT else "sound.target",
        kind=kind,
        # systemd expands variables in the arguments, and nowhere else.
        command=" ".join([_quote(program), *(_quote(word).replace("$", "$$") for word in arguments)]),
        user=user,
        groups=" ".join(groups),
        home=_quote(str(home)),
    )


def _program() -> list[str]:
    script = Path(sysconfig.get_path("scripts")) / "velle-device"
    return [str(script)] if script.is_file() else [sys.executable, "-m", "velle_device"]


def _quote(word: str) -> str:
    """One word of a unit file, by systemd.syntax(7)."""
    if not word.isprintable():
        raise VelleError(f"{word!r} holds a character that a unit file can't. Choose a plainer name.")
    word = word.replace("%", "%%")
    if set(word) & set(" \"'\\;"):
        return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return word
