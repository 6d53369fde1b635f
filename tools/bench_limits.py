"""Measures the peak memory of the real commands and the console, on large files and on ones made to exhaust it."""

import argparse
import http.client
import os
import shutil
import struct
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

from velle_device.storage.models import ModelStore

DOTTED_KEY = "a." * 9000 + "a = 1\n"
# A child's `ru_maxrss` starts from its parent's, so the process itself says what its peak was.
_MEASURED = """import atexit, pathlib, runpy
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text()))
runpy.run_module("velle_device", run_name="__main__")"""


def write_lying_zip(path: Path, member: str, n_mb: int, method: int = zipfile.ZIP_DEFLATED) -> Path:
    """Its one member says that it has 100 bytes, and unpacks to `n_mb`."""
    with zipfile.ZipFile(path, "w", method, compresslevel=1) as archive, archive.open(member, "w") as file:
        file.writelines([b" " * 10**6] * n_mb)
    content = bytearray(path.read_bytes())
    for place in (22, content.rindex(b"PK\x01\x02") + 24):
        struct.pack_into("<I", content, place, 100)
    path.write_bytes(content)
    return path


def write_large_home(home: Path, n_mb: int) -> Path:
    """A model, and pictures that don't compress."""
    ModelStore(home).install_builtin("switch")
    (home / "pictures").mkdir()
    for number in range(n_mb // 2):
        (home / f"pictures/{number}").write_bytes(os.urandom(2 * 10**6))
    return home


def command_peak_mb(*args: str | Path) -> tuple[int, float]:
    """The exit status of `velle-device` with these arguments, and its peak resident memory."""
    done = subprocess.run([sys.executable, "-c", _MEASURED, *args], capture_output=True, text=True, timeout=300)
    return done.returncode, _peak_mb(done.stdout)


def console_peak_mb(home: Path, method: str, route: str, file: Path) -> tuple[int, float]:
    """The HTTP status with which a new console uploads or downloads `file`, and its peak resident memory."""
    command = [sys.executable, "-m", "velle_device", "console", "--service", "--port=0", f"--home={home}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as console:
        try:
            assert console.stdout
            with closing(http.client.HTTPConnection(urlsplit(console.stdout.readline()).netloc, timeout=300)) as line:
                if method == "POST":
                    with file.open("rb") as body:
                        line.request(method, route, body, {"Content-Length": str(file.stat().st_size)})
                    answer = line.getresponse()
                else:
                    line.request(method, route)
                    with file.open("wb") as saved:
                        shutil.copyfileobj(answer := line.getresponse(), saved)
            return answer.status, _peak_mb(Path(f"/proc/{console.pid}/status").read_text())
        finally:
            console.terminate()


def _peak_mb(status: str) -> float:
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _cases(folder: Path) -> Iterator[tuple[str, tuple[int, float], tuple[int, float]]]:
    home, backup, keys = write_large_home(folder / "home", 94), folder / "backup.zip", folder / "keys.toml"
    keys.write_text(DOTTED_KEY)
    liar = write_lying_zip(folder / "liar.zip", "velle-backup.json", 400)
    yield (
        "A key of 9,000 dotted parts, in 18 kB",
        command_peak_mb("run", "--settings", keys, "--home", home),
        console_peak_mb(home, "POST", "/phrases?name=keys.toml", keys),
    )
    yield (
        "A backup that states 100 bytes and unpacks to 400 MB",
        command_peak_mb("restore", liar, "--home", home),
        console_peak_mb(home, "POST", "/backup", liar),
    )
    yield (
        "Making a backup of 94 MB",
        command_peak_mb("backup", backup, "--home", home),
        console_peak_mb(home, "GET", "/backup", backup),
    )
    yield (
        "Restoring it over a home of 94 MB",
        command_peak_mb("restore", backup, "--home", home),
        console_peak_mb(home, "POST", "/backup", backup),
    )


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print("| Case | Command | Console | Outcome |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for case, (exit_status, command_mb), (status, console_mb) in _cases(Path(folder)):
            outcome = {(0, 200): "Done", (2, 422): "Refused"}.get((exit_status, status), f"{exit_status}, {status}")
            print(f"| {case} | {command_mb:.0f} MB | {console_mb:.0f} MB | {outcome} |", flush=True)


if __name__ == "__main__":
    main()
