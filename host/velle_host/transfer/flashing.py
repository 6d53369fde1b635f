"""Sends a bundle to a device."""

from pathlib import Path

from msgspec.structs import replace

from velle_device.control.remote import VERSION, Flash, Flashed, take_bundle
from velle_host.transfer.target import ask, parse_target, printable
from velle_shared.bundle.archive import decode_bundle, read_bundle_file
from velle_shared.core.errors import VelleError


def flash(bundle_path: str | Path, target: str | Path) -> None:
    """Makes a bundle the current model of a device, `user@host[:DIR]` or a folder, once it has passed its self-test."""
    send_bundle(Path(bundle_path), target)


def send_bundle(path: Path, target: str | Path) -> Flashed:
    flashed = _send(path, target)
    if flashed.problem:
        raise VelleError(
            f"{path} is installed in {flashed.home}, but is not running. {printable(flashed.problem)} "
            "Mend the settings and restart the device, or undo the flash with `velle-device rollback`."
        )
    return flashed


def _send(path: Path, target: str | Path) -> Flashed:
    device = parse_target(target)
    content = read_bundle_file(path)
    if isinstance(device, Path):
        return take_bundle(device, content, str(path))
    # The device checks it too, but a damaged file is refused here before any password is asked for.
    decode_bundle(content, str(path))
    for reply, _ in list(ask(device, Flash(VERSION, device.home, printable(path.name)), content)):
        if isinstance(reply, Flashed):
            return replace(reply, home=f"{device.login}:{printable(reply.home)}")
    raise VelleError(f"{device.login} did not say that it took the model. Update Velle on both machines.")
