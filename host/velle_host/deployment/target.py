"""Tells a device on the network from a folder, much as scp does, and reaches it through the user's own ssh.

The far end always gets the same command, and names travel on standard input, where no shell reads them. A user or host
with anything but letters, digits, `.`, `_` and `-`, or that begins with `-`, is refused.
"""

import os
import re
import subprocess
import tempfile
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import msgspec

from velle_device.control.remote import MARK, Done, Flashed, Refused, Reply, Request, Sending, Skipped
from velle_device.storage.home import expand_path
from velle_shared.core.errors import VelleError

# ssh hands the user and the host to a shell in ProxyCommand and Match exec, so only plain names pass.
_LOGIN = r"(?:(?P<user>\w[\w.@-]*)@)?(?P<host>\w[\w.-]*|\[[0-9a-fA-F:]+(?:%[\w.]+)?\])"
_SCP_FORM = re.compile(rf"{_LOGIN}(?::(?P<home>.*))?", re.ASCII | re.DOTALL)
_URL_FORM = re.compile(rf"ssh://{_LOGIN}(?::(?P<port>[0-9]{{1,5}}))?(?P<home>/.*)?", re.ASCII | re.DOTALL)
_LIKE_A_HOST = re.compile(r"[\w.-]+\.(local|lan)|[0-9]+(\.[0-9]+){3}")
_FORMS = "Give user@host, user@host:DIR or ssh://user@host:PORT, or ./NAME for a folder."
# A command over SSH gets a bare PATH, with neither ~/.local/bin nor any virtual environment.
_PLACES = ("$HOME/.local/bin", "/usr/local/bin", "$HOME/velle/.venv/bin", "$HOME/.venv/bin", "$HOME/venv/bin")
# The same for every request, and quoted so that sh, csh and fish all read it alike.
_COMMAND = f"sh -c 'PATH=\"$PATH:{':'.join(_PLACES)}\"; exec velle-device remote'"
_OPTIONS = ("-T", "-o", "RemoteCommand=none", "-o", "ConnectTimeout=20", "-o", "ServerAliveInterval=15")
_NOT_FOUND = 127
_SSH_FAILED = 255
_MOST_LINE_BYTES = 1_000_000


@dataclass(frozen=True)
class Remote:
    """A device that is reached by SSH."""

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
    path = expand_path(str(path))
    if os.path.isfile(path / "cmdline.txt") or os.path.isfile(path / "etc" / "fstab"):  # noqa: PTH113 (never raises)
        raise VelleError(
            f"{path} is the top of a card, not the device's folder. Give home/USER/.velle on the card's rootfs."
        )
    return path


def ask(
    remote: Remote, request: Request, payload: bytes = b""
) -> Generator[tuple[Flashed | Sending | Skipped, IO[bytes]], None, None]:
    """Yields each reply, with the stream on which any bytes follow it."""
    # With files on either side, neither process can wait on a full pipe. ssh asks for passwords on the terminal.
    with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as errors:
        question.write(msgspec.json.encode(request) + b"\n" + payload)
        question.seek(0)
        with _start(remote, question, errors) as process:
            assert process.stdout
            try:
                for reply in _replies(remote, process.stdout):
                    if isinstance(reply, Refused):
                        raise VelleError(f"{remote.login}: {printable(reply.message)}")
                    if isinstance(reply, Done):
                        return
                    yield reply, process.stdout
                status = process.wait()
            finally:
                process.terminate()
        errors.seek(0)
        raise VelleError(_explain(remote, status, errors.read().decode(errors="replace")))


def printable(text: str) -> str:
    """Another machine's words must not steer this terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _start(remote: Remote, question: IO[bytes], errors: IO[bytes]) -> subprocess.Popen[bytes]:
    command = ["ssh", *_OPTIONS, *(["-p", remote.port] if remote.port else []), "--", remote.login, _COMMAND]
    try:
        return subprocess.Popen(command, stdin=question, stdout=subprocess.PIPE, stderr=errors)
    except OSError as error:
        raise VelleError(f"Can't start ssh: {error.strerror}. Install OpenSSH's client.") from error


def _replies(remote: Remote, stream: IO[bytes]) -> Iterator[Reply]:
    while line := stream.readline(_MOST_LINE_BYTES):
        if line.startswith(MARK) and line.endswith(b"\n"):
            try:
                yield msgspec.json.decode(line.removeprefix(MARK), type=Reply)
            except (msgspec.DecodeError, ValueError) as error:
                raise VelleError(f"{remote.login} gave an unknown answer. Update Velle on both machines.") from error


def _explain(remote: Remote, status: int, errors: str) -> str:
    last = printable((errors.strip().splitlines() or [f"it ended with status {status}"])[-1].strip().rstrip("."))
    if status == _NOT_FOUND:
        return (
            f"velle-device was not found on {remote.login}. Install Velle there, and in its environment run: "
            'sudo ln -s "$(command -v velle-device)" /usr/local/bin/'
        )
    if status == _SSH_FAILED:
        by_hand = " ".join(["ssh", *(["-p", remote.port] if remote.port else []), remote.login])
        return f"ssh failed: {last}. Check that the device is on, and that `{by_hand}` logs in."
    return f"velle-device stopped on {remote.login}: {last}. Try again, or update Velle there."
