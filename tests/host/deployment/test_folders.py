import fcntl
import os
from pathlib import Path

import pytest

from tests.support import assert_refused, velle
from velle_device.control.remote import Skipped
from velle_host import flash
from velle_host.deployment.target import Remote, parse_target
from velle_host.deployment.transfer import pull
from velle_shared.core.errors import VelleError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pi@velle.local", Remote("pi@velle.local", None, "")),
        ("bedside:", Remote("bedside", None, "")),
        ("pi@velle:/srv/a b", Remote("pi@velle", None, "/srv/a b")),
        ("pi@[::1]:velle", Remote("pi@::1", None, "velle")),
        ("ssh://pi@velle:2222/~/other", Remote("pi@velle", "2222", "~/other")),
        ("card", Path("card")),
        ("./pi@velle", Path("pi@velle")),
        ("/media/me@work/a:b", Path("/media/me@work/a:b")),
    ],
)
def test_a_device_is_told_from_a_folder(text, expected):
    assert parse_target(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "-oProxyCommand=x@pi",
        "pi@-v",
        "pi@a;b",
        "pi@$(x)",
        "`x`@pi",
        "pi@a b",
        "pi@a\n",
        "pi@",
        "",
        "velle.local",
        "pi@a:22",
    ],
)
def test_a_doubtful_target_is_refused(text):
    with pytest.raises(VelleError, match="ssh://"):
        parse_target(text)


def test_the_folder_of_a_user_who_does_not_exist_is_refused():
    with pytest.raises(VelleError, match="no home folder for ~nosuchuser"):
        parse_target("~nosuchuser/x")


def test_the_top_of_a_card_is_refused(tmp_path, bundle_path):
    (tmp_path / "cmdline.txt").touch()
    assert_refused(velle("flash", bundle_path, tmp_path), "home/USER/.velle")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_a_card_flashed_with_sudo_stays_its_users(tmp_path, bundle_path):
    os.chown(tmp_path, 1234, 1234)
    flash(bundle_path, tmp_path / ".velle")
    os.chown(tmp_path, 0, 0)
    assert {(tmp_path / name).stat().st_uid for name in (".velle", ".velle/models")} == {1234}


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "card" / "recordings").mkdir(parents=True)
    (path := tmp_path / "card" / "recordings" / "a.bdf").write_bytes(b"theirs")
    os.utime(path, (0, 0))
    return path


@pytest.fixture
def pulled(tmp_path):
    return lambda: list(pull(tmp_path / "card", tmp_path / "here"))


@pytest.mark.parametrize("links", [True, False])
def test_another_file_of_the_same_name_is_kept_and_nothing_comes_twice(recording, pulled, tmp_path, monkeypatch, links):
    def no_links(*_):
        raise PermissionError

    if not links:
        monkeypatch.setattr(Path, "hardlink_to", no_links)
    (tmp_path / "here").mkdir()
    (tmp_path / "here" / "a.bdf").write_bytes(b"ours")
    assert pulled() == [tmp_path / "here" / "a-2.bdf"]
    assert pulled() == [Skipped("a.bdf", growing=False)]
    assert {path.name: path.read_bytes() for path in (tmp_path / "here").iterdir()} == {
        "a.bdf": b"ours",
        "a-2.bdf": b"theirs",
    }


def test_a_recording_that_is_locked_or_still_grows_waits_for_next_time(recording, pulled, monkeypatch):
    with recording.open("ab", buffering=0) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert pulled() == [Skipped("a.bdf", growing=True)]
        fcntl.flock(file, fcntl.LOCK_UN)
        file.write(b"more")
        monkeypatch.setattr("time.sleep", lambda seconds: file.write(b"more"))
        assert pulled() == [Skipped("a.bdf", growing=True)]


def test_a_mistyped_folder_is_refused(tmp_path):
    assert_refused(velle("pull", tmp_path / "crad", "-o", tmp_path / "here"), "no device folder", "crad")
    assert not list(tmp_path.iterdir())
