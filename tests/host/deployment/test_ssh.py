import os
import shutil
from pathlib import Path

import pytest

from tests.support import assert_refused, succeeded, velle
from velle_device.storage.models import ModelStore
from velle_host import flash
from velle_host.deployment.transfer import pull
from velle_shared.core.errors import VelleError

ODD = "-n $(touch ran) `touch ran`; '\"é"


def test_flash_and_pull_reach_the_default_home(pi, bundle_path, unseen_path):
    assert f"{pi.login}:{pi.home}/.velle" in succeeded(velle("flash", bundle_path, pi.login))
    assert [model.name for model in ModelStore(pi.home / ".velle").installed() if model.current] == [bundle_path.name]
    (pi.home / ".velle" / "recordings").mkdir()
    for name, content in [("a.bdf", unseen_path.read_bytes()), ("b.bdf", b"\nvelle-reply {}\n")]:
        (path := pi.home / ".velle" / "recordings" / name).write_bytes(content)
        os.utime(path, (0, 0))
    assert succeeded(velle("pull", pi.login)).split() == ["recordings/a.bdf", "recordings/b.bdf"]
    assert Path("recordings/a.bdf").read_bytes() == unseen_path.read_bytes()
    again = velle("pull", f"ssh://{pi.login}:{pi.port}")
    assert succeeded(again) == ""
    assert "0 new, 2 already" in again.stderr


def test_no_name_is_run_as_shell_text(pi, bundle_path, tmp_path):
    flash(shutil.copy(bundle_path, tmp_path / f"{ODD}.velle"), f"{pi.login}:~/{ODD}")
    assert ModelStore(pi.home / ODD).installed()[0].name == f"{ODD}.velle"
    (pi.home / ODD / "recordings").mkdir()
    (path := pi.home / ODD / "recordings" / "$(touch ran).bdf").write_bytes(b"signal")
    os.utime(path, (0, 0))
    assert list(pull(f"pi:{ODD}", tmp_path / "here")) == [tmp_path / "here" / path.name]
    assert not list(tmp_path.rglob("ran"))


def test_each_failure_gets_one_message_with_its_cure(pi, bundle_path):
    (pi.home / ".velle").write_text("a file in the way")
    assert_refused(velle("flash", bundle_path, pi.login), pi.login, "Can't make the folder")
    pi.program.write_text("#!/bin/sh\nexec no-such-program\n")
    with pytest.raises(VelleError, match=r"not found on .* ln -s"):
        flash(bundle_path, pi.login)
    pi.server.terminate()
    pi.server.wait()
    with pytest.raises(VelleError, match=r"Connection refused.*is on"):
        flash(bundle_path, pi.login)


def answer_with(pi, name, n_bytes):
    sha256 = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # Of "abc", from FIPS 180.
    reply = f'{{"type":"sending","name":"{name}","n_bytes":3,"sha256":"{sha256}"}}'
    done = '\nvelle-reply {"type":"done"}\n' if n_bytes == 3 else ""
    pi.program.write_text(f"#!/bin/sh\nprintf '%s' 'velle-reply {reply}\n{'abc'[:n_bytes]}{done}'\n")


def test_a_cut_connection_leaves_no_part_of_a_file(pi, tmp_path):
    answer_with(pi, "a.bdf", 2)
    with pytest.raises(VelleError, match="did not arrive whole"):
        list(pull(pi.login, tmp_path / "here"))
    assert not list((tmp_path / "here").iterdir())


def test_a_name_from_the_device_stays_in_the_folder(pi, tmp_path):
    answer_with(pi, "../a.bdf", 3)
    assert list(pull(pi.login, tmp_path / "here")) == [tmp_path / "here" / "_a.bdf"]
