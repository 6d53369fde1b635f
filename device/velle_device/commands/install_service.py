"""Write the systemd unit that starts the device at boot and restarts it when it fails.

Run it with sudo. The service runs as you, never as root, and --home defaults to your own ~/.velle.
"""

import logging
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.storage.home import add_home_argument, default_home
from velle_shared.core.errors import VelleError

_SYSTEM_FOLDER = Path("/etc/systemd/system")

_log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)
    parser.set_defaults(home=None)
    parser.add_argument("--user", metavar="NAME", help="who the service runs as (default: whoever ran sudo)")
    parser.add_argument("--console", action="store_true", help="also write a unit for the web console")
    parser.add_argument("--host", metavar="ADDRESS", help="the console's --host")
    parser.add_argument("--port", type=int, metavar="N", help="the console's --port")
    parser.add_argument("--bluetooth", action="store_true", help="let it take the adapter, as a Bluetooth keyboard")
    parser.add_argument("--usb-keyboard", action="store_true", help="also write a unit that makes /dev/hidg0")
    parser.add_argument(
        "-o", "--output", type=Path, default=_SYSTEM_FOLDER, metavar="DIR", help="where to write (default: %(default)s)"
    )


def run(args: Namespace) -> None:
    import shlex

    from velle_device.service import units
    from velle_device.storage.home import make_folder
    from velle_shared.core.files import write_atomic

    flags = _console_flags(args)
    user, groups = units.service_user(args.user), units.device_groups()
    # Under sudo, ~ is root's.
    home = args.home or (default_home() if os.environ.get("VELLE_HOME") else Path(user.pw_dir) / ".velle")
    home = home.resolve()
    texts = {units.DEVICE_UNIT: units.device_unit(home, user.pw_name, groups, args.bluetooth)}
    if args.console:
        texts[units.CONSOLE_UNIT] = units.console_unit(home, user.pw_name, groups, flags)
    if args.usb_keyboard:
        texts[units.USB_KEYBOARD_UNIT] = units.usb_keyboard_unit()
    if not args.output.is_dir():
        raise VelleError(f"There is no folder {args.output}. Give -o a folder for systemd's units.")
    if not os.access(args.output, os.W_OK):
        raise VelleError(f"You may not write in {args.output}. Run this again with sudo.")
    make_folder(home, (user.pw_uid, user.pw_gid))
    if not units.can_write(user, home):
        cure = shlex.join(["sudo", "chown", "-R", f"{user.pw_name}:", str(home)])
        _log.warning("%s may not write in %s, and the service must. Run: %s", user.pw_name, home, cure)
    for name, text in texts.items():
        write_atomic(args.output / name, text.encode(), private=False)
        who = "root" if name == units.USB_KEYBOARD_UNIT else f"{user.pw_name} from {home}"
        print(f"Wrote {args.output / name}, which runs as {who}.")
    enabled = [name if args.output == _SYSTEM_FOLDER else str((args.output / name).resolve()) for name in texts]
    print("Start it now and at every boot with:")
    print(f"  sudo systemctl enable {shlex.join(enabled)} && sudo systemctl restart {shlex.join(texts)}")


def _console_flags(args: Namespace) -> list[str]:
    flags = [f"--{name}={value}" for name, value in (("host", args.host), ("port", args.port)) if value is not None]
    if flags and not args.console:
        raise VelleError("--host and --port belong to the console. Add --console.")
    if args.port is not None and not 1024 <= args.port <= 65535:
        raise VelleError(f"The service can't listen on port {args.port}. Choose one from 1024 to 65535.")
    return flags
