"""Talks to `velle-device remote` through the user's own ssh, with their keys, ports and configuration."""

import subprocess
import tempfile
from collections.abc import Generator, Iterator
from typing import IO

import msgspec

from velle_device.remote.protocol import MARK, Done, Flashed, Refused, Reply, Request, Sending, Skipped
from velle_host.transfer.target import Remote
from velle_shared.errors import VelleError

# A command over SSH gets a bare PATH, with neither ~/.local/bin nor any virtual environment.
_PLACES = ("$HOME/.local/bin", "/usr/local/bin", "$HOME/velle/.venv/bin", "$HOME/.venv/bin", "$HOME/venv/bin")
# The same for every request, and quoted so that sh, csh and fish all read it alike.
_COMMAND = f"sh -c 'PATH=\"$PATH:{':'.join(_PLACES)}\"; exec velle-device remote'"
_OPTIONS = ("-T", "-o", "RemoteCommand=none", "-o", "ConnectTimeout=20", "-o", "ServerAliveInterval=15")
_NOT_FOUND = 127
_SSH_FAILED = 255
_MOST_LINE_BYTES = 1_000_000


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
