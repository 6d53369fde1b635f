"""The text of the systemd units, and the user that they run as."""

import base64
import grp
import os
import pwd
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from velle_device.outputs.hid import RELEASED, REPORT_DESCRIPTOR, VOLUME_DESCRIPTOR, VOLUME_RELEASED
from velle_device.outputs.keyboards import VOLUME_SUFFIX
from velle_shared.core.errors import VelleError

DEVICE_UNIT = "velle.service"
CONSOLE_UNIT = "velle-console.service"
USB_KEYBOARD_UNIT = "velle-usb-keyboard.service"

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
CapabilityBoundingSet={capabilities}
AmbientCapabilities={capabilities}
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

_USB_KEYBOARD_UNIT = """\
# Written by `velle-device install-service`. It runs as root, and so runs none of Velle's own code.
[Unit]
Description=Velle USB keyboard gadget
# The first is reached once the Pi has a USB port that can be a gadget.
After=usb-gadget.target sys-kernel-config.mount
ConditionPathExists=!{gadget}

[Service]
Type=oneshot
RemainAfterExit=yes
ExecStartPre=modprobe libcomposite
ExecStart=sh -ec '{script}'
ExecStartPost=udevadm settle
ExecStartPost=chgrp input /dev/hidg0 /dev/hidg1
ExecStartPost=chmod 660 /dev/hidg0 /dev/hidg1
ExecStartPost=ln -sf hidg1 /dev/hidg0{volume}

[Install]
WantedBy=usb-gadget.target
"""
_GADGET = "/sys/kernel/config/usb_gadget/velle"
# On Raspberry Pi OS these own the serial ports, the sound cards, the pins, uinput and Bluetooth.
_GROUPS = ("dialout", "audio", "gpio", "input", "bluetooth")


def usb_keyboard_unit() -> str:
    """Makes /dev/hidg0 through configfs, by the kernel's gadget_configfs.rst.

    The volume keys are an interface of their own, since a boot keyboard's reports can't be numbered.
    """
    descriptors = {"functions/hid.0": REPORT_DESCRIPTOR, "functions/hid.1": VOLUME_DESCRIPTOR}
    values = {
        # The identity that Linux gives its own gadgets.
        "idVendor": "0x1d6b",
        "idProduct": "0x0104",
        "strings/0x409/product": "Velle",
        # Windows keeps a device's driver by its serial number, and a gadget with one interface had none.
        "strings/0x409/serialnumber": "velle2",
        # A boot interface, of a keyboard.
        "functions/hid.0/subclass": 1,
        "functions/hid.0/protocol": 1,
        "functions/hid.0/report_length": len(RELEASED),
        "functions/hid.1/report_length": len(VOLUME_RELEASED),
    }
    steps = [
        f"mkdir {_GADGET}",
        f"cd {_GADGET}",
        f"mkdir -p strings/0x409 {' '.join(descriptors)} configs/c.1",
        *(f"echo {value} > {name}" for name, value in values.items()),
    ]
    for function, descriptor in descriptors.items():
        steps += [
            f"echo {base64.b64encode(descriptor).decode()} | base64 -d > {function}/report_desc",
            # On an OUT endpoint, the host's lamp reports would wait for a reader. An old kernel has no such choice.
            f"echo 1 > {function}/no_out_endpoint || true",
            f"ln -s {function} configs/c.1/",
        ]
    steps.append("ls /sys/class/udc > UDC")
    return _USB_KEYBOARD_UNIT.format(gadget=_GADGET, volume=VOLUME_SUFFIX, script="; \\\n  ".join(steps))


def device_unit(home: Path, user: str, groups: Sequence[str], bluetooth: bool = False) -> str:
    """A Bluetooth keyboard takes the adapter for itself, which Linux allows only with CAP_NET_ADMIN."""
    kind = "Type=notify\nWatchdogSec=30"
    capabilities = "CAP_NET_ADMIN" if bluetooth else ""
    return _unit(
        DEVICE_UNIT, "Velle EEG controller and voice", kind, ["run", "--wait"], home, user, groups, capabilities
    )


def console_unit(home: Path, user: str, groups: Sequence[str], flags: Sequence[str]) -> str:
    """The text of the console's systemd unit."""
    return _unit(CONSOLE_UNIT, "Velle web console", "Type=exec", ["console", "--service", *flags], home, user, groups)


def _unit(
    file: str,
    description: str,
    kind: str,
    words: Sequence[str],
    home: Path,
    user: str,
    groups: Sequence[str],
    capabilities: str = "",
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
        capabilities=capabilities,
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
    """Goes by the folder's mode, since the user asked about is not the one who runs this."""
    status = folder.stat()
    if status.st_uid == user.pw_uid:
        return bool(status.st_mode & 0o200)
    return bool(status.st_mode & (0o020 if status.st_gid in os.getgrouplist(user.pw_name, user.pw_gid) else 0o002))
