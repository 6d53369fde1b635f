"""Installs the device package for ARM64, and checks under qemu that it gives the commands that it gives here.

    python -m tools.check_arm64 FOLDER

Needs Debian or Ubuntu's apt with ARM64 packages, and qemu-user-static. All that it downloads stays in FOLDER: it
needs no root, and changes none of this machine's packages. Emulation shows correctness, not speed.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import edfio

from tools.portable import BUILTINS, PROJECT, call, parse_arguments, small_bundle, unseen_run, uv
from velle_device.sources.cyton_wire import CYTON
from velle_host.recordings.recording import Recording
from velle_host.simulation.emulator.board import Emulator, play_recording

# Every built-in model, and one decoder of each family: emulation is slow, and variants differ only in the model.
_DECODERS = ["cnn-lstm", "switch", "riemann", "csp-svm-rbf", "cnn-lstm-deep", "tfr-cnn", "ssvep", *BUILTINS]
QEMU = "qemu-aarch64-static"
# LiteRT reads this file, and crashes on an x86 one. It describes a Raspberry Pi 4's core.
_CORE = """processor\t: {}
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""


def unpack_python(root: Path, apt: Path) -> Path:
    """Debian's ARM64 Python with its libraries, fetched by an apt that has a state of its own."""
    if not (root / "proc/cpuinfo").exists():
        for part in ("lists/partial", "archives/partial"):
            (apt / part).mkdir(parents=True, exist_ok=True)
        (apt / "status").touch()
        settings = [f"Dir::State={apt}", f"Dir::State::status={apt}/status", f"Dir::Cache={apt}"]
        settings += ["APT::Architecture=arm64", "APT::Architectures=arm64", "Debug::NoLocking=1"]
        apt_get = ["apt-get", *(word for setting in settings for word in ("-o", setting))]
        call(*apt_get, "update")
        call(*apt_get, "install", "--download-only", "--yes", "--no-install-recommends", "python3", "libstdc++6")
        for package in apt.glob("archives/*.deb"):
            call("dpkg-deb", "-x", package, root)
        if not (root / "lib").exists():
            (root / "lib").symlink_to("usr/lib")
        (root / "proc").mkdir()
        (root / "proc/cpuinfo").write_text("".join(map(_CORE.format, range(os.cpu_count() or 1))))
    return (root / "usr/bin/python3").resolve()


def install_arm64(folder: Path) -> list[str]:
    """The command that runs `velle-device` on an emulated Cortex-A72."""
    python, site = unpack_python(folder / "root", folder / "apt"), folder / "site"
    target = ["--python-platform", "aarch64-manylinux_2_36", "--python-version", python.name.removeprefix("python")]
    uv("pip", "install", "--target", site, *target, "--reinstall-package", "velle", PROJECT)
    qemu = [QEMU, "-cpu", "cortex-a72", "-L", str(folder / "root"), "-E", f"PYTHONPATH={site}"]
    # These tune NumPy for the machine outside.
    qemu += ["-U", "OPENBLAS_CORETYPE", "-U", "OPENBLAS_L2_SIZE"]
    return [*qemu, str(python), "-S", "-P", "-m", "velle_device"]


def run_device(device: list[str], bundle: Path, source: str, seconds: float) -> tuple[list[dict[str, Any]], str]:
    home = bundle.parent / "home"
    flags = ["--home", home, "--model", bundle, "--source", source, "--speed", 0, "--seconds", seconds]
    result = subprocess.run([*device, "run", *map(str, flags)], capture_output=True, text=True)
    if result.returncode:
        raise SystemExit(f"velle-device failed on {bundle.name} from {source}:\n{result.stderr}")
    lines = map(json.loads, result.stdout.splitlines())
    return [line for line in lines if line["type"] == "command"], result.stderr


def from_file(device: list[str], bundle: Path, run: Recording) -> list[dict[str, Any]]:
    path = bundle.with_name("unseen.bdf")
    rows = zip(run.channels, run.samples_uv, strict=True)
    edfio.Bdf([edfio.BdfSignal(row, run.rate_hz, label=name, physical_dimension="uV") for name, row in rows]).write(
        path
    )
    return run_device(device, bundle, f"file:{path}", run.duration_s)[0]


def from_cyton(device: list[str], bundle: Path, run: Recording) -> tuple[list[dict[str, Any]], str]:
    with Emulator(play_recording(run, CYTON, loop=True), CYTON, speed=0) as board:
        return run_device(device, bundle, f"cyton:{board.port}", run.duration_s)


def compare(what: str, here: list[dict[str, Any]], there: list[dict[str, Any]]) -> bool:
    """Prints a row. With no commands there would be nothing to compare, which is a failure too."""
    same = bool(here) and [(c["t"], c["label"]) for c in here] == [(c["t"], c["label"]) for c in there]
    apart = max(abs(a["confidence"] - b["confidence"]) for a, b in zip(here, there, strict=True)) if same else None
    verdict = "NO" if apart is None else f"yes, confidence within {apart:.3f}"
    print(f"| {what} | {len(here)} | {len(there)} | {verdict} |", flush=True)
    return same


def main() -> int:
    args = parse_arguments(__doc__, _DECODERS)
    if not shutil.which(QEMU):
        raise SystemExit(f"{QEMU} is missing. Install qemu-user-static.")
    native, arm64 = [sys.executable, "-m", "velle_device"], install_arm64(args.folder / "arm64")
    print("| Bundle and source | Commands here | On ARM64 | Same labels and times |\n|---|---|---|---|")
    passed = []
    for decoder in args.decoders:
        bundle, run = small_bundle(decoder, args.folder), unseen_run(decoder)
        passed.append(compare(f"`{decoder}`, file", from_file(native, bundle, run), from_file(arm64, bundle, run)))
    first = args.decoders[0]
    bundle, run = small_bundle(first, args.folder), unseen_run(first)
    commands, said = from_cyton(arm64, bundle, run)
    passed.append(compare(f"`{first}`, emulated Cyton", from_cyton(native, bundle, run)[0], commands))
    print(f"\nOn ARM64 with a Cyton: {said.strip()}")
    print(f"With the synthetic board: {run_device(arm64, bundle, 'synthetic', 1)[1].strip()}")
    return 0 if all(passed) and "pyserial driver has taken over" in said else 1


if __name__ == "__main__":
    sys.exit(main())
