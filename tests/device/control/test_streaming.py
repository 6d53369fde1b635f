"""A large backup passes through the commands and the console without being held, and leaves nothing behind."""

import filecmp
import shutil
import subprocess
import sys
import tempfile

import pytest

from tests.support import DEVICE
from tools.bench_limits import command_peak_mb, console_peak_mb, write_large_home
from velle_device.control.backup import clear_litter, make_backup
from velle_device.control.spool import scratch_folder, spool_file

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
SIZE_MB = 30


def by_commands(home, file):
    return command_peak_mb("backup", file, "--home", home), command_peak_mb("restore", file, "--home", home)


def by_console(home, file):
    return console_peak_mb(home, "GET", "/backup", file), console_peak_mb(home, "POST", "/backup", file)


@pytest.mark.parametrize(("round_trip", "success"), [(by_commands, 0), (by_console, 200)])
def test_memory_does_not_grow_with_the_backup(tmp_path, round_trip, success):
    small = round_trip(write_large_home(tmp_path / "small", 0), tmp_path / "small.zip")
    large = round_trip(home := write_large_home(tmp_path / "large", SIZE_MB), tmp_path / "large.zip")
    for (_, small_mb), (status, large_mb) in zip(small, large, strict=True):
        assert status == success
        assert large_mb < min(200, small_mb + SIZE_MB / 2)
    names = [str(number) for number in range(SIZE_MB // 2)]
    assert filecmp.cmpfiles(home / "pictures", home / "before-restore/pictures", names, shallow=False)[0] == names
    assert not [*home.glob(".velle-*"), *home.glob(".partial*"), *tmp_path.glob(".*")]


def test_a_backup_is_restored_from_a_pipe(tmp_path):
    content = make_backup(write_large_home(tmp_path / "old", 2))
    subprocess.run([*DEVICE, "restore", "/dev/stdin", "--home", tmp_path / "new"], input=content, check=True)
    assert filecmp.cmp(tmp_path / "old/pictures/0", tmp_path / "new/pictures/0", shallow=False)


def test_what_a_kill_leaves_is_cleared_at_the_next_start_and_what_is_in_use_is_not(tmp_path):
    script = """import os, pathlib, sys
from velle_device.control.spool import scratch_folder, spool_file
home = pathlib.Path(sys.argv[1])
with spool_file(home, 1), scratch_folder(home, 1) as folder:
    (folder / "words").touch()
    os.kill(os.getpid(), 9)"""
    with scratch_folder(tmp_path, 1) as in_use:
        subprocess.run([sys.executable, "-c", script, tmp_path])
        (left,) = set(tmp_path.iterdir()) - {in_use}
        clear_litter(tmp_path)
        assert (left.exists(), in_use.exists()) == (False, True)


@pytest.mark.parametrize("fault", ["full", "read-only"])
def test_a_home_that_takes_no_file_is_passed_over(tmp_path, monkeypatch, fault):
    usage, make, used = shutil.disk_usage, tempfile.TemporaryFile, []

    def made(**options):
        if fault == "read-only" and options["dir"] == tmp_path:
            raise OSError(30, "Read-only file system")
        used.append(options["dir"])
        return make(**options)

    monkeypatch.setattr(tempfile, "TemporaryFile", made)
    if fault == "full":
        monkeypatch.setattr(shutil, "disk_usage", lambda place: usage(place)._replace(free=9 * (place != tmp_path)))
    with spool_file(tmp_path, 5):
        assert len(used) == 1
        assert used != [tmp_path]
