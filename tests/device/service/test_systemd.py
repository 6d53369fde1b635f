import dataclasses
import json
import os
import pwd
import shlex
import socket
import subprocess

import pytest

from tests.support import DEVICE, assert_refused, device, need_program, succeeded
from velle_device.outputs.hid import REPORT_DESCRIPTOR, VOLUME_DESCRIPTOR
from velle_device.service.watchdog import Watchdog
from velle_shared import save_bundle
from velle_shared.core.errors import VelleError

USER = "daemon" if os.geteuid() == 0 else pwd.getpwuid(os.geteuid()).pw_name


def settings(unit):
    return dict(line.split("=", 1) for line in unit.read_text().splitlines() if "=" in line and line[0] != "#")


def analyze(*args, **env):
    command = [need_program("systemd-analyze"), "--man=no", *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, env={**os.environ, **env})


def test_systemd_accepts_both_units_and_finds_them_hardened(tmp_path):
    home = tmp_path / "home"
    succeeded(device("install-service", "--home", home, "--user", USER, "-o", tmp_path, "--console", "--port", 8123))
    assert home.owner() == USER
    unit, console = tmp_path / "velle.service", tmp_path / "velle-console.service"
    result = analyze("verify", unit, console)
    assert (result.returncode, result.stderr) == (0, "")
    assert settings(unit).items() >= {"User": USER, "Type": "notify", "WatchdogSec": "30", "Restart": "always"}.items()
    assert settings(console)["ExecStart"].endswith(f"console --home {home} --service --port=8123")
    assert settings(unit)["UMask"] == settings(console)["UMask"] == "0077"
    # An ordinary unit's exposure is above 9 of 10.
    succeeded(analyze("security", "--offline=true", "--threshold=30", unit))


def test_only_the_device_gets_bluetooth_and_the_gadgets_unit_makes_a_boot_keyboard(tmp_path):
    flags = "--console", "--bluetooth", "--usb-keyboard"
    succeeded(device("install-service", "--home", tmp_path / "home", "--user", USER, "-o", tmp_path, *flags))
    granted = [settings(tmp_path / name)["AmbientCapabilities"] for name in ("velle.service", "velle-console.service")]
    assert granted == ["CAP_NET_ADMIN", ""]
    dump = analyze("verify", tmp_path / "velle-usb-keyboard.service", SYSTEMD_LOG_LEVEL="debug").stdout
    (command,) = [line.partition("Command Line: ")[2] for line in dump.splitlines() if "-ec" in line]
    for folder in ("kernel/config/usb_gadget", "class/udc/fe980000.usb"):
        (tmp_path / folder).mkdir(parents=True)
    subprocess.run(shlex.split(command.replace("/sys/", f"{tmp_path}/")), check=True)
    gadget = tmp_path / "kernel/config/usb_gadget/velle"
    assert (gadget / "functions/hid.0/report_desc").read_bytes() == REPORT_DESCRIPTOR
    assert (gadget / "functions/hid.0/report_length").read_text() == "8\n"
    assert (gadget / "functions/hid.1/report_desc").read_bytes() == VOLUME_DESCRIPTOR
    assert (gadget / "functions/hid.1/report_length").read_text() == "1\n"
    assert sorted(link.name for link in (gadget / "configs/c.1").iterdir()) == ["hid.0", "hid.1"]
    assert [path.read_text() for path in gadget.glob("functions/*/no_out_endpoint")] == ["1\n", "1\n"]
    assert "ln -sf hidg1 /dev/hidg0-volume" in dump
    assert (gadget / "UDC").read_text() == "fe980000.usb\n"


def test_systemd_reads_an_odd_folder_name_back_as_it_was(tmp_path):
    home = tmp_path / 'Zoë\'s "50%h" ${HOME} \\ ; x'
    succeeded(device("install-service", "--home", home, "--user", USER, "-o", tmp_path))
    dump = succeeded(analyze("verify", tmp_path / "velle.service", SYSTEMD_LOG_LEVEL="debug"))
    read = dict(line.strip().partition(": ")[::2] for line in dump.splitlines())
    assert read["ReadWritePaths"] == str(home)
    # The dump is quoted for a shell, and still has each dollar doubled.
    words = [word.replace("\\$\\$", "$") for word in shlex.split(read["Command Line"])]
    assert words[-4:] == ["run", "--home", str(home), "--wait"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--user", "root"], "must not run as root"),
        (["--user", "no-such-user"], "no user"),
        (["--user", USER, "--port", "8000"], "--console"),
        (["--user", USER, "--console", "--host", "a\nUser=root"], "a unit file can't"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, flags, words):
    assert_refused(device("install-service", "--home", tmp_path / "home", "-o", tmp_path, *flags), words)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def systemd(monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.bind("")
        notices.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + notices.getsockname()[1:].decode())
        yield notices


def test_pets_are_few_and_never_wait_for_systemd(systemd, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "3600000000")
    watchdog = Watchdog()
    for _ in range(100):
        watchdog.pet()
    for _ in range(2000):  # More than the socket holds.
        watchdog.ready()
    assert [systemd.recv(100), systemd.recv(100)] == [b"WATCHDOG=1", b"READY=1"]


def test_the_service_pets_while_it_waits_and_takes_a_flash_with_no_restart(
    systemd, monkeypatch, tmp_path, bundle_path, bundle
):
    from velle_host.deployment.transfer import send_bundle

    monkeypatch.setenv("WATCHDOG_USEC", "1000000")
    (tmp_path / "settings.toml").write_text(f"pins = {list(bundle.electrodes)}")
    save_bundle(dataclasses.replace(bundle, electrodes=("O1", *bundle.electrodes[1:])), tmp_path / "other.velle")
    command = [*DEVICE, "run", "--home", tmp_path, "--wait", "--source", "synthetic"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert [systemd.recv(100) for _ in range(4)] == [b"READY=1", *[b"WATCHDOG=1"] * 3]
            assert send_bundle(bundle_path, tmp_path).running
            assert any(json.loads(line)["type"] == "models" and "left" in line for line in process.stdout)
            with pytest.raises(VelleError, match=r"is not running.*O1.*rollback"):
                send_bundle(tmp_path / "other.velle", tmp_path)
        finally:
            process.terminate()
    assert process.returncode == 0
