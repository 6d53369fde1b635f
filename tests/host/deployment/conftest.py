import os
import pwd
import shlex
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.device.outputs.helpers import eventually, free_port, listens
from tests.support import DEVICE, need_program


def write_script(path, command):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f'#!/bin/sh\n{command} "$@"\n')
    path.chmod(0o755)


@pytest.fixture
def pi(tmp_path, monkeypatch):
    """A real sshd on loopback, with a home of its own, and an `ssh` on the PATH that reads only our configuration."""
    sshd, ssh, keygen = map(need_program, ("sshd", "ssh", "ssh-keygen"))
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # Root's sshd insists on it, and only its service makes it.
    port, home, user = free_port(), tmp_path / "pi", pwd.getpwuid(os.geteuid()).pw_name
    for key in ("host_key", "user_key"):
        subprocess.run([keygen, "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / key], check=True)
    (tmp_path / "known_hosts").write_text(f"pi {(tmp_path / 'host_key.pub').read_text()}")
    (tmp_path / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host_key\nAuthorizedKeysFile {tmp_path}/user_key.pub\n"
        f"PidFile none\nStrictModes no\nUsePAM no\nPermitUserRC no\nSetEnv HOME={home} PATH=/usr/bin:/bin\n"
    )
    (tmp_path / "ssh_config").write_text(
        f"HostName 127.0.0.1\nPort {port}\nHostKeyAlias pi\nUserKnownHostsFile {tmp_path}/known_hosts\n"
        f"IdentityFile {tmp_path}/user_key\nIdentitiesOnly yes\nIdentityAgent none\nBatchMode yes\n"
        "KexAlgorithms curve25519-sha256\nRequestTTY force\n"
    )
    write_script(tmp_path / "bin" / "ssh", f"exec {ssh} -F {tmp_path}/ssh_config")
    program = home / ".local" / "bin" / "velle-device"
    write_script(program, f"printf 'Welcome to the Pi'; exec {shlex.join(DEVICE)}")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    with subprocess.Popen([sshd, "-D", "-e", "-f", tmp_path / "sshd_config"]) as server:
        try:
            eventually(lambda: listens(port))
            yield SimpleNamespace(login=f"{user}@pi", port=port, home=home, program=program, server=server)
        finally:
            server.terminate()
