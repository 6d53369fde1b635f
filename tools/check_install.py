"""Installs Velle as a user would, in new environments outside the checkout, and runs it there.

The device package goes on each of Python 3.11 to 3.13 that is on the PATH. The trainer goes in once from a
wheel and once from a git URL, and runs the demo. Both are made from the last commit.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "tests" / "fixtures" / "format-1"
PYTHONS = ("python3.11", "python3.12", "python3.13")
_ASSETS = """
from importlib.resources import files
from importlib.util import find_spec
assert not any(map(find_spec, ["scipy", "mne", "tensorflow"]))
assert (files("velle_device") / "console" / "page" / "index.html").is_file()
"""


def run(*command: object, folder: Path, status: int = 0) -> str:
    result = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
    if result.returncode != status:
        raise SystemExit(f"{command} ended with status {result.returncode}:\n{result.stdout}{result.stderr}")
    return result.stderr if status else result.stdout


def install(python: str, requirement: str, folder: Path) -> Path:
    """Returns the new environment's folder of programs."""
    environment = Path(tempfile.mkdtemp(dir=folder))
    run(python, "-m", "venv", environment, folder=folder)
    run(environment / "bin" / "pip", "install", "--quiet", requirement, folder=folder)
    return environment / "bin"


def check_device(programs: Path, folder: Path) -> None:
    run(programs / "python", "-c", _ASSETS, folder=folder)
    home = shutil.copytree(FIXTURES / "home", programs.parent / "home", ignore=shutil.ignore_patterns("board.toml"))
    device = [programs / "velle-device", "run", "--home", home]
    replay = ["--source", f"file:{FIXTURES / 'run.bdf'}", "--speed", 0]
    lines = map(json.loads, run(*device, *replay, folder=folder).splitlines())
    commands = [[line["t"], line["label"]] for line in lines if line["type"] == "command"]
    if commands != json.loads((FIXTURES / "commands.json").read_text()):
        raise SystemExit(f"The stored bundle gave other commands: {commands}")
    run(*device, "--source", "synthetic", "--seconds", 2, folder=folder)
    if "[host]" not in run(programs / "velle", "demo", folder=folder, status=2):
        raise SystemExit("Without the host extra, `velle` does not say how to get it.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device-only", action="store_true", help="leave out the trainer, which is a large download")
    device_only = parser.parse_args().device_only
    with tempfile.TemporaryDirectory() as name:
        # Older releases of pip refuse a named requirement whose URL has no host.
        folder, url = Path(name), "git+" + ROOT.as_uri().replace("file://", "file://localhost")
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", url, folder=folder)
        (wheel,) = folder.glob("velle-*.whl")
        for python in PYTHONS:
            if subprocess.run(["env", python, "--version"], capture_output=True).returncode:
                print(f"{python}: not on the PATH, so not tried")
                continue
            check_device(install(python, str(wheel), folder), folder)
            print(f"{python}: the device package gives the stored commands, and reads the synthetic board")
        for origin, requirement in (
            [] if device_only else [("wheel", f"{wheel}[host]"), ("git URL", f"velle[host] @ {url}")]
        ):
            programs = install(sys.executable, requirement, folder)
            began = time.monotonic()
            last_line = run(programs / "velle", "demo", folder=folder).splitlines()[-1]
            print(f"From a {origin}, the demo took {time.monotonic() - began:.0f} s. {last_line}")


if __name__ == "__main__":
    main()
