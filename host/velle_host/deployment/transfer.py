"""Sends a bundle to a device, and brings its recordings home."""

import hashlib
import itertools
import os
import secrets
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import IO

from msgspec.structs import replace

from velle_device.control.remote import (
    VERSION,
    Flash,
    Flashed,
    Pull,
    Sending,
    Skipped,
    offer_recordings,
    read_blocks,
    recordings_in,
    sha256_of,
    take_bundle,
)
from velle_device.storage.home import expand_path, make_folder
from velle_host.deployment.target import ask, parse_target, printable
from velle_shared.bundle.archive import decode_bundle, read_bundle_file
from velle_shared.core.errors import VelleError


def flash(bundle_path: str | Path, target: str | Path) -> None:
    """Makes a bundle the current model of a device, `user@host[:DIR]` or a folder, once it has passed its self-test."""
    send_bundle(Path(bundle_path), target)


def send_bundle(path: Path, target: str | Path) -> Flashed:
    """Flashes it. A model that is installed but can't run there is an error."""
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


def pull(target: str | Path, folder: Path) -> Iterator[Path | Skipped]:
    """Copies each finished recording that `folder` lacks, under any name. Nothing is changed on either side."""
    device, folder = parse_target(target), expand_path(str(folder))
    try:
        have = frozenset(map(sha256_of, recordings_in(folder)))
        offers = (
            offer_recordings(device, have)
            if isinstance(device, Path)
            else ask(device, Pull(VERSION, device.home, have))
        )
        with closing(offers):
            for offer, stream in offers:
                if isinstance(offer, Sending):
                    yield _receive(offer, stream, make_folder(folder))
                elif isinstance(offer, Skipped):
                    yield Skipped(printable(offer.name), offer.growing)
    except OSError as error:
        raise VelleError(f"Can't keep recordings in {folder}: {error.strerror}. Give -o another folder.") from error


def _receive(offer: Sending, stream: IO[bytes], folder: Path) -> Path:
    # The other machine chose this name, so it must not lead out of the folder.
    stem = "".join("_" if letter in '/\\:*?"<>|' else letter for letter in printable(offer.name))[:-4].lstrip(".")
    scratch = folder / f".partial-{secrets.token_hex(4)}"
    digest = hashlib.sha256()
    try:
        scratch.touch(0o600, exist_ok=False)
        with scratch.open("wb") as file:
            for block in read_blocks(stream, offer.n_bytes):
                digest.update(block)
                file.write(block)
            file.flush()
            os.fsync(file.fileno())
        if digest.hexdigest() != offer.sha256:
            raise VelleError(f"{stem}.bdf did not arrive whole, so it was not kept. Pull again.")
        names = (f"{stem or 'recording'}{f'-{number}' if number > 1 else ''}.bdf" for number in itertools.count(1))
        return next(folder / name for name in names if _claim(scratch, folder / name))
    finally:
        scratch.unlink(missing_ok=True)


def _claim(scratch: Path, path: Path) -> bool:
    """Gives the file its name, unless that is taken. A rename alone would overwrite."""
    try:
        try:
            path.hardlink_to(scratch)
        except OSError:  # FAT has no links.
            path.touch(exist_ok=False)
            scratch.replace(path)
    except FileExistsError:
        return False
    return True
