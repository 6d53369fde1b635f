import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support import DEVICE

ROOT = Path(__file__).parents[1]


def test_pip_keeps_a_brainflow_that_was_built_from_source():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (needed,) = [one for one in map(Requirement, project["dependencies"]) if one.name == "brainflow"]
    assert list(needed.specifier.filter(["0.0.1", "4.9.3", "5.24.0"])) == ["0.0.1", "5.24.0"]


@pytest.fixture
def install_pi(tmp_path):
    """Runs the installer in a folder. Whatever would change this machine or download only notes its arguments."""
    if sys.platform != "linux":
        pytest.skip("The installer is for Linux.")
    notes, programs, venv = tmp_path / "notes", tmp_path / "bin", tmp_path / "opt/velle/bin"
    user = "daemon" if os.geteuid() == 0 else os.environ["USER"]
    bodies = {programs / name: "" for name in ("apt-get", "python3", "rfkill", "systemctl")} | {
        programs / "id": "echo 0",
        programs / "journalctl": "echo http://velle.local:8765/",
        venv / "pip": "",
        venv / "velle-device": f'exec {" ".join(map(str, DEVICE))} "$@" --user {user} --home {tmp_path}/home',
    }
    for path, body in bodies.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f'#!/bin/sh\necho {path.name} "$@" >> {notes}\n{body}\n')
        path.chmod(0o755)

    def run(*flags, sudo_user=user):
        env = {"PATH": f"{programs}:{os.environ['PATH']}", "VELLE_ROOT": str(tmp_path), "SUDO_USER": sudo_user}
        command = ["sh", ROOT / "tools/install_pi.sh", *flags]
        result = subprocess.run(command, capture_output=True, text=True, env=os.environ | env)
        return result, notes.read_text() if notes.exists() else ""

    return run


def test_the_pis_installer_starts_both_units_shows_the_link_and_can_be_run_again(install_pi, tmp_path):
    boot = tmp_path / "boot/firmware/config.txt"
    boot.parent.mkdir(parents=True)
    boot.write_text("[cm4]\notg_mode=1")
    for _ in range(2):
        result, notes = install_pi("--usb-keyboard")
        assert (result.returncode, result.stderr) == (0, "")
    assert "http://velle.local:8765/" in result.stdout
    assert "systemctl restart velle.service velle-console.service" in notes
    assert boot.read_text() == "[cm4]\notg_mode=1\n[all]\ndtoverlay=dwc2,dr_mode=peripheral\n"
    assert "--host=0.0.0.0" in (tmp_path / "etc/systemd/system/velle-console.service").read_text()
    assert (tmp_path / "etc/systemd/system/velle-usb-keyboard.service").exists()


@pytest.mark.parametrize(
    ("flags", "sudo_user", "words"),
    [([], "root", "with sudo"), (["--usb"], "sam", "only option"), (["--usb-keyboard"], "sam", "no Raspberry Pi")],
)
def test_the_pis_installer_refuses_a_mistake_before_it_changes_anything(install_pi, flags, sudo_user, words):
    result, notes = install_pi(*flags, sudo_user=sudo_user)
    assert (result.returncode, "apt-get" in notes) == (2, False)
    assert words in result.stderr


def test_the_citation_names_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
